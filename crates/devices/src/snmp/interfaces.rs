//! What a router says of its interfaces.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use super::mib::{self, Object};
use super::session::{Agent, Datum, Silence};

#[derive(Clone, Debug, Default)]
pub(super) struct Interface {
    pub(super) name: String,
    /// Often a longer form of the name.
    pub(super) description: String,
    /// IANA's ifType.
    pub(super) kind: u64,
    pub(super) is_up: bool,
    pub(super) has_traffic: bool,
    pub(super) hardware_address: Vec<u8>,
    /// Each with the length of its subnet.
    pub(super) addresses: Vec<IpNet>,
    /// The interfaces that run on top of it, such as its bundle or its VLANs.
    pub(super) higher: Vec<u32>,
}

/// By ifIndex.
pub(super) type Interfaces = BTreeMap<u32, Interface>;

fn column(
    agent: &mut dyn Agent,
    object: Object,
) -> Result<impl Iterator<Item = (u32, Datum)> + use<>, Silence> {
    Ok(agent
        .walk(object)?
        .into_iter()
        .filter_map(|(index, datum)| Some((u32::try_from(*index.first()?).ok()?, datum))))
}

/// The interfaces with their names alone.
pub(super) fn names(agent: &mut dyn Agent) -> Result<Interfaces, Silence> {
    let described = |(index, datum): (u32, Datum)| {
        (index, Interface { name: datum.text(), description: datum.text(), ..Interface::default() })
    };
    let mut interfaces: Interfaces = column(agent, mib::DESCRIPTION)?.map(described).collect();
    for (index, name) in
        column(agent, mib::NAME)?.map(|row| (row.0, row.1.text())).filter(|row| !row.1.is_empty())
    {
        interfaces.entry(index).or_default().name = name;
    }
    Ok(interfaces)
}

/// The interfaces that a cell of names stands for, or the first word that is none. A name may hold
/// spaces, so the longest run of words that is one counts. `hints` settle a name that several have.
pub(super) fn by_names(
    interfaces: &Interfaces,
    cell: &str,
    hints: &[u32],
) -> Result<Vec<u32>, String> {
    const MOST_WORDS: usize = 12;
    let (words, mut found) = (cell.split_whitespace().collect::<Vec<_>>(), Vec::new());
    let mut known = BTreeMap::<&str, Vec<u32>>::new();
    for (&index, interface) in interfaces {
        let is_other = interface.description != interface.name;
        [&interface.name]
            .into_iter()
            .chain(is_other.then_some(&interface.description))
            .for_each(|name| known.entry(name).or_default().push(index));
    }
    let mut rest = &words[..];
    while let Some(first) = rest.first() {
        let run = |length: usize| match known.get(rest[..length].join(" ").as_str())?[..] {
            [only] => Some((length, only)),
            ref several => several
                .iter()
                .find(|index| hints.contains(index) && !found.contains(*index))
                .map(|&index| (length, index)),
        };
        let (length, index) = (1..=rest.len().min(MOST_WORDS))
            .rev()
            .find_map(run)
            .ok_or_else(|| (*first).to_owned())?;
        found.push(index);
        rest = &rest[length..];
    }
    Ok(found)
}

/// All that discovery needs.
pub(super) fn survey(agent: &mut dyn Agent) -> Result<Interfaces, Silence> {
    let mut interfaces = names(agent)?;
    let mut fill = |object: Object, set: fn(&mut Interface, Datum)| {
        column(agent, object).map(|rows| {
            rows.for_each(|(index, datum)| {
                _ = interfaces.get_mut(&index).map(|interface| set(interface, datum))
            })
        })
    };
    fill(mib::TYPE, |interface, kind| interface.kind = kind.number().unwrap_or(0))?;
    fill(mib::STATUS, |interface, status| interface.is_up = status.number() == Some(1))?;
    fill(mib::HARDWARE_ADDRESS, |interface, datum| {
        if let Datum::Bytes(bytes) = datum
            && bytes.iter().any(|&byte| byte != 0)
        {
            interface.hardware_address = bytes;
        }
    })?;
    fill(mib::BUNDLE, |interface, bundle| {
        interface.higher.extend(bundle.number().and_then(|index| u32::try_from(index).ok()))
    })?;
    for [octets, _] in mib::WIDE_COUNTERS.into_iter().chain(mib::NARROW_COUNTERS) {
        fill(octets, |interface, count| interface.has_traffic |= count.number() > Some(0))?;
    }
    for (index, _) in agent.walk(mib::STACK)? {
        if let [Ok(higher), Ok(lower)] =
            index.into_iter().map(u32::try_from).collect::<Vec<_>>()[..]
        {
            interfaces.get_mut(&lower).into_iter().for_each(|lower| lower.higher.push(higher));
        }
    }
    for (&index, interface) in &mut interfaces {
        interface.higher.retain(|&higher| higher != 0 && higher != index);
    }
    for [owners, lengths] in [mib::V4_ADDRESS, mib::ADDRESS] {
        let lengths: BTreeMap<Vec<u64>, Datum> = agent.walk(lengths)?.into_iter().collect();
        for (index, owner) in agent.walk(owners)? {
            let interface =
                owner.number().and_then(|owner| interfaces.get_mut(&owner.try_into().ok()?));
            if let Some((interface, own)) = interface.zip(address(&index, lengths.get(&index)))
                && interface.addresses.iter().all(|known| known.addr() != own.addr())
            {
                interface.addresses.push(own);
            }
        }
    }
    Ok(interfaces)
}

/// An address out of a row's index, in either table. Link-local ones say nothing, and are left out.
fn address(index: &[u64], length: Option<&Datum>) -> Option<IpNet> {
    let bytes: Vec<u8> =
        index.iter().map(|&number| u8::try_from(number).ok()).collect::<Option<_>>()?;
    let address: IpAddr = match bytes[..] {
        [a, b, c, d] | [1, 4, a, b, c, d] | [1, a, b, c, d] => [a, b, c, d].into(),
        [2, 16, ref rest @ ..] => Some(std::net::Ipv6Addr::from(<[u8; 16]>::try_from(rest).ok()?))
            .filter(|own| !own.is_unicast_link_local())?
            .into(),
        _ => return None,
    };
    let length = match length {
        Some(Datum::Bytes(mask)) => <[u8; 4]>::try_from(&mask[..])
            .ok()
            .map(|mask| Ipv4Addr::from(mask).to_bits().leading_ones().into()),
        other => other.and_then(Datum::number),
    };
    Some(
        length
            .filter(|&length| length > 0)
            .and_then(|length| IpNet::new(address, length.try_into().ok()?).ok())
            .unwrap_or(address.into()),
    )
}
