//! What signals do. They end a command and leave no partial file, unless it has taken them over.

use std::sync::atomic::{AtomicBool, Ordering};

static TAKES_STOP: AtomicBool = AtomicBool::new(false);
static TAKES_RELOAD: AtomicBool = AtomicBool::new(false);
static STOP: AtomicBool = AtomicBool::new(false);
static RELOAD: AtomicBool = AtomicBool::new(false);

/// Starts to handle signals. If that fails, they keep their usual effect.
pub(crate) fn handle() {
    #[cfg(unix)]
    {
        use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
        static ONCE: std::sync::Once = std::sync::Once::new();
        ONCE.call_once(|| {
            let ignores_hangup = is_ignored(SIGHUP);
            let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGHUP])
            else {
                return;
            };
            let react = move |signal| match signal {
                SIGHUP if TAKES_RELOAD.load(Ordering::Relaxed) => {
                    RELOAD.store(true, Ordering::Relaxed)
                }
                SIGHUP if ignores_hangup => {}
                _ if TAKES_STOP.load(Ordering::Relaxed) => STOP.store(true, Ordering::Relaxed),
                _ => formats::discard_unfinished(|| {
                    _ = signal_hook::low_level::emulate_default_handler(signal)
                }),
            };
            _ = std::thread::Builder::new()
                .stack_size(1 << 17)
                .spawn(move || signals.forever().for_each(react));
        });
    }
}

/// Whether the process was started with a signal ignored, as by `nohup`. Only Linux tells, and
/// elsewhere it is taken to be so.
#[cfg(unix)]
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_none_or(|mask| mask >> (signal - 1) & 1 == 1)
}

/// What has been asked of a command that runs until it is told to stop.
pub(crate) struct Requests(());

impl Requests {
    /// From now on SIGINT and SIGTERM ask for a stop, and if the command `reloads`, SIGHUP asks for that.
    pub(crate) fn take_over(reloads: bool) -> Self {
        TAKES_STOP.store(true, Ordering::Relaxed);
        TAKES_RELOAD.store(reloads, Ordering::Relaxed);
        Self(())
    }

    pub(crate) fn wants_stop(&self) -> bool {
        STOP.load(Ordering::Relaxed)
    }

    pub(crate) fn take_reload(&self) -> bool {
        RELOAD.swap(false, Ordering::Relaxed)
    }
}

impl Drop for Requests {
    fn drop(&mut self) {
        [&TAKES_STOP, &TAKES_RELOAD, &STOP, &RELOAD]
            .iter()
            .for_each(|flag| flag.store(false, Ordering::Relaxed));
    }
}
