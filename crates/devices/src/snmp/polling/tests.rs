use super::*;
use crate::snmp::mib::Object;
use crate::snmp::session::Rows;

/// An ifIndex, a name, octets and packets.
type Row = (u32, &'static str, u64, u64);

struct Fake {
    uptime: u64,
    is_wide: bool,
    interfaces: Vec<Row>,
}

impl Agent for Fake {
    fn get(&mut self, objects: &[(Object, u32)]) -> Result<Vec<Datum>, Silence> {
        let [octets, packets] =
            if self.is_wide { mib::WIDE_COUNTERS[0] } else { mib::NARROW_COUNTERS[0] };
        let datum = |&(object, index): &(Object, u32)| match self
            .interfaces
            .iter()
            .find(|own| own.0 == index)
        {
            _ if object == mib::UPTIME => Datum::Number(self.uptime),
            Some(own) if object == mib::NAME => Datum::Bytes(own.1.into()),
            Some(own) if object == octets => Datum::Number(own.2),
            Some(own) if object == packets => Datum::Number(own.3),
            _ => Datum::Absent,
        };
        Ok(objects.iter().map(datum).collect())
    }

    fn walk(&mut self, column: Object) -> Result<Rows, Silence> {
        Ok(self
            .interfaces
            .iter()
            .filter(|_| column == mib::NAME)
            .map(|own| (vec![own.0.into()], Datum::Bytes(own.1.into())))
            .collect())
    }
}

/// What each poll tells of a link on interfaces 1 and 2.
fn polls(names: &str, is_wide: bool, states: &[(u64, &[Row])]) -> Vec<String> {
    let target = Target {
        link: "up".to_owned(),
        direction: Direction::In,
        ifindexes: vec![1, 2],
        names: names.to_owned(),
    };
    let mut polling = Polling::new([192, 0, 2, 1].into(), vec![target], false);
    let poll = |&(uptime, interfaces): &(u64, &[_])| {
        let mut told = Vec::new();
        let mut tell = |polled| match polled {
            Polled::Reading(own) => told.push(format!(
                "{:?} {:?}{}",
                own.octets,
                own.packets,
                if own.has_restarted { " anew" } else { "" }
            )),
            Polled::Renumbered { ifindexes, .. } => told.push(format!("{ifindexes:?}")),
            _ => told.push("notice".to_owned()),
        };
        polling
            .poll(&mut Fake { uptime, is_wide, interfaces: interfaces.to_vec() }, &mut tell)
            .unwrap();
        told.join(", ").replace("Some", "")
    };
    states.iter().map(poll).collect()
}

#[test]
fn a_restart_is_noticed_even_if_the_counters_have_risen() {
    let states = [
        (900, &[(1, "a", 100, 1), (2, "b", 200, 2)][..]),
        (950, &[(1, "a", 300, 3), (2, "b", 200, 2)]),
        (7, &[(1, "a", 900, 9), (2, "b", 900, 9)]),
    ];
    assert_eq!(polls("a b", true, &states), ["(300) (3)", "(500) (5)", "notice, (1800) (18) anew"]);
}

#[test]
fn renumbered_interfaces_are_found_by_name() {
    let moved = [(1, "other", 7000, 70), (2, "Port b", 250, 3), (5, "a", 150, 2)];
    let states = [
        (1, &[(1, "a", 100, 1), (2, "Port b", 200, 2)][..]),
        (2, &moved),
        (3, &moved),
        (4, &moved[..2]),
    ];
    // Names that the folder lacks are learned at the first poll.
    for names in ["a Port b", ""] {
        assert_eq!(
            polls(names, true, &states),
            ["(300) (3)", "[5, 2], (400) (5) anew", "(400) (5)", "notice"]
        );
    }
}

#[test]
fn one_interface_of_several_may_wrap_or_be_cleared() {
    let states = [
        (1, &[(1, "a", (1 << 32) - 100, 5), (2, "b", 0, 5)][..]),
        (2, &[(1, "a", 50, 6), (2, "b", 1 << 31, 9)]),
    ];
    assert_eq!(
        polls("a b", false, &states)[1],
        format!("({}) (15)", (1u64 << 32) + 50 + (1 << 31))
    );
    assert!(polls("a b", true, &states)[1].ends_with("anew"));
}

#[test]
fn packets_that_an_agent_has_yet_to_cache_are_no_zero() {
    let states = [
        (1, &[(1, "a", 9_000_000, 0), (2, "b", 0, 0)][..]),
        (2, &[(1, "a", 9_000_100, 9000), (2, "b", 0, 0)]),
    ];
    assert_eq!(polls("a b", true, &states), ["(9000000) None", "(9000100) (9000) anew"]);
}
