//! A slot's counts, checked and combined by flow.

use kalman::Volume;
use measurement::{Combined, PacketSize, Rate};
use topology::Network;

use crate::filters::Filtered;
use crate::{Count, Error};

/// The sampled packets and bytes of a flow's counts that have bytes.
pub(crate) type Bytes = Option<(f64, f64)>;

/// A count may be off its flow's route, as after a failure, but only where some route could run.
pub(crate) fn check(network: &Network, counts: &[Count]) -> Result<(), Error> {
    for count in counts {
        let link = network.topology().link_at(count.link.index()).ok_or(Error::OffRoute)?;
        let flow = network.flow_at(count.flow.index()).ok_or(Error::OffRoute)?;
        let share = match network.share(link, flow) {
            0.0 if network.could_cross(link, flow) => 1.0,
            0.0 => return Err(Error::OffRoute),
            share => share,
        };
        Error::check_volume(
            count.rate.of_share(share).estimate(count.sampled).unwrap_or(count.sampled),
        )?;
        count.bytes.map(Error::check_volume).transpose()?;
    }
    Ok(())
}

/// Each flow's combined observation and bytes. A count's exposure is the factor from its stated
/// rate to the chance that it holds a given packet of the flow; with 0 it is left out.
pub(crate) fn combine(
    flows: usize,
    counts: &[Count],
    exposures: &[f64],
) -> (Vec<Combined>, Vec<Bytes>) {
    let (mut combined, mut bytes) = (vec![Combined::default(); flows], vec![None; flows]);
    for (count, &exposure) in counts.iter().zip(exposures).filter(|(_, exposure)| **exposure > 0.0)
    {
        let (flow, rate) = (count.flow.index(), count.rate.of_share(exposure.min(1.0)));
        // Rates beyond any sampler's would overflow a variance.
        let rate = if rate.get() < 1e-18 { Rate::ZERO } else { rate };
        // A sampler that counts packets twice is no more precise for it.
        combined[flow].add(count.sampled / exposure.max(1.0), rate);
        if let Some(more) = count.bytes {
            let sums: &mut (f64, f64) = bytes[flow].get_or_insert_default();
            *sums = (sums.0 + count.sampled, sums.1 + more);
        }
    }
    (combined, bytes)
}

/// Moves each flow's packet size on by a slot, and gives the flow's bytes if it has a size.
pub(crate) fn to_bytes(
    filtered: &[Filtered],
    sizes: &mut [Option<PacketSize>],
    bytes: &[Bytes],
) -> Vec<Option<Volume>> {
    let of_flow = |((filtered, size), bytes): ((&Filtered, &mut Option<PacketSize>), &Bytes)| {
        let (volume, _) = (*filtered)?;
        *size = size.or(bytes.map(|_| PacketSize::default()));
        let (size, (packets, bytes)) = (size.as_mut()?, bytes.unwrap_or_default());
        size.step(packets, bytes, volume.mean);
        Some(in_bytes(size, volume))
    };
    filtered.iter().zip(sizes).zip(bytes).map(of_flow).collect()
}

pub(crate) fn in_bytes(size: &PacketSize, packets: Volume) -> Volume {
    let (mean, variance) = size.bytes(packets.mean, packets.variance);
    Volume { mean, variance }
}

/// Passes what counters said of a flow's bytes on to its packets. `before` is `None` if the flow's
/// packet size is only assumed; then the same error in all sizes would move all packets.
pub(crate) fn carry_to_packets(
    flow: &mut Filtered,
    size: PacketSize,
    before: Option<Volume>,
    after: Option<Volume>,
) {
    let (mean_size, size_variance) = size.bytes(1.0, 0.0);
    match (flow.as_mut(), before, after) {
        (Some((packets, _)), Some(before), Some(after)) if before.variance > 0.0 => {
            let gain = packets.variance * mean_size / before.variance;
            packets.mean = (packets.mean + gain * (after.mean - before.mean)).max(0.0);
            packets.variance =
                (packets.variance - gain * gain * (before.variance - after.variance)).max(0.0);
        }
        (None, _, Some(after)) => {
            let mean = after.mean / mean_size;
            *flow = Some((
                Volume {
                    mean,
                    variance: (after.variance + mean * mean * size_variance) / mean_size.powi(2),
                },
                None,
            ));
        }
        _ => {}
    }
}
