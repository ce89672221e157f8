//! What signals do.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};

/// What has been asked of a command that runs until it is told to stop.
#[derive(Default)]
pub(crate) struct Requests {
    stop: Arc<AtomicBool>,
    reload: Arc<AtomicBool>,
}

impl Requests {
    /// From now on SIGINT and SIGTERM ask for a stop, and if the command `reloads`, SIGHUP asks for that.
    pub(crate) fn take_over(reloads: bool) -> Result<Self> {
        let requests = Self::default();
        let mut flags = vec![(SIGTERM, &requests.stop), (SIGINT, &requests.stop)];
        #[cfg(unix)]
        flags.push((
            signal_hook::consts::SIGHUP,
            if reloads { &requests.reload } else { &requests.stop },
        ));
        for (signal, flag) in flags {
            signal_hook::flag::register(signal, Arc::clone(flag))
                .context("cannot handle signals")?;
        }
        Ok(requests)
    }

    pub(crate) fn wants_stop(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub(crate) fn take_reload(&self) -> bool {
        self.reload.swap(false, Ordering::Relaxed)
    }
}
