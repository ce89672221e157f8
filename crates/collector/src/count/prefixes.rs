//! The longest prefix that holds an address.
//!
//! The prefixes are flattened into sorted ranges. With 100,000 of them that takes a few cache
//! misses less than a trie does, and a record needs two lookups.

use std::net::IpAddr;

use ipnet::IpNet;

use super::prefetch::prefetch;

/// The ranges within one IPv4 /16, each as the low half of its first address and then its value.
/// They share a cache line, and are compared at once with no branch to mispredict.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct Block([u32; 8]);

/// The value in a block that has too many ranges, or too large a value, to hold them itself.
const ELSEWHERE: u32 = 0xffff;

impl Block {
    fn new(number: u32, ranges: &[(u32, u32)]) -> Self {
        if ranges.len() > 8 || ranges.iter().any(|range| range.1 >= ELSEWHERE) {
            return Self([ELSEWHERE; 8]);
        }
        let entry = |&(first, value): &(u32, u32)| first.max(number << 16) << 16 | value;
        Self(std::array::from_fn(|index| ranges.get(index).map_or(0, entry)))
    }

    #[inline(always)]
    fn get(&self, address: u32) -> u32 {
        let begun = self.0.map(|entry| if entry <= address << 16 | 0xffff { entry } else { 0 });
        begun.into_iter().fold(0, u32::max) & 0xffff
    }
}

/// Each range's first address and value, in rising order from address 0.
fn ranges(mut prefixes: Vec<(u128, u128, u32)>, last: u128) -> Vec<(u128, u32)> {
    prefixes.sort_by_key(|&(first, end, _)| (first, std::cmp::Reverse(end)));
    let (mut ranges, mut around) = (vec![(0, 0)], Vec::<(u128, u32)>::new());
    let mut begin = |first: u128, value: u32| {
        ranges.pop_if(|range| range.0 == first);
        if ranges.last().is_none_or(|last| last.1 != value) {
            ranges.push((first, value));
        }
    };
    for prefix in prefixes.into_iter().map(Some).chain([None]) {
        while let Some((end, _)) =
            around.pop_if(|outer| prefix.is_none_or(|prefix| outer.0 < prefix.0))
        {
            if end < last {
                begin(end + 1, around.last().map_or(0, |outer| outer.1));
            }
        }
        if let Some((first, end, value)) = prefix {
            begin(first, value);
            around.push((end, value));
        }
    }
    ranges
}

/// Maps addresses to numbers. An address in no prefix gets 0.
pub(crate) struct PrefixTable {
    v4: Vec<(u32, u32)>,
    blocks: Vec<Block>,
    /// The range that holds the first address of each block, and a last entry for the end.
    starts: Vec<u32>,
    v6: Vec<(u128, u32)>,
}

impl PrefixTable {
    pub(crate) fn new(prefixes: &[(IpNet, u32)]) -> Self {
        let (mut v4, mut v6) = (Vec::new(), Vec::new());
        for &(prefix, value) in prefixes {
            match prefix {
                IpNet::V4(prefix) => v4.push((
                    prefix.network().to_bits().into(),
                    prefix.broadcast().to_bits().into(),
                    value,
                )),
                IpNet::V6(prefix) => {
                    v6.push((prefix.network().to_bits(), prefix.broadcast().to_bits(), value))
                }
            }
        }
        let v4: Vec<(u32, u32)> = ranges(v4, u32::MAX.into())
            .into_iter()
            .map(|(first, value)| (first as u32, value))
            .collect();
        let mut holding = 0;
        let start = |block: u64| {
            holding += v4[holding + 1..]
                .iter()
                .take_while(|range| u64::from(range.0) <= block << 16)
                .count();
            holding as u32
        };
        let starts: Vec<u32> = (0..=1 << 16).map(start).collect();
        let block = |(number, ends): (u32, &[u32])| {
            let near = &v4[ends[0] as usize..=ends[1] as usize];
            Block::new(number, &near[..near.partition_point(|range| range.0 >> 16 <= number)])
        };
        Self {
            blocks: (0..).zip(starts.windows(2)).map(block).collect(),
            starts,
            v4,
            v6: ranges(v6, u128::MAX),
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, address: &Option<IpAddr>) {
        if let Some(IpAddr::V4(address)) = address {
            prefetch(self.blocks.get((address.to_bits() >> 16) as usize));
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, address: &IpAddr) -> u32 {
        match address {
            IpAddr::V4(address) => {
                let (bits, block) = (address.to_bits(), (address.to_bits() >> 16) as usize);
                match self.blocks[block].get(bits) {
                    ELSEWHERE => search(
                        &self.v4[self.starts[block] as usize..=self.starts[block + 1] as usize],
                        bits,
                    ),
                    value => value,
                }
            }
            IpAddr::V6(address) => search(&self.v6, address.to_bits()),
        }
    }
}

fn search<T: Ord + Copy>(ranges: &[(T, u32)], address: T) -> u32 {
    ranges[ranges.partition_point(|range| range.0 <= address) - 1].1
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Addresses that differ in few bits, so that prefixes nest and touch both ends of the space.
    fn addresses() -> impl Strategy<Value = IpAddr> {
        let byte = || prop::sample::select(vec![0u8, 1, 128, 255]);
        (any::<bool>(), [byte(), byte(), byte(), byte()]).prop_map(|(is_v4, bytes)| match is_v4 {
            true => IpAddr::from(bytes),
            false => IpAddr::from(std::array::from_fn::<u8, 16, _>(|i| bytes[i / 4])),
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn it_agrees_with_a_plain_search(nets in prop::collection::vec((addresses(), 0..=32u8), 0..30), asked in prop::collection::vec(addresses(), 100)) {
            let net = |(address, length): (IpAddr, u8)| IpNet::new(address, length * if address.is_ipv4() { 1 } else { 4 }).unwrap().trunc();
            let nets: std::collections::BTreeSet<IpNet> = nets.into_iter().map(net).collect();
            let prefixes: Vec<(IpNet, u32)> = nets.into_iter().zip(1..).collect();
            let table = PrefixTable::new(&prefixes);
            for address in asked {
                let longest = prefixes.iter().filter(|prefix| prefix.0.contains(&address)).max_by_key(|prefix| prefix.0.prefix_len());
                prop_assert_eq!(table.get(&address), longest.map_or(0, |prefix| prefix.1));
            }
        }
    }
}
