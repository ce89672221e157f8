//! Best-first branch-and-bound over boxes.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::rc::Rc;
use std::time::Instant;

use crate::ranges::{Range, propagate, root_box, typical_sizes};
use crate::relaxation::{Relaxation, Vertex};
use crate::{Error, Guide, Problem, Progress, Settings, Solution, Status};

/// Open nodes keep their parent's solved LP until they hold about this many rows in all.
const WARM_ROWS: usize = 1_000_000;
const REFINEMENTS_PER_NODE: usize = 30;
/// LP failures after which failed boxes are given up rather than split.
const FAILURES_ALLOWED: u32 = 200;

struct Node {
    lower_bound: f64,
    ranges: Vec<Range>,
    /// The parent's LP, and the variable that was split.
    warm: Option<(Rc<Relaxation>, usize)>,
}

impl Ord for Node {
    fn cmp(&self, other: &Self) -> Ordering {
        other.lower_bound.total_cmp(&self.lower_bound)
    }
}

impl PartialOrd for Node {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Node {}

struct Search<'a> {
    problem: &'a Problem<'a>,
    settings: &'a Settings,
    guide: &'a mut dyn Guide,
    deadline: Option<Instant>,
    root: Vec<Range>,
    typical: Vec<f64>,
    open: BinaryHeap<Node>,
    best: Option<Vec<f64>>,
    objective: f64,
    /// The lowest bound among the boxes that were closed.
    closed_bound: f64,
    /// Differences in the objective that floating point cannot resolve.
    resolution: f64,
    failures: u32,
}

pub(crate) fn run(
    problem: &Problem,
    settings: &Settings,
    guide: &mut dyn Guide,
) -> Result<Solution, Error> {
    let deadline = settings.time_limit.and_then(|limit| Instant::now().checked_add(limit));
    let root = root_box(problem, settings.tighten_ranges, deadline)?;
    let mut search = Search {
        problem,
        settings,
        guide,
        deadline,
        open: [Node { lower_bound: f64::NEG_INFINITY, ranges: root.clone(), warm: None }].into(),
        resolution: 1e-14 * objective_size(problem, &root)?,
        typical: typical_sizes(&problem.rows, &root),
        root,
        best: None,
        objective: f64::INFINITY,
        closed_bound: f64::INFINITY,
        failures: 0,
    };
    if let Some(start) = &settings.start {
        search.offer(start)?;
    }
    let mut nodes = 0;
    let status = loop {
        let lower_bound = search.lower_bound();
        if search.is_settled(lower_bound) {
            break Status::Optimal;
        } else if search.open.peek().is_none_or(|node| search.is_settled(node.lower_bound)) {
            break Status::Stalled;
        } else if settings.node_limit.is_some_and(|limit| nodes >= limit) {
            break Status::NodeLimit;
        } else if search.is_late() {
            break Status::TimeLimit;
        }
        search.guide.progress(Progress { objective: search.objective, lower_bound, nodes });
        nodes += 1;
        if let Some(node) = search.open.pop() {
            search.examine(node)?;
        }
    };
    let (objective, lower_bound) = (search.objective, search.lower_bound());
    match search.best {
        Some(point) => Ok(Solution { point, objective, lower_bound, nodes, status }),
        None if lower_bound == f64::INFINITY => Err(Error::Infeasible),
        None if status == Status::Stalled => {
            Err(Error::Numerical("no vertex passed the feasibility check".into()))
        }
        None => Err(Error::LimitReached),
    }
}

fn objective_size(problem: &Problem, ranges: &[Range]) -> Result<f64, Error> {
    let reach = |range: Range| range.lower.abs().max(range.upper.abs());
    let linear = problem.linear.iter().map(|&(i, cost)| cost.abs() * reach(ranges[i]));
    let mut size = problem.constant.abs() + linear.filter(|size| size.is_finite()).sum::<f64>();
    for curve in &problem.curves {
        let range = ranges[curve.variable];
        size += curve.at(range.lower)?.abs().max(curve.at(range.upper)?.abs());
    }
    Ok(size)
}

