//! Plans against brute force and an independent account of cost and spending.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use measurement::Rate;
use planner::{
    Budget, Error, Granularity, Method, Objective, Plan, Problem, RateGrid, Settings, Status,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const LINKS: usize = 4;

#[derive(Clone, Debug)]
struct Flow {
    volume: f64,
    route: Vec<(usize, f64)>,
    coefficient: f64,
    noise: f64,
}

#[derive(Clone, Debug)]
struct Case {
    flows: Vec<Flow>,
    own_budget: Option<f64>,
    settings: Settings,
}

type Rates = Vec<Vec<f64>>;

impl Case {
    fn problem(&self) -> Problem {
        let mut problem = Problem::new(LINKS);
        for (j, flow) in self.flows.iter().enumerate() {
            problem.add_flow(flow.volume, flow.route.clone()).unwrap();
            problem.set_dynamics(j, flow.coefficient, flow.noise).unwrap();
        }
        if let Some(budget) = self.own_budget {
            problem.set_link_budget(0, budget).unwrap();
        }
        problem
    }

    fn solve(&self) -> Plan {
        self.problem().solve(&self.settings).unwrap()
    }

    fn rates(&self, plan: &Plan) -> Rates {
        (0..self.flows.len())
            .map(|j| plan.rates(j).iter().map(|rate| rate.get()).collect())
            .collect()
    }

    fn cost(&self, rates: &Rates) -> f64 {
        let cost = |(flow, rates): (&Flow, &Vec<f64>)| {
            let precision: f64 =
                flow.route.iter().zip(rates).map(|((_, r), u)| r * u / (1.0 - r * u)).sum();
            let riccati = |posterior: f64, _| {
                1.0 / (1.0 / (flow.coefficient.powi(2) * posterior + flow.noise.max(flow.volume))
                    + precision / flow.volume)
            };
            match self.settings.objective {
                Objective::Absolute => flow.volume / precision,
                Objective::Relative => 1.0 / flow.volume / precision,
                Objective::Balanced => 1.0 / precision,
                _ => (0..300).fold(0.0, riccati),
            }
        };
        self.flows.iter().zip(rates).map(cost).sum()
    }

    /// The largest ratio of spending to a limit.
    fn pressure(&self, rates: &Rates) -> f64 {
        let (limit, total) = match self.settings.budget {
            Budget::RateSum(limit) | Budget::Packets(limit) => (limit, f64::INFINITY),
            Budget::TotalPackets(total) => (f64::INFINITY, total),
            _ => (f64::INFINITY, f64::INFINITY),
        };
        let mut spent = [0.0; LINKS];
        for (flow, rates) in self.flows.iter().zip(rates) {
            for (&(link, share), rate) in flow.route.iter().zip(rates) {
                let by_rate = matches!(self.settings.budget, Budget::RateSum(_));
                spent[link] += if by_rate { *rate } else { rate * share * flow.volume };
            }
        }
        let links =
            (0..LINKS).map(|l| spent[l] / self.own_budget.filter(|_| l == 0).unwrap_or(limit));
        let caps = rates.iter().flatten().map(|rate| rate / self.settings.max_rate.get());
        links.chain(caps).fold(spent.iter().sum::<f64>() / total, f64::max)
    }
}

fn flows(most: usize) -> impl Strategy<Value = Vec<Flow>> {
    let route = prop::collection::btree_map(
        0..LINKS,
        prop::sample::select(&[1.0, 1.0, 1.0, 0.5][..]),
        1..=3,
    );
    let flow = (2.0..5.0f64, route, 0.0..0.95f64, 0.5..2.0f64).prop_map(
        |(size, route, coefficient, noise)| Flow {
            volume: 10f64.powf(size),
            route: route.into_iter().collect(),
            coefficient,
            noise: 10f64.powf(size * noise),
        },
    );
    prop::collection::vec(flow, 1..=most)
}

fn with_budget(budget: Budget) -> Settings {
    let mut settings = Settings::default();
    settings.budget = budget;
    settings
}

fn cases() -> impl Strategy<Value = Case> {
    let objective = prop::sample::select(
        &[Objective::Absolute, Objective::Relative, Objective::Balanced, Objective::Filtered][..],
    );
    let per = prop::sample::select(&[Granularity::Flow, Granularity::Interface][..]);
    let cap = prop::sample::select(&[1.0, 1.0, 0.3, 0.01][..]);
    (flows(7), 0..3, -3.0..0.5f64, prop::option::of(0.01..2.0f64), objective, per, cap).prop_map(
        |(flows, kind, size, own, objective, per, cap)| {
            let amount = 10f64.powf(size) * if kind == 0 { 1.0 } else { 1e4 };
            let mut settings =
                with_budget(
                    [Budget::RateSum, Budget::Packets, Budget::TotalPackets][kind as usize](amount)
                );
            (settings.objective, settings.per, settings.max_rate) =
                (objective, per, Rate::new(cap).unwrap());
            Case { flows, own_budget: own.map(|own| own * amount), settings }
        },
    )
}

#[test]
fn balanced_rates_go_as_one_over_the_root_of_the_volume() {
    for per in [Granularity::Flow, Granularity::Interface] {
        let mut problem = Problem::new(3);
        for (link, volume) in [1e6, 4e6, 100e6].into_iter().enumerate() {
            problem.add_flow(volume, [(link, 1.0)]).unwrap();
        }
        let settings =
            with_budget(Budget::TotalPackets(1300.0)).with_objective(Objective::Balanced);
        let plan = problem.solve(&settings.with_per(per)).unwrap();
        for (flow, expected) in [1e-4, 0.5e-4, 0.1e-4].into_iter().enumerate() {
            assert!((plan.rates(flow)[0].get() / expected - 1.0).abs() < 0.01);
        }
    }
}

#[test]
fn a_flow_that_a_counter_pins_down_gets_few_samples() {
    let mut problem = Problem::new(2);
    for link in [0, 1, 1, 1] {
        problem.add_flow(1e7, [(link, 1.0)]).unwrap();
    }
    let mut settings =
        with_budget(Budget::TotalPackets(4000.0)).with_objective(Objective::Balanced);
    settings.with_counters = true;
    let plan = problem.solve(&settings).unwrap();
    let [alone, shared] = [0, 1].map(|flow| plan.rates(flow)[0].get());
    assert!(0.0 < alone && alone < shared / 3.0, "{alone} and {shared}");
    assert!((plan.sampled_packets() / 4000.0 - 1.0).abs() < 1e-3);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(16), ..ProptestConfig::default() })]

    /// Large problems have a solver of their own. Copies of a small problem tie it to the other one.
    #[test]
    fn copies_of_a_problem_cost_as_much_each(flows in flows(7), own in prop::option::of(0.05..1.0f64), is_rounded: bool) {
        const COPIES: usize = 21_000;
        let packets = 1e-4 * flows.iter().map(|flow| flow.volume).sum::<f64>();
        let case = |times: usize| {
            let copies = (times / flows.len()).max(1);
            let budget = packets * copies as f64;
            let settings = with_budget(Budget::TotalPackets(budget))
                .with_objective(Objective::Relative)
                .with_per(Granularity::Interface)
                .with_rates(if is_rounded { RateGrid::OneInN } else { RateGrid::Any });
            let flows = flows.iter().cycle().take(copies * flows.len()).cloned().collect();
            (Case { flows, own_budget: own.map(|own| own * budget), settings }, copies as f64)
        };
        let (small, (large, copies)) = (case(1).0.solve(), case(COPIES));
        let plan = large.solve();
        let rates = large.rates(&plan);
        prop_assert!(large.pressure(&rates) <= 1.0 + 1e-9);
        prop_assert!(plan.lower_bound / copies <= small.cost * (1.0 + 1e-9));
        prop_assert!(large.cost(&rates) / copies <= small.cost * 1.002, "{} and {}", plan.cost / copies, small.cost);
    }
}

