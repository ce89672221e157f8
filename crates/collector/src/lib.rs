//! Flow exports to sampled counts, and plans to sampler settings.
//!
//! Sources turn what routers and collectors write into [`Event`]s: a [`Decoder`] for datagrams, and
//! [`read`] for captures and for other collectors' output. A [`Tally`] turns events, or the sums
//! of a [`clickhouse`] query, into observations. [`export()`] goes the other way.
//!
//! ```
//! use collector::{Decoder, Event};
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

mod capture;
pub mod clickhouse;
mod count;
mod source;
mod text;

pub use count::{Carried, Clock, ExporterHealth, Summary, Tally, TallySettings};
use devices::ovs;
pub use devices::{Export, ExportError, ExportSettings, Target, card_ties, export};
pub use source::{Format, Piece, SourceSettings, read, read_together};
pub use wire::{Decoder, Event, InterfaceCounters, Millis, Record, Scale};
