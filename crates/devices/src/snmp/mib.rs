//! The objects that are read, from SNMPv2-MIB, IF-MIB, IP-MIB and IEEE8023-LAG-MIB.

pub(super) type Object = &'static [u64];

pub(super) const UPTIME: Object = &[1, 3, 6, 1, 2, 1, 1, 3];

pub(super) const DESCRIPTION: Object = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 2];
pub(super) const TYPE: Object = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 3];
pub(super) const HARDWARE_ADDRESS: Object = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 6];
pub(super) const STATUS: Object = &[1, 3, 6, 1, 2, 1, 2, 2, 1, 8];
pub(super) const NAME: Object = &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 1];
pub(super) const DISCONTINUITY: Object = &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 19];
/// Indexed by the higher interface and then the lower.
pub(super) const STACK: Object = &[1, 3, 6, 1, 2, 1, 31, 1, 2, 1, 3];
/// The bundle that an interface is a member of.
pub(super) const BUNDLE: Object = &[1, 2, 840, 10006, 300, 43, 1, 2, 1, 1, 13];

/// Octets and unicast packets, in and then out, with 64 bits.
pub(super) const WIDE_COUNTERS: [[Object; 2]; 2] = [
    [&[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 6], &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 7]],
    [&[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 10], &[1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 11]],
];
/// The same with 32 bits.
pub(super) const NARROW_COUNTERS: [[Object; 2]; 2] = [
    [&[1, 3, 6, 1, 2, 1, 2, 2, 1, 10], &[1, 3, 6, 1, 2, 1, 2, 2, 1, 11]],
    [&[1, 3, 6, 1, 2, 1, 2, 2, 1, 16], &[1, 3, 6, 1, 2, 1, 2, 2, 1, 17]],
];

/// An IPv4 address's interface and netmask, in the older table.
pub(super) const V4_ADDRESS: [Object; 2] =
    [&[1, 3, 6, 1, 2, 1, 4, 20, 1, 2], &[1, 3, 6, 1, 2, 1, 4, 20, 1, 3]];
/// Any address's interface, and a pointer to its prefix whose last number is the length.
pub(super) const ADDRESS: [Object; 2] =
    [&[1, 3, 6, 1, 2, 1, 4, 34, 1, 3], &[1, 3, 6, 1, 2, 1, 4, 34, 1, 5]];