#[test]
fn a_warm_start_under_rate_caps_does_not_circle() {
    let flow = |volume: f64, route: &[(usize, f64)]| Flow {
        volume,
        route: route.to_vec(),
        coefficient: 0.0,
        noise: volume.sqrt(),
    };
    let (both, half) = ([(1, 1.0), (3, 1.0)], [(1, 1.0), (3, 0.5)]);
    let flows = vec![
        flow(9906.371542020039, &both),
        flow(14020.556897052307, &[(0, 1.0)]),
        flow(455.4817497511868, &both),
        flow(26004.452651386382, &half),
        flow(8251.324422971162, &[(2, 1.0)]),
    ];
    let mut settings = Settings::default();
    (settings.budget, settings.objective) =
        (Budget::TotalPackets(435.4509944252817), Objective::Relative);
    (settings.per, settings.max_rate) = (Granularity::Interface, Rate::new(0.01).unwrap());
    let mut case = Case { flows, own_budget: None, settings };
    let cold = case.solve();
    case.flows[0].volume *= 1.5;
    let warm = case.problem().solve_with(&case.settings, Some(&cold), &mut |_| ()).unwrap();
    assert!(warm.gap() < 0.025, "{}", warm.gap());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn budgets_hold_and_the_cost_is_as_stated(mut case in cases(), grid in 0..3usize, naive: bool) {
        case.settings.rates = [RateGrid::Any, RateGrid::OneInN, RateGrid::PowersOfTwo][grid];
        case.settings.method = if naive { Method::Naive } else { Method::Fast };
        let plan = case.solve();
        let rates = case.rates(&plan);
        prop_assert!(case.pressure(&rates) <= 1.0 + 1e-9);
        prop_assert!((case.cost(&rates) - plan.cost).abs() <= 1e-6 * plan.cost);
        prop_assert!(plan.lower_bound <= plan.cost);
        for one_in in rates.iter().flatten().filter(|&&rate| rate > 0.0).map(|rate| 1.0 / rate) {
            let whole = [0.0, one_in, one_in.log2()][grid];
            prop_assert!((whole - whole.round()).abs() <= 1e-12 * whole);
        }
    }

    #[test]
    fn no_feasible_plan_is_below_the_bound(case in cases(), noise in prop::collection::vec(-1.0..1.0f64, 200)) {
        let plan = case.solve();
        for (trial, noise) in noise.windows(50).enumerate() {
            let mut rates = case.rates(&plan);
            let (typical, size) = (rates.iter().flatten().copied().fold(0.0, f64::max), 0.5f64.powi(trial as i32 % 10));
            for (j, flow) in case.flows.iter().enumerate() {
                for (rate, &(link, _)) in rates[j].iter_mut().zip(&flow.route) {
                    let dial = if case.settings.per == Granularity::Flow { j * LINKS + link } else { link };
                    *rate = (*rate + size * noise[dial] * (*rate + 0.1 * typical)).max(1e-12);
                }
            }
            let pressure = case.pressure(&rates) * (1.0 + 1e-12);
            rates.iter_mut().flatten().for_each(|rate| *rate /= pressure);
            prop_assert!(plan.lower_bound <= case.cost(&rates) * (1.0 + 1e-7));
        }
    }

    #[test]
    fn more_budget_never_costs_more_beyond_the_gap(case in cases(), factor in 1.0..3.0f64) {
        let mut richer = case.clone();
        if let Budget::RateSum(b) | Budget::Packets(b) | Budget::TotalPackets(b) = &mut richer.settings.budget {
            *b *= factor;
        }
        prop_assert!(richer.solve().lower_bound <= case.solve().cost * (1.0 + 1e-7));
    }

    #[test]
    fn at_low_rates_the_gap_is_small_from_a_cold_or_warm_start(mut case in cases()) {
        // Pooling three links at this rate overstates their precision by 2%.
        case.settings.max_rate = Rate::new(0.01).unwrap();
        let cold = case.solve();
        prop_assert!(cold.gap() < 0.025, "gap {}", cold.gap());
        case.flows[0].volume *= 1.5;
        let warm = case.problem().solve_with(&case.settings, Some(&cold), &mut |_| ()).unwrap();
        prop_assert!(warm.gap() < 0.025 && case.pressure(&case.rates(&warm)) <= 1.0 + 1e-9);
    }

    #[test]
    fn tiny_cases_match_brute_force(volumes in prop::array::uniform3(1.0..100.0f64), budget in 0.05..0.9f64) {
        // Two flows share two links, and a third needs the first.
        let flow = |j: usize, links: &[usize]| Flow {
            volume: volumes[j], route: links.iter().map(|&link| (link, 1.0)).collect(), coefficient: 0.0, noise: 0.0,
        };
        let mut settings = with_budget(Budget::RateSum(budget));
        (settings.method, settings.gap) = (Method::Exact, 1e-6);
        let case = Case { flows: vec![flow(0, &[0, 1]), flow(1, &[0, 1]), flow(2, &[0])], own_budget: None, settings };
        let part = |steps: usize| budget * steps as f64 / 40.0;
        let grid = (0..41 * 41 * 41).map(|i| (i / 1681, i / 41 % 41, i % 41)).filter(|(a, b, _)| a + b < 40);
        let brute = grid
            .map(|(a, b, c)| case.cost(&vec![vec![part(a), part(c)], vec![part(b), part(40 - c)], vec![part(40 - a - b)]]))
            .fold(f64::INFINITY, f64::min);
        let plan = case.solve();
        prop_assert_eq!(plan.status, Status::Optimal);
        prop_assert!(plan.cost <= brute * (1.0 + 2e-6) && plan.cost >= brute * 0.99);
    }

    #[test]
    fn a_target_error_finds_the_least_budget(flows in flows(7), target in 0.02..0.5f64) {
        let mut settings = with_budget(Budget::TargetError(target));
        settings.objective = Objective::Relative;
        let flows = flows.into_iter().map(|flow| Flow { volume: 1e3 * flow.volume, ..flow }).collect();
        let mut case = Case { flows, own_budget: None, settings };
        let error = |case: &Case, plan: &Plan| (case.cost(&case.rates(plan)) / case.flows.len() as f64).sqrt();
        let plan = case.solve();
        prop_assert!(error(&case, &plan) <= target * (1.0 + 1e-9));
        case.settings.budget = Budget::TotalPackets(0.999 * plan.sampled_packets());
        prop_assert!(error(&case, &case.solve()) > target);
    }
}

