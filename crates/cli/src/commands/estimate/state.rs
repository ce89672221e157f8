//! Starting from a state file, for `estimate` and `watch`.

use std::path::Path;

use anyhow::Result;
use formats::{Checkpoint, StateLock};
use pipeline::{Estimator, EstimatorSettings, Filter, Traffic};
use topology::Network;

use crate::console::warn;

/// Takes the lock of a state file, and reads the file if it exists.
pub(crate) fn open_state(
    path: Option<&Path>,
    rewinds: bool,
) -> Result<(Option<StateLock>, Option<Checkpoint>)> {
    let lock = path.map(StateLock::take).transpose()?;
    let mut saved = path.map(formats::read_state).transpose()?.flatten();
    saved.iter_mut().filter(|_| rewinds).for_each(|saved| saved.estimator.rewind());
    Ok((lock, saved))
}

/// The filter of the flag, or else of the state, or else the default.
pub(crate) fn chosen_filter(flag: Option<Filter>, saved: Option<&Checkpoint>) -> Filter {
    flag.or(saved.map(|saved| saved.estimator.filter())).unwrap_or_default()
}

/// Starts a filter, from a checkpoint if there is one.
pub(crate) fn start<'a>(
    network: &'a Network,
    history: Option<&Traffic>,
    settings: EstimatorSettings,
    saved: Option<(&Path, Checkpoint)>,
) -> Result<Estimator<'a>> {
    let Some((path, checkpoint)) = saved else {
        return Ok(Estimator::new(network, history, settings)?);
    };
    let (outside, _) = checkpoint.estimator.flows_outside(network);
    let estimator = Estimator::resume(network, history, settings, checkpoint.estimator)
        .map_err(|error| formats::Error::invalid(path, format!("{error}; it was left as it is")))?;
    if outside > 0 {
        warn(format_args!(
            "{outside} flows of the state are no longer in the network, and are dropped"
        ));
    }
    Ok(estimator)
}
