//! Big-endian numbers and addresses. Reading past the end gives `None`.

use std::net::IpAddr;

#[inline]
pub(crate) fn half(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

#[inline]
pub(crate) fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// A number of one to eight bytes, as reduced-size encoding allows.
#[inline(always)]
pub(crate) fn number(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

/// An address of 4 or 16 bytes.
#[inline(always)]
pub(crate) fn address(bytes: &[u8]) -> Option<IpAddr> {
    match *bytes {
        [a, b, c, d] => Some([a, b, c, d].into()),
        _ => Some(IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?).to_canonical()),
    }
}

/// Exporters pad with zeros, or with up to three bytes of anything.
pub(crate) fn is_padding(bytes: &[u8]) -> bool {
    bytes.len() < 4 || bytes.iter().all(|&byte| byte == 0)
}

/// Reads from the front of a slice.
#[derive(Clone, Copy)]
pub(crate) struct Cursor<'a>(pub(crate) &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub(crate) fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    #[inline]
    pub(crate) fn half(&mut self) -> Option<u16> {
        half(self.take(2)?, 0)
    }

    #[inline]
    pub(crate) fn word(&mut self) -> Option<u32> {
        word(self.take(4)?, 0)
    }
}
