//! UDP sockets, each emptied by a thread of its own, so that closing a slot loses nothing.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use anyhow::{Context, Result};
use collector::Millis;

use crate::commands::routers::sources::now;

/// Datagrams that wait to be decoded. This is several seconds at full speed.
const QUEUE_BYTES: usize = 64 << 20;
/// What is asked of the kernel, which may give less.
const SOCKET_BYTES: usize = 32 << 20;

pub(super) struct Datagram {
    pub(super) from: SocketAddr,
    pub(super) received: Millis,
    pub(super) bytes: Vec<u8>,
}

impl Datagram {
    fn size(&self) -> usize {
        self.bytes.len() + size_of::<Self>()
    }
}

#[derive(Default)]
struct Load {
    queued_bytes: AtomicUsize,
    dropped: AtomicU64,
}

pub(super) struct Listener {
    addresses: Vec<SocketAddr>,
    queue: Receiver<io::Result<Datagram>>,
    load: Arc<Load>,
}

impl Listener {
    pub(super) fn bind(addresses: &[SocketAddr]) -> Result<Self> {
        let (sender, queue) = channel();
        let mut listener = Self { addresses: Vec::new(), queue, load: Arc::default() };
        for address in addresses {
            let socket =
                UdpSocket::bind(address).with_context(|| format!("cannot listen on {address}"))?;
            _ = socket2::SockRef::from(&socket).set_recv_buffer_size(SOCKET_BYTES);
            listener.addresses.push(socket.local_addr()?);
            let (sender, load) = (sender.clone(), Arc::clone(&listener.load));
            std::thread::Builder::new().spawn(move || receive(&socket, &sender, &load))?;
        }
        Ok(listener)
    }

    pub(super) fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// The next datagram; `None` if none came in time.
    pub(super) fn next(&self, timeout: Duration) -> Result<Option<Datagram>> {
        let datagram =
            self.queue.recv_timeout(timeout).ok().transpose().context("cannot receive")?;
        Ok(datagram
            .inspect(|datagram| _ = self.load.queued_bytes.fetch_sub(datagram.size(), Relaxed)))
    }

    pub(super) fn dropped(&self) -> u64 {
        self.load.dropped.load(Relaxed)
    }
}

fn receive(socket: &UdpSocket, queue: &Sender<io::Result<Datagram>>, load: &Load) {
    let mut buffer = vec![0; 65_536];
    loop {
        let datagram = match socket.recv_from(&mut buffer) {
            Ok((length, from)) => {
                Datagram { from, received: now(), bytes: buffer[..length].to_vec() }
            }
            Err(error)
                if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::ConnectionReset) =>
            {
                continue;
            }
            Err(error) => return drop(queue.send(Err(error))),
        };
        if load.queued_bytes.load(Relaxed) + datagram.size() > QUEUE_BYTES {
            load.dropped.fetch_add(1, Relaxed);
            continue;
        }
        load.queued_bytes.fetch_add(datagram.size(), Relaxed);
        if queue.send(Ok(datagram)).is_err() {
            return;
        }
    }
}
