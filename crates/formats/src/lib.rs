//! Files to values and back: network folders, plans, counts, counters, estimates and state.
//!
//! Every CSV goes through one reader, which takes what spreadsheets save and refuses
//! what is ambiguous. Every file is written whole or not at all.
//!
//! ```
//! use formats::{Folder, ReadOptions};
//!
//! let dir = tempfile::tempdir()?;
//! std::fs::write(dir.path().join("links.csv"), "Link;From;To;Weight\nab;A;B;1,5\n")?;
//! let folder = Folder::read(dir.path(), &ReadOptions::default())?;
//! assert_eq!(folder.network.flow_ids().len(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod counters;
mod counts;
mod error;
mod estimates;
mod findings;
mod folder;
mod grid;
mod import;
mod input;
mod journal;
mod limits;
mod lock;
mod matrix;
mod names;
mod observations;
mod output;
mod parts;
mod plan;
pub mod readable;
mod readings;
mod slots;
mod state;
mod synthetic;
pub mod table;

pub use counters::{CountersReader, CountersWriter};
pub use counts::{CountsReader, CountsWriter};
pub use error::{Error, ErrorKind};
pub use estimates::EstimatesWriter;
pub use findings::NamedFinding;
pub use folder::{Direction, Folder, Port, Sampled};
pub use import::{Import, ImportSettings, Update, import};
pub use journal::Journal;
pub use lock::StateLock;
pub use matrix::MatrixFormat;
pub use observations::ObservationsReader;
pub use output::{AtomicFile, discard_unfinished};
pub use plan::{read_plan, write_plan};
pub use readings::{CountersTail, NamedReading, ReadingsWriter};
pub use state::{Checkpoint, read_state, write_state};
pub use synthetic::internet2;
pub use table::{CodePage, DateOrder, Decimal, ReadOptions, format_time, parse_rate, parse_time};
// Short names for the items of the two public modules.
#[doc(no_inline)]
pub use {
    readable::{number as readable_number, percent as readable_percent},
    table::{Table, TableWriter, as_text, open_bytes},
};