impl Search<'_> {
    fn lower_bound(&self) -> f64 {
        let open = self.open.peek().map_or(f64::INFINITY, |node| node.lower_bound);
        open.min(self.closed_bound).min(self.objective)
    }

    fn tolerance(&self, near: f64) -> f64 {
        (self.settings.gap * near.abs()).max(self.settings.absolute_gap).max(self.resolution)
    }

    fn is_settled(&self, lower_bound: f64) -> bool {
        self.best.is_some() && self.objective - lower_bound <= self.tolerance(self.objective)
    }

    fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Keeps `point` if it is the best yet and passes a check that owes nothing to the LP solver.
    fn offer(&mut self, point: &[f64]) -> Result<(), Error> {
        let inside =
            |(x, range): (&f64, &Range)| x.is_finite() && (range.lower..=range.upper).contains(x);
        let size = |i: usize| point[i].abs() + 0.2 * self.typical[i];
        if point.len() == self.root.len()
            && point.iter().zip(&self.problem.ranges).all(inside)
            && self.problem.rows.iter().all(|row| row.holds(point, size))
        {
            let objective = self.problem.objective(point)?;
            if objective < self.objective {
                (self.best, self.objective) = (Some(point.to_vec()), objective);
            }
        }
        Ok(())
    }

    fn examine(&mut self, mut node: Node) -> Result<(), Error> {
        let problem = self.problem;
        let warm = node
            .warm
            .take()
            .filter(|(lp, variable)| !lp.is_stale(problem, *variable, &node.ranges));
        // A warm start that fails, even as infeasible, is confirmed from scratch.
        let warm = warm.and_then(|(lp, variable)| {
            let narrowed = Rc::unwrap_or_clone(lp).narrowed(variable, &node.ranges);
            narrowed.and_then(|lp| self.refine(lp)).ok()
        });
        let solved = warm.map(Ok).unwrap_or_else(|| {
            self.refine(Relaxation::build(
                problem,
                &node.ranges,
                self.best.as_deref(),
                self.deadline,
            )?)
        });
        match solved {
            Ok((relaxation, vertex)) => {
                node.lower_bound = node.lower_bound.max(vertex.lower_bound);
                if let Some(better) = self.guide.improve(&vertex.point) {
                    self.offer(&better)?;
                }
                let split = self.worst_term(&node, &vertex);
                self.branch(node, split, Some(relaxation));
            }
            Err(Error::Infeasible) => {}
            Err(Error::LimitReached) => self.open.push(node),
            Err(Error::Numerical(cause)) => {
                self.failures += 1;
                let split = self.widest(&node).filter(|_| self.failures <= FAILURES_ALLOWED);
                if split.is_none() && self.best.is_none() {
                    return Err(Error::Numerical(cause));
                }
                self.branch(node, split, None);
            }
            Err(other) => return Err(other),
        }
        Ok(())
    }

    /// Adds lines while they matter more than the error that only branching can remove.
    fn refine(&mut self, mut relaxation: Relaxation) -> Result<(Relaxation, Vertex), Error> {
        let mut rounds = 0;
        loop {
            let vertex = relaxation.vertex(self.problem)?;
            self.offer(&vertex.point)?;
            rounds += 1;
            if self.is_settled(vertex.lower_bound)
                || rounds > REFINEMENTS_PER_NODE
                || self.is_late()
            {
                return Ok((relaxation, vertex));
            }
            let largest = vertex.errors.iter().copied().fold(0.0, f64::max);
            let share = self.tolerance(vertex.lower_bound) / (4 * vertex.errors.len() + 1) as f64;
            let (refined, lifted) =
                relaxation.refined(self.problem, &vertex, share.max(0.02 * largest))?;
            if !lifted {
                return Ok((refined, vertex));
            }
            relaxation = refined;
        }
    }

    fn can_split(&self, node: &Node, variable: usize) -> bool {
        let range = node.ranges[variable];
        range.width() > 1e-12 * self.root[variable].width()
            && range.width() > 1e-13 * range.middle().abs()
    }

    /// The variable whose term the LP underestimates most, and where to split it.
    fn worst_term(&self, node: &Node, vertex: &Vertex) -> Option<(usize, f64)> {
        let terms = self.problem.curves.iter().map(|curve| curve.variable).zip(&vertex.errors);
        let useful =
            terms.filter(|&(variable, &error)| error > 0.0 && self.can_split(node, variable));
        let (variable, _) = useful.max_by(|a, b| a.1.total_cmp(b.1))?;
        // Leaning toward the middle keeps both halves from being slivers.
        Some((variable, 0.7 * vertex.point[variable] + 0.3 * node.ranges[variable].middle()))
    }

    fn widest(&self, node: &Node) -> Option<(usize, f64)> {
        let left = |i: &usize| node.ranges[*i].width() / self.root[*i].width();
        let variables = self.problem.curves.iter().map(|curve| curve.variable);
        let widest = variables
            .filter(|&i| self.can_split(node, i))
            .max_by(|a, b| left(a).total_cmp(&left(b)))?;
        Some((widest, node.ranges[widest].middle()))
    }

    fn branch(&mut self, node: Node, split: Option<(usize, f64)>, relaxation: Option<Relaxation>) {
        let Some((variable, at)) = split.filter(|_| !self.is_settled(node.lower_bound)) else {
            self.closed_bound = self.closed_bound.min(node.lower_bound);
            return;
        };
        let rows = self.problem.rows.len() + 2 * self.problem.curves.len() + 60;
        let relaxation = relaxation.filter(|_| self.open.len() * rows < WARM_ROWS).map(Rc::new);
        let Range { lower, upper } = node.ranges[variable];
        let at = at.clamp(lower, upper);
        for half in [Range { lower, upper: at }, Range { lower: at, upper }] {
            let mut ranges = node.ranges.clone();
            ranges[variable] = half;
            if propagate(&self.problem.rows, &mut ranges) {
                let warm = relaxation.clone().map(|relaxation| (relaxation, variable));
                self.open.push(Node { lower_bound: node.lower_bound, ranges, warm });
            }
        }
    }
}
