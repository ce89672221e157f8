//! A file of records, in whichever format its content shows.

use std::net::IpAddr;
use std::ops::ControlFlow;
use std::path::Path;

use formats::{Error, ReadOptions};
use jiff::tz::TimeZone;

use crate::capture::{self, Broken, Datagram};
use crate::{Decoder, Event, Record, Scale, text};

/// Who wrote a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A pcap or pcapng capture of exports.
    Pcap,
    /// goflow2's JSON lines.
    Goflow2,
    /// pmacct's JSON lines or CSV.
    Pmacct,
    /// nfdump's JSON or CSV.
    Nfdump,
}

/// The settings of [`read`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SourceSettings {
    /// Default: what the content shows.
    pub format: Option<Format>,
    /// The zone of times that name none. Default: UTC.
    pub zone: Option<TimeZone>,
    /// Whether counts are raw, where the format cannot say. Default: unknown.
    pub scale: Option<Scale>,
    /// Whether the records are to be counted. If so, a file that lacks what counting needs is
    /// refused, with the setting that adds it. Default false.
    pub must_be_countable: bool,
    /// Whether the caller has a rate for records that state none. Default false.
    pub has_fallback_rate: bool,
    /// Where a datagram names another exporter than its sender, which one counts. Default: the named one.
    pub exporters: Vec<IpAddr>,
    /// For CSV.
    pub csv: ReadOptions,
}

/// Streams the events of a file, or of standard input for `-`, until `sink` breaks.
pub fn read(
    path: &Path,
    settings: &SourceSettings,
    sink: &mut dyn FnMut(Event) -> ControlFlow<()>,
) -> Result<(), Error> {
    read_together(path, settings, &mut |piece| match piece {
        Piece::Format(_) => ControlFlow::Continue(()),
        Piece::Event(event) => sink(event),
        Piece::Records(records) => {
            records.iter().try_for_each(|&record| sink(Event::Record(record)))
        }
    })
}

/// What [`read_together`] gives at a time.
#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "it is only passed on")]
pub enum Piece<'a> {
    /// Who wrote the file. It comes before the first record.
    Format(Format),
    /// One event, which may be a record.
    Event(Event),
    /// The records of one datagram.
    Records(&'a [Record]),
}

/// Like [`read`], but faster, as the records of a datagram come together.
pub fn read_together(
    path: &Path,
    settings: &SourceSettings,
    sink: &mut dyn FnMut(Piece) -> ControlFlow<()>,
) -> Result<(), Error> {
    let mut bytes = formats::open_bytes(path)?;
    let is_capture =
        capture::is_capture(bytes.fill_buf().map_err(|error| Error::read(path, &error))?);
    match settings.format {
        Some(Format::Pcap) if !is_capture => {
            return Err(Error::invalid(path, "this is not a pcap or pcapng file"));
        }
        Some(Format::Pcap) | None if is_capture => {}
        _ => return text::read(path, formats::as_text(bytes), settings, sink),
    }
    let (mut decoder, mut exports) =
        (Decoder::preferring(settings.exporters.iter().copied()), 0u64);
    let going = std::cell::Cell::new(true);
    let mut give = |piece: Piece| going.set(going.get() && sink(piece).is_continue());
    give(Piece::Format(Format::Pcap));
    let mut released = None;
    let ended =
        capture::read(bytes, &mut |Datagram { from, received, bytes: payload, is_whole }| {
            if wire::is_export(payload) {
                exports += 1;
                let mut pass = |event| give(Piece::Event(event));
                // Records stop waiting for their rate well before their slot would close.
                if received - *released.get_or_insert(received) > 60_000 {
                    decoder.release_received(received - 15 * 60_000, &mut pass);
                    released = Some(received);
                }
                if is_whole {
                    let records = decoder.decode_together(from, received, payload, &mut pass);
                    if !records.is_empty() {
                        give(Piece::Records(records));
                    }
                } else {
                    decoder.note_cut(from, received, payload, &mut pass)
                }
            }
            going.get()
        });
    let mut pass = |event| give(Piece::Event(event));
    decoder.finish(&mut pass);
    match ended {
        Err(Broken::Header(cause)) => {
            return Err(Error::invalid(path, format!("cannot read this capture: {cause}")));
        }
        Err(Broken::Tail(cause)) if exports == 0 => {
            return Err(Error::invalid(
                path,
                format!("this capture is cut short or damaged: {cause}"),
            ));
        }
        Err(Broken::Tail(cause)) => pass(Event::Undecodable(format!(
            "the capture is cut short or damaged after {exports} exports: {cause}"
        ))),
        Ok(()) => {}
    }
    Ok(())
}
