//! The longest prefix that holds an address.
//!
//! The prefixes are flattened into sorted ranges. With 100,000 of them that takes a few cache
//! misses less than a trie does, and a record needs two lookups.

use std::net::IpAddr;

use ipnet::IpNet;

/// IPv4 ranges are indexed by this many leading bits.
const INDEX_BITS: u32 = 16;

/// Each range's first address and value, in rising order from address 0.
fn ranges(mut prefixes: Vec<(u128, u128, u32)>, last: u128) -> Vec<(u128, u32)> {
    prefixes.sort_by_key(|&(first, end, _)| (first, std::cmp::Reverse(end)));
    let (mut ranges, mut around) = (vec![(0, 0)], Vec::<(u128, u32)>::new());
    let mut begin = |first: u128, value: u32| {
        ranges.pop_if(|range| range.0 == first);
        ranges.push((first, value));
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
    /// The range that holds the first address of each block, and a last entry for the end.
    blocks: Vec<u32>,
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
        let holding = |block: u64| {
            v4.partition_point(|range| u64::from(range.0) <= block << (32 - INDEX_BITS)) as u32 - 1
        };
        Self { blocks: (0..=1 << INDEX_BITS).map(holding).collect(), v4, v6: ranges(v6, u128::MAX) }
    }

    #[inline]
    pub(crate) fn get(&self, address: IpAddr) -> u32 {
        match address {
            IpAddr::V4(address) => {
                let (bits, block) =
                    (address.to_bits(), (address.to_bits() >> (32 - INDEX_BITS)) as usize);
                let near = &self.v4[self.blocks[block] as usize..=self.blocks[block + 1] as usize];
                near[near.partition_point(|range| range.0 <= bits) - 1].1
            }
            IpAddr::V6(address) => {
                self.v6[self.v6.partition_point(|range| range.0 <= address.to_bits()) - 1].1
            }
        }
    }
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
                prop_assert_eq!(table.get(address), longest.map_or(0, |prefix| prefix.1));
            }
        }
    }
}
