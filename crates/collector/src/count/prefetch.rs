//! Asking for memory before it is needed.

/// Starts to bring a value into the cache. Lookups in large tables wait mostly for memory.
#[inline(always)]
pub(super) fn prefetch<T>(value: Option<&T>) {
    #[cfg(target_arch = "x86_64")]
    value.into_iter().for_each(safe_arch::prefetch_t0);
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}
