use estimator::{Estimator, EstimatorSettings};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use testbed::Conditions;
use topology::strategies::networks;

use crate::support::*;

const SLOTS: usize = 80;
/// A fault is told from chance only once it stands out. Until then it may cost more than the
/// counters save, so the RMSE with them may be this many times that without.
const TOLERANCE: f64 = 1.1;

fn placements() -> impl Strategy<Value = Placement> {
    prop::sample::select(vec![Placement::First, Placement::Inner, Placement::PerFlow])
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, max_shrink_iters: 20, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn counters_never_make_the_result_worse(
        network in any::<bool>().prop_flat_map(|has_edges| networks(3..9, has_edges)),
        conditions in prop::sample::select(Conditions::ALL),
        placement in placements(),
        one_in in prop::sample::select(vec![300.0, 3000.0, 30_000.0]),
        seed in 0..1000u64,
    ) {
        let truth = traffic(&network, SLOTS, seed);
        let seen = observe(&network, &truth, &rates(&network, placement, one_in), conditions, seed);
        let (with, _) = Run::new(&network, &seen).score(&truth, 0..SLOTS);
        let (without, _) = Run::new(&network, &without_counters(&seen)).score(&truth, 0..SLOTS);
        prop_assert!(with <= TOLERANCE * without, "{with} with counters, and {without} without");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_run_that_is_saved_and_resumed_gives_the_same_estimates_and_findings(
        conditions in prop::sample::select(Conditions::ALL),
        placement in placements(),
        stop in 1..40usize,
    ) {
        let network = ring(true);
        let seen = observe(&network, &traffic(&network, 40, 3), &rates(&network, placement, 1000.0), conditions, 3);
        let settings = EstimatorSettings::default().with_slot_seconds(SLOT);
        let mut first = Estimator::new(&network, None, settings.clone()).unwrap();
        seen[..stop].iter().for_each(|slot| drop(first.step(slot).unwrap()));
        let saved = serde_json::to_string(&first.state()).unwrap();
        let mut second = Estimator::resume(&network, None, settings, serde_json::from_str(&saved).unwrap()).unwrap();
        for slot in &seen[stop..] {
            prop_assert_eq!(first.step(slot).unwrap(), second.step(slot).unwrap());
        }
    }
}
