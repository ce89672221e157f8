//! One router's counters, through wraps, restarts and renumbering.

use std::net::IpAddr;
use std::time::{Instant, SystemTime};

use formats::{Direction, NamedReading};

use super::interfaces::{by_names, names};
use super::mib;
use super::poller::Polled;
use super::session::{Agent, Datum, Silence};

/// A missing interface is looked for again after this many polls, as that reads a whole table.
const SEARCH_EVERY: u64 = 10;
/// No packet is shorter than an IP header.
const LEAST_OCTETS: u64 = 20;
/// Counters of packets and of octets are not read at the same instant.
const SLACK_PACKETS: u64 = 1000;

/// A row of `links.csv`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Target {
    pub(super) link: String,
    pub(super) direction: Direction,
    pub(super) ifindexes: Vec<u32>,
    pub(super) names: String,
}

struct Interface {
    index: u32,
    name: String,
    is_wide: bool,
    /// The last octets and packets, and the time of the last discontinuity.
    last: Option<([Option<u64>; 2], Datum)>,
    /// What wraps at 32 bits have taken from them.
    wrapped: [u128; 2],
}

struct Followed {
    target: Target,
    /// Empty while they are not found.
    interfaces: Vec<Interface>,
    has_restarted: bool,
}

pub(super) struct Polling {
    address: IpAddr,
    followed: Vec<Followed>,
    /// In hundredths of a second, and when it was read.
    uptime: Option<(u64, Instant)>,
    polls: u64,
}

impl Polling {
    /// With `has_changed`, earlier readings of these links were of other interfaces.
    pub(super) fn new(address: IpAddr, targets: Vec<Target>, has_changed: bool) -> Self {
        let follow =
            |target| Followed { target, interfaces: Vec::new(), has_restarted: has_changed };
        Self {
            address,
            followed: targets.into_iter().map(follow).collect(),
            uptime: None,
            polls: 0,
        }
    }

    pub(super) fn poll(
        &mut self,
        agent: &mut dyn Agent,
        tell: &mut dyn FnMut(Polled),
    ) -> Result<(), Silence> {
        let uptime = agent.get(&[(mib::UPTIME, 0)])?.first().and_then(Datum::number);
        let before =
            std::mem::replace(&mut self.uptime, uptime.map(|uptime| (uptime, Instant::now())));
        let has_restarted = uptime.zip(before).is_some_and(|(now, (before, then))| {
            // Its clock may be slow, but not by half.
            now < before
                || (now - before) as f64 / 100.0 < then.elapsed().as_secs_f64() / 2.0 - 30.0
        });
        if has_restarted {
            tell(Polled::Notice(format!(
                "{} has restarted, so its counters miss a slot",
                self.address
            )));
            self.followed.iter_mut().for_each(Followed::forget);
        }
        let mut must_search = has_restarted || self.polls.is_multiple_of(SEARCH_EVERY);
        // Those that are in place are read first, so that a search does not delay them.
        for followed in self.followed.iter_mut().filter(|followed| !followed.interfaces.is_empty())
        {
            if !followed.read(agent, tell)? {
                followed.forget();
                must_search = true;
            }
        }
        if must_search && self.followed.iter().any(|followed| followed.interfaces.is_empty()) {
            self.polls = 0;
            self.search(agent, tell)?;
        }
        self.polls += 1;
        Ok(())
    }