fn chain() -> Problem {
    let mut problem = Problem::new(3);
    problem.add_flow(1e6, [(0, 1.0), (1, 1.0)]).unwrap();
    problem.add_flow(4e6, [(0, 1.0)]).unwrap();
    problem.add_flow(1e3, [(2, 1.0)]).unwrap();
    problem
}

#[test]
fn naive_splits_each_budget_evenly() {
    let mut settings = Settings::default();
    settings.method = Method::Naive;
    let plan = chain().solve(&settings).unwrap();
    assert!(
        (plan.rates(0)[0].get() - 0.1).abs() < 1e-12
            && (plan.rates(0)[1].get() - 0.2).abs() < 1e-12
    );
    assert!(plan.lower_bound > 0.0 && plan.status == Status::Feasible);
}

#[test]
fn a_flow_that_no_link_can_sample_is_named() {
    let mut problem = chain();
    problem.set_link_budget(2, 0.0).unwrap();
    problem.add_flow(5.0, []).unwrap();
    let plan = problem.solve(&Settings::default()).unwrap();
    assert_eq!((&plan.unobservable, plan.worst_flows(9)), (&vec![2, 3], vec![0, 1]));
    assert_eq!(serde_json::from_str::<Plan>(&serde_json::to_string(&plan).unwrap()).unwrap(), plan);
    assert!((plan.cost / 2e7 - 1.0).abs() < 1e-9);
}

