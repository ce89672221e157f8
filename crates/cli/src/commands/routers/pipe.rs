//! Records from a pipe that may never end.
//!
//! A pipe that is read without a pause is a file by another name, and may be in any order. Only one
//! that pauses, or that keeps up with the clock, has its slots closed as time passes.

use std::io;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use collector::{Event, Format, Millis, Piece, Record, SourceSettings, Tally};

use super::sources::{now, read_events};
use super::writers::Writers;
use crate::console::{note, warn};
use crate::output::Shared;
use crate::signals::Requests;

const TICK: Duration = Duration::from_millis(100);
/// A file takes less than this to begin arriving, and has no pause this long.
const PAUSE: Duration = Duration::from_secs(2);
/// A record that is this near to the clock is live, and one further ahead is wrong.
const NEAR: Millis = 300_000;
const QUEUED: usize = 1024;

enum Message {
    Format(Format),
    Event(Box<Event>),
    Records(Vec<Record>),
}

/// How far the input has come.
struct Pace {
    started: (Instant, Millis),
    last_input: Instant,
    /// The times of its first and of its latest record.
    times: Option<(Millis, Millis)>,
    is_live: bool,
}

impl Pace {
    fn note(&mut self, record: &Record) {
        let (now, time) = (now(), record.received.or(record.span.map(|span| span.1)));
        if let Some(time) = time.filter(|&time| time <= now + NEAR) {
            self.times =
                Some(self.times.map_or((time, time), |(first, latest)| (first, latest.max(time))));
            self.is_live |= time >= now - NEAR;
        }
    }

    /// The time up to which the input is complete, if it is a stream.
    fn clock(&self) -> Option<Millis> {
        let (latest, idle) = (self.times?.1, self.last_input.elapsed());
        match self.is_live {
            true => (self.started.0.elapsed() >= PAUSE)
                .then(|| now().min(latest + idle.as_millis() as Millis)),
            false => (idle >= PAUSE).then_some(latest),
        }
    }
}

pub(super) fn count(
    source: SourceSettings,
    (length, grace): (i64, Duration),
    tally: &mut Tally,
    writers: &mut Writers,
    outputs: &[Shared],
) -> Result<()> {
    let (sender, receiver) = mpsc::sync_channel(QUEUED);
    let reader = std::thread::Builder::new().spawn(move || {
        read_events(Path::new("-"), &source, |piece| {
            let message = match piece {
                Piece::Format(format) => Message::Format(format),
                Piece::Event(event) => Message::Event(Box::new(event)),
                Piece::Records(records) => Message::Records(records.to_vec()),
            };
            sender.send(message).map_err(|_| io::ErrorKind::BrokenPipe.into())
        })
    })?;
    let mut pace = Pace {
        started: (Instant::now(), now()),
        last_input: Instant::now(),
        times: None,
        is_live: false,
    };
    let (mut format, mut requests, mut looked) = (None, None::<Requests>, Instant::now());
    // A slot that was under way when a live input began would read low.
    let is_partial = |pace: &Pace, slot: i64| {
        pace.times.is_some_and(|times| times.0 >= pace.started.1)
            && 1000 * slot + 5 * length < pace.started.1
    };
    loop {
        match receiver.recv_timeout(TICK) {
            Err(RecvTimeoutError::Disconnected) => break,
            Err(RecvTimeoutError::Timeout) => {}
            Ok(message) => {
                pace.last_input = Instant::now();
                match message {
                    Message::Format(own) => format = Some(own),
                    Message::Event(event) => {
                        if let Event::Record(record) = &*event {
                            pace.note(record);
                        }
                        tally.take(*event);
                    }
                    Message::Records(records) => {
                        records.last().into_iter().for_each(|record| pace.note(record));
                        tally.take_records(&records);
                        writers.write(tally.close_old())?;
                    }
                }
            }
        }
        if requests.as_ref().is_some_and(Requests::wants_stop) {
            note("Stopped. The slots that were still open have no rows.");
            return Ok(());
        }
        if looked.elapsed() < TICK {
            continue;
        }
        looked = Instant::now();
        // nfdump reads files, one exporter's after another's, and pauses where it filters.
        let Some(clock) = pace.clock().filter(|_| format != Some(Format::Nfdump)) else { continue };
        if requests.is_none() {
            requests = Some(Requests::take_over(false));
            outputs.iter().try_for_each(Shared::publish)?;
        }
        let mut closed = tally.close_before((clock - grace.as_millis() as Millis).div_euclid(1000));
        for slot in closed
            .extract_if(.., |slot| is_partial(&pace, slot.time))
            .filter(|slot| !slot.counts.is_empty())
        {
            warn(format_args!(
                "slot {} began before the input did, and has no rows",
                formats::format_time(slot.time)
            ));
        }
        writers.write(closed)?;
    }
    reader.join().map_err(|_| anyhow!("reading standard input failed"))??;
    Ok(writers.write(std::iter::from_fn(|| tally.close_next()))?)
}
