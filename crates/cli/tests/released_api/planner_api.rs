use planner::{
    Budget, Error, Granularity, Method, Objective, Plan, Problem, Progress, RateGrid, Settings,
    Status, planning_volumes,
};

use crate::*;

functions! {
    ['s] Plan::rates => (this: &'s Plan, flow: usize) -> &'s [measurement::Rate];
    [] Plan::gap => (this: &Plan) -> f64;
    [] Plan::sampled_packets => (this: &Plan) -> f64;
    [] Plan::predicted_relative_error => (this: &Plan) -> f64;
    [] Plan::worst_flows => (this: &Plan, count: usize) -> Vec<usize>;
    [] Progress::gap => (this: &Progress) -> f64;
    [] Problem::new => (links: usize) -> Problem;
    [] Problem::add_flow => (this: &mut Problem, volume: f64, route: impl IntoIterator<Item = (usize, f64)>) -> Result<(), Error>;
    [] Problem::set_volume => (this: &mut Problem, flow: usize, volume: f64) -> Result<(), Error>;
    [] Problem::set_importance => (this: &mut Problem, flow: usize, importance: f64) -> Result<(), Error>;
    [] Problem::set_dynamics => (this: &mut Problem, flow: usize, coefficient: f64, noise_variance: f64) -> Result<(), Error>;
    [] Problem::set_link_budget => (this: &mut Problem, link: usize, budget: f64) -> Result<(), Error>;
    [] Problem::tie => (this: &mut Problem, first: usize, second: usize) -> Result<(), Error>;
    [] Problem::solve => (this: &Problem, settings: &Settings) -> Result<Plan, Error>;
    [] Problem::solve_with => (this: &Problem, settings: &Settings, previous: Option<&Plan>, progress: &mut dyn FnMut(Progress)) -> Result<Plan, Error>;
    [] Budget::scaled => (this: Budget, factor: f64) -> Budget;
    [] planning_volumes => (expected: &[Option<f64>]) -> Vec<f64>;
}

structs! {
    open Plan { cost: f64, lower_bound: f64, status: Status, nodes: u64, budget: Budget, link_packets: Vec<f64>, relative_errors: Vec<Option<f64>>, unobservable: Vec<usize>, link_rates: Option<Vec<measurement::Rate>> }
    open Progress { cost: f64, lower_bound: f64, nodes: u64 }
    open Settings { budget: Budget, objective: Objective, method: Method, per: Granularity, rates: RateGrid, max_rate: measurement::Rate, min_rate: measurement::Rate, gap: f64, time_limit: Duration }
}

enums! {
    open Error {
        Value { what: &'static str, value: f64, allowed: &'static str },
        UnknownLink { 0: usize },
        UnknownFlow { 0: usize },
        RepeatedLink { 0: usize },
        Combination { 0: &'static str },
        NothingToSample {},
        BudgetBelowMinRate {},
        TargetOutOfReach { best: f64 },
        Overflow {}
    }
    open Status {
        Optimal {}, Feasible {}, TimeLimit {}
    }
    open Budget {
        RateSum { 0: f64 },
        Packets { 0: f64 },
        TotalPackets { 0: f64 },
        TargetError { 0: f64 }
    }
    open Granularity {
        Flow {}, Interface {}
    }
    open Method {
        Naive {}, Fast {}, Exact {}
    }
    open Objective {
        Absolute {}, Relative {}, Filtered {}
    }
    open RateGrid {
        Any {}, OneInN {}, PowersOfTwo {}
    }
}

traits! {
    Error: [Send + Sync + Clone + Debug + PartialEq + std::error::Error + Display];
    Plan: [Send + Sync + Clone + Debug + PartialEq + Serialize + DeserializeOwned];
    Progress: [Send + Sync + Clone + Copy + Debug + PartialEq];
    Status: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq + Serialize + DeserializeOwned];
    Problem: [Send + Sync + Clone + Debug + PartialEq];
    Budget: [Send + Sync + Clone + Copy + Debug + PartialEq + Serialize + DeserializeOwned + Display];
    Granularity: [Send + Sync + Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + DeserializeOwned];
    Method: [Send + Sync + Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + DeserializeOwned];
    Objective: [Send + Sync + Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + DeserializeOwned];
    RateGrid: [Send + Sync + Clone + Copy + Debug + Default + PartialEq + Eq + Serialize + DeserializeOwned];
    Settings: [Send + Sync + Clone + Debug + PartialEq + Default];
}
