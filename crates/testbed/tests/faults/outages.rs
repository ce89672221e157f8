use estimator::{FindingKind, Observations, SamplingRates, Traffic};
use testbed::{Conditions, simulate};
use topology::Network;

use crate::support::*;

const DURING: std::ops::Range<usize> = 20..30;

/// Forty slots, in ten of which these links are down.
fn with_outage(
    network: &Network,
    truth: &Traffic,
    rates: &SamplingRates,
    down: &[&str],
) -> Vec<Observations> {
    let weights: Vec<_> = down.iter().map(|name| (link(network, name), f64::INFINITY)).collect();
    let rerouted = network.with_detours(&network.detours(&weights).unwrap());
    let slot = |slot: usize| {
        let routes = if DURING.contains(&slot) { &rerouted } else { network };
        let mut seen = simulate(routes, rates, truth.times()[slot], truth.slot(slot), 1).unwrap();
        // A collector writes 0 for each flow that should be on a link and is not.
        for flow in network.flow_ids() {
            let left = network.route(flow).iter().filter(|c| routes.share(c.link, flow) == 0.0);
            let zeros =
                left.map(|c| estimator::Count::new(c.link, flow, 0.0, rates.rate(c.link, flow)));
            seen.counts.extend(zeros.filter(|count| count.rate.get() > 0.0));
        }
        seen
    };
    (0..truth.len()).map(slot).collect()
}

fn reported(network: &Network, run: &Run) -> Vec<(FindingKind, String, i64, Option<i64>)> {
    let name = |link| network.topology().link(link).name.clone();
    let mut found: Vec<_> = run
        .findings
        .iter()
        .map(|f| (f.kind, name(f.link), f.from / SLOT, f.until.map(|t| t / SLOT)))
        .collect();
    found.sort();
    found
}

fn all_down(links: &[&str]) -> Vec<(FindingKind, String, i64, Option<i64>)> {
    let mut wanted: Vec<_> =
        links.iter().map(|&name| (FindingKind::LinkDown, name.to_owned(), 20, Some(30))).collect();
    wanted.sort();
    wanted
}

#[test]
fn failed_links_are_named_and_counters_still_help() {
    for down in [&["AD", "DA"][..], &["AD", "DA", "BC", "CB"], &["AB", "BA", "AD", "DA"]] {
        for (has_edges, placement) in
            [(true, Placement::First), (true, Placement::Inner), (false, Placement::Inner)]
        {
            let network = ring(has_edges);
            let (truth, rates) = (traffic(&network, 40, 2), rates(&network, placement, 1000.0));
            let run = Run::new(&network, &with_outage(&network, &truth, &rates, down));
            assert_eq!(reported(&network, &run), all_down(down), "{has_edges} {placement:?}");
            let healthy =
                Run::new(&network, &without_counters(&with_outage(&network, &truth, &rates, &[])));
            let ((error, coverage), (usual, _)) =
                (run.score(&truth, DURING), healthy.score(&truth, DURING));
            assert!(
                error < usual && coverage > 0.88,
                "{down:?} {placement:?}: {error} beside {usual}, {coverage}"
            );
        }
    }
}

#[test]
fn off_route_samples_show_a_failure_where_there_are_no_counters() {
    let network = ring(false);
    let (truth, rates) = (traffic(&network, 40, 2), rates(&network, Placement::Inner, 1000.0));
    let run =
        |down| Run::new(&network, &without_counters(&with_outage(&network, &truth, &rates, down)));
    let failed = run(&["AD", "DA"]);
    assert_eq!(reported(&network, &failed), all_down(&["AD", "DA"]));
    assert!(failed.score(&truth, DURING).0 < 1.3 * run(&[]).score(&truth, DURING).0);
}

#[test]
fn zeros_on_a_link_that_flows_have_left_do_not_shrink_them() {
    let network = ring(false);
    let (truth, rates) = (traffic(&network, 40, 2), rates(&network, Placement::Inner, 1000.0));
    let mut seen = without_counters(&with_outage(&network, &truth, &rates, &["AD", "DA"]));
    seen.iter_mut()
        .for_each(|slot| slot.counts.retain(|count| network.share(count.link, count.flow) > 0.0));
    let run = Run::new(&network, &seen);
    let flow = network.flow_id(network.topology().flow("A->D").unwrap()).unwrap().index();
    for slot in DURING {
        let (packets, volume) = (
            run.slots[slot].flows[flow].unwrap().packets,
            truth.flow(flow).nth(slot).unwrap().unwrap(),
        );
        assert!(
            packets.value > 0.5 * volume && packets.low < volume && volume < packets.high,
            "{packets:?} for {volume}"
        );
    }
}

#[test]
fn a_router_that_fails_takes_its_own_flows_with_it() {
    let network = ring(true);
    let (usual, down) = (traffic(&network, 40, 2), ["AB", "BA", "AD", "DA", "AF", "FA"]);
    let mut truth = Traffic::new(usual.flow_count());
    for slot in 0..usual.len() {
        let is_cut_off = |flow| DURING.contains(&slot) && network.flow_name(flow).contains('A');
        let volumes = network.flow_ids().zip(usual.slot(slot));
        truth
            .push(
                usual.times()[slot],
                volumes.map(|(flow, volume)| if is_cut_off(flow) { Some(0.0) } else { volume }),
            )
            .unwrap();
    }
    let mut seen = with_outage(&network, &truth, &rates(&network, Placement::First, 1000.0), &down);
    // It neither exports nor answers polls.
    let own = ["inA", "outA", "AB", "AD", "AF"].map(|name| link(&network, name));
    for slot in &mut seen[DURING] {
        slot.counts.retain(|count| !own.contains(&count.link));
        slot.counters.retain(|counter| !own.contains(&counter.link));
    }
    let run = Run::new(&network, &seen);
    assert_eq!(reported(&network, &run), all_down(&down));
    let ((error, coverage), (before, _)) = (run.score(&truth, DURING), run.score(&truth, 10..20));
    assert!(error < 2.0 * before && coverage > 0.88, "{error} beside {before}, {coverage}");
}

#[test]
fn a_failure_that_begins_and_ends_in_mid_slot_spoils_no_slot() {
    for placement in [Placement::First, Placement::Inner] {
        let network = ring(true);
        let (truth, rates) = (traffic(&network, 50, 4), rates(&network, placement, 1000.0));
        let run =
            Run::new(&network, &observe(&network, &truth, &rates, Conditions::DoubleFailure, 4));
        let found = reported(&network, &run);
        assert!(
            found.len() == 4
                && found
                    .iter()
                    .all(|f| f.0 == FindingKind::LinkDown && f.2 <= 21 && f.3 == Some(30)),
            "{found:?}"
        );
        for slot in [20, 30] {
            assert!(
                run.score(&truth, slot..slot + 1).1 > 0.8,
                "{placement:?} in slot {slot}: {:?}",
                run.score(&truth, slot..slot + 1)
            );
        }
    }
}
