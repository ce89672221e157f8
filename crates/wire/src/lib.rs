//! NetFlow v5 and v9, IPFIX and sFlow v5: datagrams in, flow records out.
//!
//! A [`Decoder`] keeps each exporter's templates, sampling rates and sequence numbers, and gives
//! every [`Record`] its true times and the rate that it was sampled at. It also says what was lost
//! or could not be read. It reads only the fields that traffic accounting needs, allocates nothing
//! for a record, and holds a bounded amount of memory whatever it is sent.
//!
//! ```
//! use wire::{Decoder, Event};
//!
//! let mut datagram = [0; 72]; // NetFlow v5 with one record
//! (datagram[1], datagram[3], datagram[23], datagram[43]) = (5, 1, 100, 7);
//! let mut packets = Vec::new();
//! Decoder::new().decode("192.0.2.1:2055".parse()?, 0, &datagram, &mut |event| {
//!     if let Event::Record(record) = event {
//!         packets.push((record.packets, record.one_in));
//!     }
//! });
//! assert_eq!(packets, [(7, Some(100.0))]);
//! # Ok::<(), std::net::AddrParseError>(())
//! ```

mod bytes;
mod decoder;
mod elements;
mod event;
pub mod frame;
mod header;
mod held;
mod pools;
mod rates;
mod sequence;
mod sets;
mod sflow;
mod shared;
mod stream;
mod template;
mod totals;
mod v5;

pub use decoder::Decoder;
pub use event::{Direction, Event, InterfaceCounters, Millis, Record, Scale, VALID_ONE_IN};
pub use header::is_export;

type Sink<'a> = &'a mut dyn FnMut(Event);
