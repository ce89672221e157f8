//! From an error to a message and an exit code.

use std::io;
use std::process::ExitCode;

use formats::ErrorKind;

/// A request that cannot be carried out as it stands.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct BadInput(pub(crate) String);

/// Returns early with a [`BadInput`].
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::failure::BadInput(format!($($message)*)).into())
    };
}
pub(crate) use refuse;

pub(crate) fn report(error: &anyhow::Error) -> ExitCode {
    let file = error.downcast_ref::<formats::Error>().map(|error| error.kind);
    let io = error.downcast_ref::<io::Error>().map(|error| ErrorKind::Write(error.kind()));
    let code = match file.or(io) {
        // The reader of our output has all that it wanted.
        Some(ErrorKind::Write(io::ErrorKind::BrokenPipe)) => return ExitCode::SUCCESS,
        Some(ErrorKind::Write(
            io::ErrorKind::NotFound | io::ErrorKind::IsADirectory | io::ErrorKind::NotADirectory,
        )) => 2,
        Some(ErrorKind::Write(_)) => 1,
        Some(_) => 2,
        None if matches!(error.downcast_ref(), Some(pipeline::Error::Filter(_))) => 1,
        None if error.is::<BadInput>()
            || error.is::<pipeline::Error>()
            || error.is::<devices::ExportError>() =>
        {
            2
        }
        #[cfg(feature = "records")]
        None if matches!(error.downcast_ref(), Some(collector::clickhouse::Error::Request(_))) => 2,
        None => 1,
    };
    crate::console::note(format_args!("error: {error:#}"));
    ExitCode::from(code)
}
