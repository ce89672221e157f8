//! Limits on input. They lie far above real use, and are listed in `docs/files.md`.

/// A header with a million flows takes about 20 MiB.
pub(crate) const LINE_BYTES: usize = 128 << 20;
pub(crate) const CELL_BYTES: usize = 4096;
/// Rows searched for the header.
pub(crate) const TITLE_LINES: usize = 50;
/// Text compresses about tenfold. The ratio applies once this much has come out.
pub(crate) const EXPANSION: (u64, u64) = (250, 32 << 20);
pub(crate) const NODES: usize = 20_000;
pub(crate) const LINKS: usize = 200_000;
/// Rows for one node's ingress, or for its egress.
pub(crate) const PARTS: usize = 1000;
pub(crate) const FLOWS: usize = 10_000_000;
/// Slots times flows, which is what traffic takes in memory.
pub(crate) const TRAFFIC_VALUES: usize = 500_000_000;
pub(crate) const VOLUME: f64 = 1e18;
/// A file to import is held in memory, unpacked.
pub(crate) const IMPORT_BYTES: usize = 512 << 20;
pub(crate) const ELEMENTS: usize = 10_000_000;
pub(crate) const NESTING: usize = 64;
pub(crate) const FOLDER_DEPTH: usize = 8;
