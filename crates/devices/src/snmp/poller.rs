//! Polls every router in a thread of its own, so that a silent one delays no other.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, SystemTime};

use formats::{Folder, NamedReading};

use super::Access;
use super::polling::{Polling, Target};
use super::session::Session;

/// What a [`Poller`] has to tell. Links go by the name of their row in `links.csv`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant documents its fields")]
pub enum Polled {
    /// A link's running counters, summed over its interfaces.
    Reading(NamedReading),
    /// A link's interfaces were found, by their names, under other numbers than the folder has.
    Renumbered { link: String, ifindexes: Vec<u32> },
    /// A poll of a router has ended, and if it failed, why.
    Done { router: IpAddr, fault: Option<String> },
    /// Something that a person should know.
    Notice(String),
}

struct Router {
    targets: Vec<Target>,
    /// Its thread ends when this is dropped.
    _alive: Sender<()>,
}

/// Reads the counters of a folder's links at once, and then at every multiple of an interval.
pub struct Poller {
    access: Access,
    interval: Duration,
    routers: BTreeMap<IpAddr, (u64, Router)>,
    /// Tells each thread's events from those of one that it has replaced.
    started: u64,
    sender: Sender<(IpAddr, u64, Polled)>,
    receiver: Receiver<(IpAddr, u64, Polled)>,
}

impl Poller {
    /// A poller that asks nobody yet. The interval is at least a second.
    pub fn new(access: Access, interval: Duration) -> Self {
        let (sender, receiver) = mpsc::channel();
        Self {
            access,
            interval: interval.max(Duration::from_secs(1)),
            routers: BTreeMap::new(),
            started: 0,
            sender,
            receiver,
        }
    }

    /// Polls the exporters of this folder from now on, and no others. Those whose rows are as before go on undisturbed.
    ///
    /// # Errors
    ///
    /// The system may refuse another thread.
    pub fn follow(&mut self, folder: &Folder) -> io::Result<()> {
        let mut wanted = BTreeMap::<IpAddr, Vec<Target>>::new();
        for port in folder
            .ports
            .iter()
            .filter(|port| !(port.ifindexes.is_empty() && port.interfaces.is_empty()))
        {
            let Some(address) = port.exporter else { continue };
            wanted.entry(address).or_default().push(Target {
                link: folder.network.topology().link(port.link).part_names()[port.part].clone(),
                direction: port.direction,
                ifindexes: port.ifindexes.clone(),
                names: port.interfaces.join(" "),
            });
        }
        let has_run = self.started > 0;
        self.routers.retain(|address, router| wanted.get(address) == Some(&router.1.targets));
        for (address, targets) in wanted {
            if !self.routers.contains_key(&address) {
                self.start(address, targets, has_run)?;
            }
        }
        Ok(())
    }

    fn start(&mut self, router: IpAddr, targets: Vec<Target>, has_run: bool) -> io::Result<()> {
        self.started += 1;
        let ((alive, ended), sender, serial, interval) =
            (mpsc::channel(), self.sender.clone(), self.started, self.interval);
        let (mut polling, mut session) = (
            Polling::new(router, targets.clone(), has_run),
            Box::new(Session::new(router, &self.access)),
        );
        std::thread::Builder::new().spawn(move || {
            let mut tell = |polled| _ = sender.send((router, serial, polled));
            loop {
                let fault =
                    polling.poll(&mut *session, &mut tell).err().map(|silence| silence.to_string());
                tell(Polled::Done { router, fault });
                let into = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos()
                    % interval.as_nanos();
                if ended.recv_timeout(interval - Duration::from_nanos(into as u64))
                    != Err(RecvTimeoutError::Timeout)
                {
                    return;
                }
            }
        })?;
        self.routers.insert(router, (serial, Router { targets, _alive: alive }));
        Ok(())
    }

    /// Polls a router no more.
    pub fn leave(&mut self, router: IpAddr) {
        self.routers.remove(&router);
    }

    /// The routers that are polled.
    pub fn routers(&self) -> impl ExactSizeIterator<Item = IpAddr> + '_ {
        self.routers.keys().copied()
    }

    /// The next event, if one comes within `patience`.
    pub fn next(&self, patience: Duration) -> Option<Polled> {
        let events = std::iter::from_fn(|| self.receiver.recv_timeout(patience).ok());
        let mut current = events.filter(|(router, serial, _)| {
            self.routers.get(router).is_some_and(|own| own.0 == *serial)
        });
        current.next().map(|event| event.2)
    }
}
