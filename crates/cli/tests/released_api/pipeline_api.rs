use pipeline::{
    Calibration, Count, Counter, Error, Estimate, Estimator, EstimatorSettings, Evaluation,
    EvaluationSettings, Filter, FlowRole, FlowTrace, Interval, LinkRules, Method, Observations,
    Outlook, Planner, SamplingRates, Score, SlotEstimates, State, Surprise, Surprises, Traffic,
    UnixTime, evaluate, simulate, sweep_budgets,
};

use crate::*;

const _: &[Method] = Method::ALL;

functions! {
    [] Calibration::fit => (history: &Traffic) -> Result<Calibration, Error>;
    ['s] SlotEstimates::largest => (this: &'s SlotEstimates, network: &topology::Network) -> Vec<(topology::FlowId, &'s Estimate)>;
    ['a] Estimator::new => (network: &'a topology::Network, history: Option<&Traffic>, settings: EstimatorSettings) -> Result<Estimator<'a>, Error>;
    ['a] Estimator::resume => (network: &'a topology::Network, history: Option<&Traffic>, settings: EstimatorSettings, state: State) -> Result<Estimator<'a>, Error>;
    ['a] Estimator::state => (this: &Estimator<'a>) -> State;
    ['a] Estimator::last_slot => (this: &Estimator<'a>) -> Option<UnixTime>;
    ['a] Estimator::slot_seconds => (this: &Estimator<'a>) -> Option<i64>;
    ['a] Estimator::assume_slot_seconds => (this: &mut Estimator<'a>, seconds: i64) -> ();
    ['a] Estimator::outlook => (this: &Estimator<'a>) -> Outlook;
    ['a] Estimator::next_missing => (this: &Estimator<'a>, time: UnixTime) -> Option<UnixTime>;
    ['a] Estimator::step => (this: &mut Estimator<'a>, observations: &Observations) -> Result<SlotEstimates, Error>;
    ['s] Evaluation::score => (this: &'s Evaluation, method: Method) -> Option<&'s Score>;
    [] Method::name => (this: Method) -> &'static str;
    [] evaluate => (network: &topology::Network, traffic: &Traffic, settings: &EvaluationSettings, progress: &mut dyn FnMut(f64)) -> Result<Evaluation, Error>;
    [] sweep_budgets => (network: &topology::Network, traffic: &Traffic, settings: &EvaluationSettings, budget: planner::Budget, progress: &mut dyn FnMut(f64)) -> Result<Vec<Evaluation>, Error>;
    [] Count::new => (link: topology::LinkId, flow: topology::FlowId, sampled: f64, rate: measurement::Rate) -> Count;
    [] Observations::new => (time: UnixTime) -> Observations;
    [] Observations::sampled_packets => (this: &Observations) -> f64;
    [] SamplingRates::new => () -> SamplingRates;
    [] SamplingRates::from_plan => (network: &topology::Network, plan: &planner::Plan) -> SamplingRates;
    [] SamplingRates::set => (this: &mut SamplingRates, link: topology::LinkId, flow: Option<topology::FlowId>, rate: measurement::Rate) -> ();
    [] SamplingRates::rate => (this: &SamplingRates, link: topology::LinkId, flow: topology::FlowId) -> measurement::Rate;
    [] SamplingRates::rows => (this: &SamplingRates, network: &topology::Network) -> Vec<(topology::LinkId, Option<topology::FlowId>, measurement::Rate)>;
    [] SamplingRates::is_per_flow => (this: &SamplingRates, link: topology::LinkId, flows: &[topology::FlowId]) -> bool;
    [] SamplingRates::interface_rate => (this: &SamplingRates, link: topology::LinkId) -> Option<measurement::Rate>;
    [] simulate => (network: &topology::Network, rates: &SamplingRates, time: UnixTime, volumes: impl ExactSizeIterator<Item = Option<f64>>, seed: u64) -> Result<Observations, Error>;
    [] Outlook::steady => (means: Vec<Option<f64>>) -> Outlook;
    [] Planner::new => (network: &topology::Network, rules: &LinkRules, settings: planner::Settings) -> Result<Planner, Error>;
    [] Planner::set_models => (this: &mut Planner, calibration: &Calibration) -> Result<(), Error>;
    [] Planner::plan => (this: &mut Planner, outlook: &Outlook, progress: &mut dyn FnMut(planner::Progress)) -> Result<planner::Plan, Error>;
    [] Planner::replan => (this: &mut Planner, outlook: &Outlook, previous: &planner::Plan) -> Result<planner::Plan, Error>;
    [] FlowRole::label => (this: FlowRole) -> &'static str;
    [] State::filter => (this: &State) -> Filter;
    [] State::slot_seconds => (this: &State) -> Option<i64>;
    [] State::flows_outside => (this: &State, network: &topology::Network) -> (usize, usize);
    [] Surprises::new => (most: usize) -> Surprises;
    [] Surprises::add => (this: &mut Surprises, network: &topology::Network, slot: &SlotEstimates) -> ();
    ['s] Surprises::largest => (this: &'s Surprises) -> &'s [Surprise];
    [] Traffic::new => (flows: usize) -> Traffic;
    [] Traffic::push => (this: &mut Traffic, time: UnixTime, volumes: impl IntoIterator<Item = Option<f64>>) -> Result<(), Error>;
    [] Traffic::len => (this: &Traffic) -> usize;
    [] Traffic::is_empty => (this: &Traffic) -> bool;
    ['s] Traffic::times => (this: &'s Traffic) -> &'s [UnixTime];
    [] Traffic::slot_seconds => (this: &Traffic) -> Option<i64>;
    [] Traffic::slot => (this: &Traffic, slot: usize) -> impl ExactSizeIterator<Item = Option<f64>> + Clone;
    [] Traffic::flow => (this: &Traffic, flow: usize) -> impl Iterator<Item = Option<f64>> + Clone;
    [] Traffic::means => (this: &Traffic) -> Vec<Option<f64>>;
    [] Traffic::split => (this: &Traffic, slots: usize) -> (Traffic, Traffic);
    [] identity => (value: UnixTime) -> i64;
}

structs! {
    open Calibration { models: Vec<statespace::Ar1>, volumes: Vec<f64> }
    open Estimate { packets: Interval, bits_per_second: Option<Interval>, surprise: Option<f64> }
    closed Interval { value: f64, low: f64, high: f64 }
    open SlotEstimates { time: UnixTime, flows: Vec<Option<Estimate>>, rejected: Vec<kalman::Rejected> }
    open EstimatorSettings { filter: Filter, recalibrate: Option<NonZeroUsize>, slot_seconds: Option<i64> }
    open Evaluation { methods: Vec<Score>, plan: planner::Plan, times: Vec<UnixTime> }
    open EvaluationSettings { planner: planner::Settings, rules: LinkRules, train: usize, seed: u64, runs: NonZeroUsize, fixed_plan: bool, recalibrate: Option<NonZeroUsize>, methods: Vec<Method> }
    open Count { link: topology::LinkId, flow: topology::FlowId, sampled: f64, rate: measurement::Rate, bytes: Option<f64> }
    closed Counter { link: topology::LinkId, packets: f64 }
    open Observations { time: UnixTime, counts: Vec<Count>, counters: Vec<Counter> }
    open LinkRules { budgets: Vec<(topology::LinkId, f64)>, ties: Vec<(topology::LinkId, topology::LinkId)> }
    open Outlook { expected: Vec<Option<f64>>, typical: Vec<Option<f64>>, reliance: Vec<f64> }
    open FlowTrace { flow: String, role: FlowRole, links: usize, mean: f64, rmse: f64, slots: Vec<(Option<f64>, Interval)> }
    open Score { name: Method, rmse: f64, rmse_spread: Option<f64>, relative_error: f64, coverage: Option<f64>, sampled_packets: f64, rmse_by_slot: Vec<Option<f64>>, flows: Vec<FlowTrace> }
    open Surprise { time: UnixTime, flow: topology::FlowId, packets: Interval, deviations: f64 }
}

enums! {
    open Error {
        Model { 0: statespace::Error },
        Planner { 0: planner::Error },
        Filter { 0: kalman::Error },
        Length { expected: usize, found: usize },
        Volume { 0: f64 },
        SlotOrder { time: UnixTime, last: UnixTime },
        UnevenSlots { step: i64, length: i64 },
        NoTruth { train: usize, slots: usize },
        NoHistory {},
        OffRoute {},
        Combination { 0: &'static str }
    }
    open Method {
        Naive {}, Paper {}, Unfiltered {}, Adaptive {}, Counters {}, Uniform {}, CountersOnly {}, Tomogravity {}
    }
    open Filter {
        Adaptive {}, Paper {}, None {}
    }
    open FlowRole {
        Large {}, LongSmall {}, ShortSmall {}
    }
}

traits! {
    Calibration: [Send + Sync + Clone + Debug + PartialEq + Serialize + DeserializeOwned];
    Error: [Send + Sync + Clone + Debug + PartialEq + std::error::Error + Display + From<statespace::Error> + From<planner::Error> + From<kalman::Error>];
    Estimate: [Send + Sync + Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned];
    Interval: [Send + Sync + Clone + Copy + Debug + Default + PartialEq + Serialize + DeserializeOwned];
    SlotEstimates: [Send + Sync + Clone + Debug + PartialEq];
    Estimator<'static>: [Send + Sync + Clone + Debug];
    EstimatorSettings: [Send + Sync + Clone + Debug + Default + PartialEq];
    Evaluation: [Send + Sync + Clone + Debug + PartialEq + Serialize + DeserializeOwned];
    EvaluationSettings: [Send + Sync + Clone + Debug + PartialEq + Default];
    Method: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq + PartialOrd + Ord + Serialize + DeserializeOwned];
    Filter: [Send + Sync + Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + DeserializeOwned];
    Count: [Send + Sync + Clone + Copy + Debug + PartialEq];
    Counter: [Send + Sync + Clone + Copy + Debug + PartialEq];
    Observations: [Send + Sync + Clone + Debug + PartialEq];
    SamplingRates: [Send + Sync + Clone + Debug + Default + PartialEq];
    LinkRules: [Send + Sync + Clone + Debug + Default + PartialEq];
    Outlook: [Send + Sync + Clone + Debug + PartialEq];
    Planner: [Send + Sync + Clone + Debug];
    FlowRole: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq + Serialize + DeserializeOwned];
    FlowTrace: [Send + Sync + Clone + Debug + PartialEq + Serialize + DeserializeOwned];
    Score: [Send + Sync + Clone + Debug + PartialEq + Serialize + DeserializeOwned];
    State: [Send + Sync + Clone + Debug + PartialEq + Serialize + DeserializeOwned];
    Surprise: [Send + Sync + Clone + Copy + Debug + PartialEq];
    Surprises: [Send + Sync + Clone + Debug];
    Traffic: [Send + Sync + Clone + Debug + PartialEq];
}
