//! UDP sockets, each emptied by a thread of its own, so that closing a slot loses nothing.
//!
//! Datagrams are handed over in batches. Waking a thread for each would cost more than decoding it.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use collector::Millis;

use super::clock::now;

/// Datagrams that wait to be decoded. At a million records a second, this is over a second's worth.
const QUEUE_BYTES: usize = 64 << 20;
/// What is asked of the kernel, which may give less.
const SOCKET_BYTES: usize = 32 << 20;
/// A socket is left to fill for this long, if it holds at least so much. That is three times what
/// 10 Gbit/s would bring in the time.
const PAUSE: (Duration, usize) = (Duration::from_millis(1), 4 << 20);
/// How often the queue is looked at when it was empty.
const IDLE: Duration = Duration::from_millis(10);

pub(super) struct Datagram<'a> {
    pub(super) from: SocketAddr,
    pub(super) received: Millis,
    pub(super) bytes: &'a [u8],
}

#[derive(Default)]
pub(super) struct Batch {
    bytes: Vec<u8>,
    datagrams: Vec<(SocketAddr, Millis, Range<usize>)>,
    /// When it was taken. Everything that had arrived by then is in it, or in an earlier one.
    pub(super) taken: Millis,
}

impl Batch {
    pub(super) fn iter(&self) -> impl Iterator<Item = Datagram<'_>> {
        self.datagrams.iter().map(|(from, received, range)| Datagram {
            from: *from,
            received: *received,
            bytes: &self.bytes[range.clone()],
        })
    }

    fn size(&self) -> usize {
        self.bytes.len() + size_of_val(self.datagrams.as_slice())
    }
}

#[derive(Default)]
struct Queue {
    batch: Batch,
    dropped: u64,
    error: Option<io::Error>,
}

fn lock(queue: &Mutex<Queue>) -> MutexGuard<'_, Queue> {
    queue.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) struct Listener {
    addresses: Vec<SocketAddr>,
    queue: Arc<Mutex<Queue>>,
}

impl Listener {
    pub(super) fn bind(addresses: &[SocketAddr]) -> Result<Self> {
        let mut listener = Self { addresses: Vec::new(), queue: Arc::default() };
        for address in addresses {
            let socket =
                UdpSocket::bind(address).with_context(|| format!("cannot listen on {address}"))?;
            let options = socket2::SockRef::from(&socket);
            _ = options.set_recv_buffer_size(SOCKET_BYTES);
            let may_pause = options.recv_buffer_size().is_ok_and(|bytes| bytes >= PAUSE.1);
            listener.addresses.push(socket.local_addr()?);
            let queue = Arc::clone(&listener.queue);
            std::thread::Builder::new().spawn(move || {
                let error = receive(&socket, may_pause, &queue).err();
                lock(&queue).error = error;
            })?;
        }
        Ok(listener)
    }

    pub(super) fn addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// Replaces `batch` by what has arrived since the last call. It waits a moment unless much has.
    pub(super) fn refill(&self, batch: &mut Batch) -> Result<()> {
        if batch.size() < PAUSE.1 {
            std::thread::sleep(IDLE);
        }
        batch.bytes.clear();
        batch.bytes.shrink_to(PAUSE.1);
        batch.datagrams.clear();
        let mut queue = lock(&self.queue);
        std::mem::swap(batch, &mut queue.batch);
        batch.taken = now();
        queue.error.take().map_or(Ok(()), Err).context("cannot receive")
    }

    pub(super) fn dropped(&self) -> u64 {
        lock(&self.queue).dropped
    }
}

/// Waits for a datagram, then takes all that there are without waiting, and so on.
fn receive(socket: &UdpSocket, may_pause: bool, queue: &Mutex<Queue>) -> io::Result<()> {
    let (mut buffer, mut is_draining) = (vec![0; 65_536], false);
    loop {
        match socket.recv_from(&mut buffer) {
            Ok((length, from)) => {
                let mut queue = lock(queue);
                // The batch that is being decoded may be as large.
                if queue.batch.size() + length > QUEUE_BYTES {
                    queue.dropped += 1;
                } else {
                    let start = queue.batch.bytes.len();
                    queue.batch.bytes.extend_from_slice(&buffer[..length]);
                    queue.batch.datagrams.push((from, now(), start..start + length));
                }
                drop(queue);
                if may_pause && !std::mem::replace(&mut is_draining, true) {
                    std::thread::sleep(PAUSE.0);
                    socket.set_nonblocking(true)?;
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                is_draining = false;
                socket.set_nonblocking(false)?;
            }
            Err(error)
                if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::ConnectionReset) => {}
            Err(error) => return Err(error),
        }
    }
}
