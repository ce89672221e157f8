//! Feeds a series of datagrams to a decoder. `PROTOCOL` is 5, 9, 10 or sflow, and fixes their version.
#![no_main]

use std::net::SocketAddr;
use std::sync::LazyLock;

use wire::{Decoder, Event, VALID_ONE_IN};

static VERSION: LazyLock<&[u8]> = LazyLock::new(|| match std::env::var("PROTOCOL").as_deref() {
    Ok("5") => &[0, 5],
    Ok("9") => &[0, 9],
    Ok("10") => &[0, 10],
    Ok("sflow") => &[0, 0, 0, 5],
    _ => &[],
});

fn check(event: Event) {
    match event {
        Event::Record(record) => {
            assert!(record.one_in.is_none_or(|one_in| VALID_ONE_IN.contains(&one_in)));
            assert!(record.span.is_some_and(|span| span.0.abs().max(span.1.abs()) < 1 << 50));
        }
        Event::Lost { records, .. } => assert!(records.is_finite()),
        _ => {}
    }
}

// Each datagram comes after a byte that picks its sender and port, and two bytes of length.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let known = [[192, 0, 2, 0].into()];
    let mut decoder = if input.len() % 2 == 0 { Decoder::new() } else { Decoder::only(known) };
    let (mut rest, mut time) = (input, 1_700_000_000_000);
    while let [sender, high, low, tail @ ..] = rest {
        let (bytes, after) = tail.split_at(usize::from(u16::from_be_bytes([*high, *low])).min(tail.len()));
        let bytes = [*VERSION, bytes.get(VERSION.len()..).unwrap_or_default()].concat();
        let from = SocketAddr::from(([192, 0, 2, sender & 1], u16::from(sender >> 1 & 3)));
        time += 10_000 * i64::from(sender >> 4);
        wire::is_export(&bytes);
        decoder.decode(from, time, &bytes, &mut check);
        if sender & 8 != 0 {
            decoder.release(time - 60_000, &mut check);
        }
        rest = after;
    }
    decoder.finish(&mut check);
});
