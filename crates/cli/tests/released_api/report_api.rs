use report::{Error, EstimatesRecorder, evaluation_page, plan_page};

use crate::*;

functions! {
    ['a] EstimatesRecorder::new => (network: &'a topology::Network) -> EstimatesRecorder<'a>;
    ['a] EstimatesRecorder::add => (this: &mut EstimatesRecorder<'a>, slot: pipeline::SlotEstimates) -> ();
    ['a] EstimatesRecorder::page => (this: &EstimatesRecorder<'a>, title: &str) -> Result<String, Error>;
    [] evaluation_page => (title: &str, network: &topology::Network, evaluation: &pipeline::Evaluation, sweep: &[pipeline::Evaluation]) -> Result<String, Error>;
    [] plan_page => (title: &str, network: &topology::Network, plan: &planner::Plan) -> Result<String, Error>;
}

traits! {
    EstimatesRecorder<'static>: [Send + Sync + Debug];
    Error: [Send + Sync + Clone + Debug + PartialEq + std::error::Error + Display];
}