    fn search(
        &mut self,
        agent: &mut dyn Agent,
        tell: &mut dyn FnMut(Polled),
    ) -> Result<(), Silence> {
        let (known, address) = (names(agent)?, self.address);
        for followed in self.followed.iter_mut().filter(|followed| followed.interfaces.is_empty()) {
            let Target { link, direction, ifindexes, names } = &mut followed.target;
            let found = match ifindexes.iter().find(|index| !known.contains_key(index)) {
                _ if !names.is_empty() => by_names(&known, names, ifindexes),
                Some(index) => Err(index.to_string()),
                None => Ok(ifindexes.clone()),
            };
            let found = match found {
                Ok(found) => found,
                Err(missing) => {
                    tell(Polled::Notice(format!(
                        "{address} has no interface {missing}, so link {link} has no counters; run discover again"
                    )));
                    continue;
                }
            };
            *names =
                found.iter().map(|index| known[index].name.as_str()).collect::<Vec<_>>().join(" ");
            if found.len() != ifindexes.len()
                || found.iter().any(|index| !ifindexes.contains(index))
            {
                ifindexes.clone_from(&found);
                tell(Polled::Renumbered { link: link.clone(), ifindexes: found.clone() });
            }
            let octets = mib::WIDE_COUNTERS[usize::from(*direction == Direction::Out)][0];
            let wide =
                agent.get(&found.iter().map(|&index| (octets, index)).collect::<Vec<_>>())?;
            if wide.contains(&Datum::Absent) {
                tell(Polled::Notice(format!(
                    "{address} has only 32-bit counters for link {link}; they read low if it carries 4 GB between two polls"
                )));
            }
            let interface = |(index, wide): (u32, Datum)| Interface {
                index,
                name: known[&index].name.clone(),
                is_wide: wide != Datum::Absent,
                last: None,
                wrapped: [0; 2],
            };
            followed.interfaces = found.into_iter().zip(wide).map(interface).collect();
            if !followed.read(agent, tell)? {
                followed.forget();
            }
        }
        Ok(())
    }
}

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

impl Followed {
    fn forget(&mut self) {
        (self.interfaces, self.has_restarted) = (Vec::new(), true);
    }

    /// Tells a reading, or returns false if an index has come to mean another interface.
    fn read(
        &mut self,
        agent: &mut dyn Agent,
        tell: &mut dyn FnMut(Polled),
    ) -> Result<bool, Silence> {
        let side = usize::from(self.target.direction == Direction::Out);
        let objects = self.interfaces.iter().flat_map(|interface| {
            let [octets, packets] = if interface.is_wide {
                mib::WIDE_COUNTERS[side]
            } else {
                mib::NARROW_COUNTERS[side]
            };
            [mib::NAME, mib::DESCRIPTION, octets, packets, mib::DISCONTINUITY]
                .map(|object| (object, interface.index))
        });
        let data = agent.get(&objects.collect::<Vec<_>>())?;
        let (time, mut totals) = (now(), [Some(0u128); 2]);
        for (interface, [name, description, octets, packets, discontinuity]) in
            self.interfaces.iter_mut().zip(data.as_chunks().0)
        {
            if interface.name
                != Some(name.text())
                    .filter(|name| !name.is_empty())
                    .unwrap_or_else(|| description.text())
            {
                return Ok(false);
            }
            let values = [octets.number(), packets.number()];
            self.has_restarted |= !interface.advance(values, discontinuity);
            totals = [0, 1].map(|unit| {
                Some(totals[unit]? + u128::from(values[unit]?) + interface.wrapped[unit])
            });
        }
        let [octets, packets] = totals;
        // Some agents give 0 packets until they have filled their cache.
        let packets = packets.filter(|&packets| packets > 0 || octets == Some(0));
        let mut reading = NamedReading::new(&self.target.link, time, packets, octets);
        reading.has_restarted = std::mem::take(&mut self.has_restarted);
        tell(Polled::Reading(reading));
        Ok(true)
    }
}

impl Interface {
    /// Takes in its octets and packets. Returns false if they do not go on from the last.
    fn advance(&mut self, values: [Option<u64>; 2], discontinuity: &Datum) -> bool {
        let Some((last, then)) = self.last.replace((values, discontinuity.clone())) else {
            return true;
        };
        let mut rises = [None; 2];
        for unit in 0..2 {
            let Some((before, now)) = last[unit].zip(values[unit]) else { continue };
            if now < before && (self.is_wide || before > u32::MAX.into()) {
                return false;
            }
            let wrap = u64::from(now < before) << 32;
            self.wrapped[unit] += u128::from(wrap);
            rises[unit] = Some(now + wrap - before);
        }
        let has_jumped = last[1] == Some(0)
            && rises[0]
                .zip(rises[1])
                .is_some_and(|(octets, packets)| packets > octets / LEAST_OCTETS + SLACK_PACKETS);
        then == *discontinuity && !has_jumped
    }
}

#[cfg(test)]
mod tests;
