//! Prints each exporter's packets every ten seconds, scaled up by their sampling rates.
#![allow(clippy::print_stdout)]

use std::collections::BTreeMap;
use std::net::UdpSocket;
use std::time::{SystemTime, UNIX_EPOCH};

use wire::{Decoder, Event};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let socket =
        UdpSocket::bind(std::env::args().nth(1).ok_or("give an address such as 127.0.0.1:2055")?)?;
    let (mut decoder, mut buffer, mut packets, mut due) =
        (Decoder::new(), vec![0; 65_536], BTreeMap::new(), 0);
    loop {
        let (length, from) = socket.recv_from(&mut buffer)?;
        let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_millis() as i64;
        decoder.decode(from, now, &buffer[..length], &mut |event| {
            if let Event::Record(record) = event
                && let Some((exporter, one_in)) = record.exporter.zip(record.one_in)
            {
                *packets.entry(exporter).or_insert(0.0) += record.packets as f64 * one_in;
            }
        });
        if now >= due {
            std::mem::take(&mut packets)
                .iter()
                .for_each(|(exporter, packets)| println!("{exporter} {packets:.0}"));
            due = now + 10_000;
        }
    }
}
