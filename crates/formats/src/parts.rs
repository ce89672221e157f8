//! Rows for the parts of an edge link, summed into rows for the link.

use std::collections::BTreeMap;

use topology::{LinkId, Topology};

/// A row's value, and the part of its link that it is for, if any.
pub(crate) type PartRow<T> = (T, Option<usize>);

/// Sums the rows that share a key, whose first item is their link. A sum that lacks a part would
/// read low, so it is left out and its link noted in `incomplete`.
pub(crate) fn sum_parts<T, K: Ord>(
    rows: Vec<PartRow<T>>,
    topology: &Topology,
    key: impl Fn(&T) -> (LinkId, K),
    plus: impl Fn(&T, &T) -> T,
    incomplete: &mut Option<LinkId>,
) -> Vec<T> {
    if rows.iter().all(|row| row.1.is_none()) {
        return rows.into_iter().map(|row| row.0).collect();
    }
    let (mut wholes, mut sums) = (Vec::with_capacity(rows.len()), BTreeMap::<_, (T, usize)>::new());
    for (value, part) in rows {
        match part {
            None => wholes.push(value),
            Some(_) => {
                _ = sums
                    .entry(key(&value))
                    .and_modify(|sum| *sum = (plus(&sum.0, &value), sum.1 + 1))
                    .or_insert((value, 1))
            }
        }
    }
    // A row for the whole link holds over those of its parts.
    wholes.iter().for_each(|whole| _ = sums.remove(&key(whole)));
    for ((link, _), (sum, parts)) in sums {
        if parts == topology.link(link).parts.len() {
            wholes.push(sum);
        } else {
            incomplete.get_or_insert(link);
        }
    }
    wholes
}
