use concave_opt::{
    Error, Guide, Problem, Progress, Sense, Settings, Solution, Status, Term, Variable,
};

use crate::*;

struct Outside;
impl Guide for Outside {}

functions! {
    ['a] Problem::new => () -> Problem<'a>;
    ['a] Problem::add_variable => (this: &mut Problem<'a>, lower: f64, upper: f64) -> Variable;
    ['a] Problem::add_constant => (this: &mut Problem<'a>, constant: f64) -> ();
    ['a] Problem::add_linear => (this: &mut Problem<'a>, variable: Variable, coefficient: f64) -> ();
    ['a] Problem::add_concave => (this: &mut Problem<'a>, variable: Variable, function: impl Fn(f64) -> f64 + 'a) -> Term;
    ['a] Problem::add_convex => (this: &mut Problem<'a>, variable: Variable, function: impl Fn(f64) -> f64 + 'a, derivative: impl Fn(f64) -> f64 + 'a) -> Term;
    ['a] Problem::add_row => (this: &mut Problem<'a>, entries: impl IntoIterator<Item = (Variable, f64)>, sense: Sense, rhs: f64) -> ();
    ['a] Problem::add_cut => (this: &mut Problem<'a>, terms: impl IntoIterator<Item = Term>, entries: impl IntoIterator<Item = (Variable, f64)>, floor: f64) -> ();
    ['a] Problem::objective => (this: &Problem<'a>, point: &[f64]) -> Result<f64, Error>;
    ['a] Problem::solve => (this: &Problem<'a>, settings: &Settings) -> Result<Solution, Error>;
    ['a] Problem::solve_with => (this: &Problem<'a>, settings: &Settings, guide: &mut dyn Guide) -> Result<Solution, Error>;
    ['a] Problem::vertices => (this: &Problem<'a>) -> Result<Vec<Vec<f64>>, Error>;
    [] Variable::index => (this: Variable) -> usize;
    [] Guide::improve => (this: &mut Outside, p1: &[f64]) -> Option<Vec<f64>>;
    [] Guide::progress => (this: &mut Outside, p1: Progress) -> ();
}

structs! {
    open Progress { objective: f64, lower_bound: f64, nodes: u64 }
    open Settings { gap: f64, absolute_gap: f64, node_limit: Option<u64>, time_limit: Option<Duration>, tighten_ranges: bool, start: Option<Vec<f64>> }
    open Solution { point: Vec<f64>, objective: f64, lower_bound: f64, nodes: u64, status: Status }
}

enums! {
    open Error {
        Infeasible {},
        Unbounded {},
        UnboundedVariable { 0: usize },
        NotFinite { what: &'static str, index: usize },
        TermNotFinite { variable: usize, at: f64 },
        Curvature { variable: usize, at: f64 },
        ForeignId {},
        Setting { name: &'static str, value: f64 },
        LimitReached {},
        TooManyVertices { 0: u64 },
        Numerical { 0: String }
    }
    closed Sense {
        AtMost {}, AtLeast {}, Equal {}
    }
    open Status {
        Optimal {}, NodeLimit {}, TimeLimit {}, Stalled {}
    }
}

traits! {
    Error: [Send + Sync + Clone + Debug + PartialEq + std::error::Error + Display];
    Problem<'static>: [Default + Debug];
    Sense: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq];
    Term: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq];
    Variable: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq];
    Progress: [Send + Sync + Clone + Copy + Debug + PartialEq];
    Settings: [Send + Sync + Clone + Debug + PartialEq + Default];
    Solution: [Send + Sync + Clone + Debug + PartialEq];
    Status: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq];
}
