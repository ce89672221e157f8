use flowassay::run;

use crate::*;

functions! {
    [] run => (arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> ExitCode;
}