#[test]
fn tied_links_share_a_rate_and_redundant_ones_are_off() {
    let mut settings = with_budget(Budget::TotalPackets(1000.0));
    settings.per = Granularity::Interface;
    let mut problem = chain();
    assert_eq!(problem.solve(&settings).unwrap().link_rates.unwrap()[1], Rate::ZERO);
    problem.tie(1, 2).unwrap();
    let rates = problem.solve(&settings).unwrap().link_rates.unwrap();
    assert!(rates[1] == rates[2] && rates[1] > Rate::ZERO);
    assert!(matches!(problem.solve(&Settings::default()), Err(Error::Combination(_))));
}

#[test]
fn a_lowest_rate_is_paid_for_by_other_flows() {
    let mut settings = with_budget(Budget::TotalPackets(600.0));
    (settings.objective, settings.min_rate) = (Objective::Relative, Rate::new(1e-4).unwrap());
    let plan = chain().solve(&settings).unwrap();
    assert!(plan.rates(1)[0].get() == 1e-4 && plan.sampled_packets() <= 600.0 * (1.0 + 1e-9));
    settings.budget = Budget::TotalPackets(400.0);
    assert_eq!(chain().solve(&settings), Err(Error::BudgetBelowMinRate));
}

#[test]
fn senseless_requests_are_refused() {
    let refusal = |change: fn(&mut Settings)| {
        let mut settings = Settings::default();
        change(&mut settings);
        chain().solve(&settings).unwrap_err()
    };
    assert!(matches!(refusal(|s| s.budget = Budget::Packets(f64::NAN)), Error::Value { .. }));
    assert!(matches!(refusal(|s| s.objective = Objective::Filtered), Error::Combination(_)));
    assert!(matches!(
        refusal(|s| (s.method, s.per) = (Method::Exact, Granularity::Interface)),
        Error::Combination(_)
    ));
    let out_of_reach =
        refusal(|s| (s.budget, s.max_rate) = (Budget::TargetError(1e-6), Rate::new(0.01).unwrap()));
    assert!(matches!(out_of_reach, Error::TargetOutOfReach { .. }));
    assert_eq!(chain().add_flow(1.0, [(1, 1.0), (1, 1.0)]), Err(Error::RepeatedLink(1)));
}

#[test]
fn out_of_time_the_exact_method_returns_the_fast_plan() {
    let mut problem = Problem::new(2);
    problem.add_flow(1.0, [(0, 1.0), (1, 1.0)]).unwrap();
    let mut settings = Settings::default();
    (settings.method, settings.time_limit) = (Method::Exact, Duration::ZERO);
    let plan = problem.solve(&settings).unwrap();
    // Both links at 0.2 give 2; the relaxation pools them into 0.4, which gives 1.5.
    assert_eq!(plan.status, Status::TimeLimit);
    assert!((plan.cost - 2.0).abs() < 1e-9 && (plan.lower_bound - 1.5).abs() < 1e-6);
}
