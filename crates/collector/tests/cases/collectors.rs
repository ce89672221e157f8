//! What goflow2, pmacct and nfdump print, and flags that override rates.

use collector::SourceSettings;

use super::*;

fn with_rate(one_in: f64) -> TallySettings {
    let mut settings = TallySettings::default();
    settings.fallback_rates = vec![(None, one_in)];
    settings
}

/// A record of 7 packets from A to C at 1 in 10, in each collector's words, with further fields.
fn lines(more: [&str; 3], router: u8) -> [String; 3] {
    let at = format!("\"192.0.2.{router}\"");
    [
        format!(r#"{{"TimeReceived":{T},"SamplerAddress":{at},"InIf":1,"OutIf":9,"SrcAddr":"10.1.0.1","DstAddr":"10.3.0.1","Packets":7,"Bytes":700,"SamplingRate":10{}}}"#, more[0]),
        format!(r#"{{"timestamp_start":"{T}","peer_ip_src":{at},"iface_in":1,"iface_out":9,"ip_src":"10.1.0.1","ip_dst":"10.3.0.1","packets":7,"bytes":700,"sampling_rate":10{}}}"#, more[1]),
        format!(r#"{{"first":"{T}","sampled":1,"ip4_router":{at},"input_snmp":1,"output_snmp":9,"src4_addr":"10.1.0.1","dst4_addr":"10.3.0.1","in_packets":70,"in_bytes":7000{}}}"#, more[2]),
    ]
    .map(|line| line + "\n")
}

fn counted(text: impl AsRef<[u8]>) -> Counted {
    count_file(with_rate(10.0), SourceSettings::default(), text)
}

#[test]
fn what_is_sampled_both_ways_counts_once() {
    let entering =
        lines([r#","FlowDirection":0"#, r#","sampling_direction":"i""#, r#","direction":0"#], 2);
    let leaving =
        lines([r#","FlowDirection":1"#, r#","sampling_direction":"e""#, r#","direction":1"#], 2);
    for (entering, leaving) in entering.into_iter().zip(leaving) {
        let counted = counted(entering.clone() + &leaving);
        assert_eq!(
            [counted.packets("ab", "A->C"), counted.packets("bc", "A->C")],
            [Some(70.0); 2],
            "{entering}"
        );
    }
}

#[test]
fn dropped_packets_enter_but_do_not_leave() {
    let dropped = lines(
        [
            r#","ForwardingStatus":130"#,
            r#","fwd_status":"Dropped ACL deny""#,
            r#","fwd_status":130"#,
        ],
        2,
    );
    for (dropped, forwarded) in dropped.into_iter().zip(lines([""; 3], 2)) {
        let counted = counted(dropped + &forwarded);
        assert_eq!(
            [counted.packets("ab", "A->C"), counted.packets("bc", "A->C")],
            [Some(140.0), Some(70.0)],
            "{forwarded}"
        );
    }
}

#[test]
fn a_forced_rate_overrides_a_stated_one_and_a_fallback_only_warns() {
    let mut forced = with_rate(10.0);
    forced.forced_rates = vec![(Some([192, 0, 2, 1].into()), 500.0)];
    for line in lines([""; 3], 1) {
        assert_eq!(
            count_file(forced.clone(), SourceSettings::default(), &line).row(0, "in", "A->C"),
            Some((7.0, 500.0)),
            "{line}"
        );
    }
    let counted = count_file(with_rate(500.0), SourceSettings::default(), &lines([""; 3], 1)[0]);
    assert!(
        counted.packets("in", "A->C") == Some(70.0)
            && counted.warns(&["192.0.2.1", "--force-rate"])
    );
}

#[test]
fn bytes_in_no_packets_are_not_a_zero() {
    let counted = counted(lines([""; 3], 1)[0].replace(r#""Packets":7"#, r#""Packets":0"#));
    assert!(counted.slots[0].counts.is_empty() && counted.warns(&["192.0.2.1", "0 packets"]));
}

#[test]
fn the_csv_that_the_nfdump_remedy_asks_for_is_read_with_its_reverse_half() {
    let header = "firstSeen,lastSeen,received,routerIP,input,output,direction,srcAddr,dstAddr,bgpNextIP,packets,bytes,outPackets,outBytes";
    let text = format!(
        "{header}\n{T}.100,{T}.900,{T}.950,192.0.2.1,8,2,I,10.3.0.1,10.1.0.1,0.0.0.0,30,3000,50,5000\n"
    );
    let mut source = SourceSettings::default();
    source.scale = Some(collector::Scale::Scaled);
    // Its forward half left by the link's interface, so it is the reverse half that entered there.
    assert_eq!(count_file(with_rate(10.0), source, text).packets("in", "A->C"), Some(50.0));
}

#[test]
fn the_hour_that_repeats_in_autumn_is_placed_by_the_order_of_the_records() {
    let line =
        |time: &str| lines([""; 3], 1)[1].replace(&T.to_string(), &format!("2023-10-29 {time}:00"));
    let mut source = SourceSettings::default();
    source.zone = Some(jiff::tz::TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap());
    let counted = count_file(
        with_rate(10.0),
        source,
        ["02:10", "02:55", "02:00", "02:05", "02:10", "03:00"].map(line).concat(),
    );
    // Midnight in UTC is 02:00 in summer time.
    let minutes: Vec<i64> =
        counted.slots.iter().map(|slot| (slot.time - 1_698_537_600) / 60).collect();
    assert!(minutes == [10, 55, 60, 65, 70, 120] && counted.warns(&["--timezone"]), "{minutes:?}");
}

#[test]
fn a_firewalls_events_count_both_halves_at_the_time_of_the_event() {
    // A connection between A and C, opened from either side, or an event that counts nothing.
    let event = |is_from_a: bool, there: u32, back: u32| {
        let [(input, from), (output, to)] =
            if is_from_a { [(1, 1), (9, 3)] } else { [(9, 3), (1, 1)] };
        let (unset, later) = ("1970-01-01T00:00:00.000", T + 400);
        format!(
            r#"{{"type":"EVENT","sampled":0,"first":"{unset}","last":"{unset}","t_event":"{T}","received":"{later}","ip4_router":"192.0.2.1","direction":0,"input_snmp":{input},"output_snmp":{output},"src4_addr":"10.{from}.0.1","dst4_addr":"10.{to}.0.1","in_packets":{there},"in_bytes":{there},"out_packets":{back},"out_bytes":{back}}}"#
        ) + "\n"
    };
    let counted = counted([event(true, 0, 0), event(true, 4, 9), event(false, 20, 20)].concat());
    assert_eq!(
        (counted.row(0, "in", "A->C"), counted.summary.records),
        (Some((4.0 + 20.0, 10.0)), 4)
    );
}

#[test]
fn records_of_no_packets_and_no_bytes_are_not_zeros() {
    for line in lines([""; 3], 1) {
        let empty = [":7000", ":700", ":70", ":7"]
            .iter()
            .fold(line.clone(), |line, count| line.replace(count, ":0"));
        let alone = counted(&empty);
        assert!(
            alone.slots[0].counts.is_empty() && alone.warns(&["link in ", "0 packets"]),
            "{empty}"
        );

        let mixed = counted(empty.replace("10.3.0.1", "10.4.0.1") + &empty + &line);
        assert_eq!(
            ["A->B", "A->C", "A->D"].map(|flow| mixed.packets("in", flow)),
            [Some(0.0), Some(70.0), None]
        );
        assert!(mixed.warns(&["link in ", "0 packets"]));
    }
}

#[test]
fn a_line_that_cannot_be_read_leaves_no_zeros_where_it_may_belong() {
    let at = |line: &str, slot: u32| line.replace(&T.to_string(), &(T + 300 * slot).to_string());
    let has_zeros = |counted: &Counted| {
        [0, 300, 600, 900].map(|after| counted.row(after, "in", "A->B").is_some())
    };
    for (line, other) in lines([""; 3], 1).into_iter().zip(lines([""; 3], 2)) {
        let around = |bad: &str| {
            counted([&at(&line, 0), &at(&line, 1), bad, &at(&line, 2), &at(&line, 3)].concat())
        };
        let cut = around(&format!("{}\n", &line[..40]));
        assert_eq!(has_zeros(&cut), [true, false, false, true]);
        assert!(cut.warns(&["link in ", "could not all be read"]));

        let uncounted = |line: &str| at(line, 3).replace("ackets", "");
        assert_eq!(has_zeros(&around(&uncounted(&line))), [true, true, true, false]);
        assert_eq!(has_zeros(&around(&uncounted(&other))), [true; 4]);
        assert_eq!(has_zeros(&around("{\"msg\":\"started\"}\n")), [true; 4]);
    }
}

#[test]
fn a_rounded_count_in_csv_leaves_no_zeros_but_a_repeated_header_does() {
    let mut source = SourceSettings::default();
    source.scale = Some(collector::Scale::Raw);
    let file =
        |packets| format!("ts,ra,in,sa,da,ipkt\n{T},192.0.2.1,1,10.1.0.1,10.3.0.1,{packets}\n");
    let idle = |second| {
        count_file(with_rate(10.0), source.clone(), file("7") + &file(second)).packets("in", "A->B")
    };
    assert_eq!([idle("8"), idle("3.4 M")], [Some(0.0), None]);
}

#[test]
fn a_guess_at_what_nfdumps_out_packets_mean_is_told() {
    let told = |more: &str| {
        let counted = counted(&lines([more; 3], 1)[2]);
        ["reverse direction", "taken for the same packets"]
            .map(|words| counted.warns(&["out_packets", words]))
    };
    assert_eq!(told(r#","out_packets":60,"out_bytes":6000"#), [true, false]);
    assert_eq!(told(r#","out_packets":70,"out_bytes":7000"#), [false, true]);
    assert_eq!(told(r#","out_packets":0,"out_bytes":0"#), [false; 2]);
    assert_eq!(told(r#","type":"EVENT","out_packets":60,"out_bytes":6000"#), [false; 2]);
}

#[test]
fn an_exporter_with_only_empty_records_gives_no_zeros_on_its_other_links() {
    let empty = lines([""; 3], 2)[1].replace(":700", ":0").replace(":7", ":0");
    let counted = counted(empty.replace(r#""iface_out":9,"#, ""));
    assert!(counted.slots[0].counts.is_empty() && counted.warns(&["link bc ", "0 packets"]));
}
