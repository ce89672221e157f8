//! Plans with one rate for each interface, on networks with hubs, beside Clarabel.

use std::fmt::Write as _;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettingsBuilder, DefaultSolver, IPSolver, NonnegativeConeT, SecondOrderConeT,
    SolverStatus,
};
use formats::{Folder, ReadOptions};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::LogNormal;

use super::fastest;
use crate::process::flowassay;

const PLAN: &str = "plan . --per interface --objective relative -o plan.csv";
/// The share of all packets that is sampled.
const SAMPLED: f64 = 1e-4;
const LINKS_ON_A_CARD: usize = 4;

/// Preferential attachment, edge links and gravity volumes. Gives the folder and its packet budget.
/// With `limits`, each router's links share cards, and every fifth link has a budget that binds.
pub(super) fn generate(scratch: &Path, nodes: usize, limits: bool) -> Result<(PathBuf, f64)> {
    let dir = scratch.join(format!("attached-{nodes}-{limits}"));
    std::fs::create_dir_all(&dir)?;
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut ends = vec![0, 1, 1, 2, 2, 0];
    for node in 3..nodes {
        let first = ends[rng.random_range(0..ends.len())];
        let others: Vec<usize> = ends.iter().copied().filter(|&end| end != first).collect();
        ends.extend([node, first, node, others[rng.random_range(0..others.len())]]);
    }
    let law = LogNormal::new(0.0, 1.0)?;
    let masses: Vec<f64> = (0..nodes).map(|_| rng.sample(law)).collect();
    let pairs = (0..nodes).flat_map(|a| (0..nodes).filter(move |&b| a != b).map(move |b| (a, b)));
    let volume = |(a, b): (usize, usize)| (1e5 * masses[a] * masses[b]).round();
    let packets = SAMPLED * pairs.clone().map(volume).sum::<f64>();
    let (mut header, mut row) = (String::from("time"), String::from("\n1700000100"));
    for pair in pairs {
        write!(header, ",n{}->n{}", pair.0, pair.1)?;
        write!(row, ",{}", volume(pair))?;
    }
    std::fs::write(dir.join("traffic.csv"), header + &row)?;

    let inner = ends
        .chunks(2)
        .flat_map(|ends| [(Some(ends[0]), Some(ends[1])), (Some(ends[1]), Some(ends[0]))]);
    let edges = (0..nodes).flat_map(|node| [(None, Some(node)), (Some(node), None)]);
    let (mut links, mut ports) = (String::from("link,from,to,budget,card\n"), vec![0; nodes]);
    for (index, (from, to)) in inner.chain(edges).enumerate() {
        let (router, name) = (to.or(from).unwrap_or(0), |end: Option<usize>| {
            end.map_or(String::new(), |node| format!("n{node}"))
        });
        let budget = if limits && index % 5 == 0 {
            (packets / 6.0 / nodes as f64).to_string()
        } else {
            String::new()
        };
        let card = if limits {
            format!("n{router}/{}", ports[router] / LINKS_ON_A_CARD)
        } else {
            String::new()
        };
        ports[router] += 1;
        writeln!(links, "l{index},{},{},{budget},{card}", name(from), name(to))?;
    }
    std::fs::write(dir.join("links.csv"), links)?;
    Ok((dir, packets))
}

pub fn run(scratch: &Path) -> Result<()> {
    let (dir, packets) = generate(scratch, 100, false)?;
    let (own, (peer, value)) =
        (flowassay(&dir, &format!("{PLAN} --total-packets {packets}"))?, clarabel(&dir, packets)?);
    println!("100 nodes: Clarabel, relaxation alone  {peer:.2} s  value {value:.6e}");
    println!(
        "           flowassay, whole command    {:.2} s  cost {:.6e}, bound {:.6e}  {:.0}x faster",
        own.seconds,
        own.number("cost"),
        own.number("lower_bound"),
        peer / own.seconds
    );
    for nodes in [316, 1000] {
        let ((plain, packets), (limited, _)) =
            (generate(scratch, nodes, false)?, generate(scratch, nodes, true)?);
        let (budget, mut first) = (format!("--total-packets {packets}"), None);
        for (name, dir, flags) in [
            ("any rates", &plain, budget.clone()),
            ("1 in N", &plain, format!("{budget} --rates one-in-n")),
            ("powers of two", &plain, format!("{budget} --rates powers-of-two")),
            ("cards and link budgets", &limited, budget.clone()),
            ("those, and 1 in N", &limited, format!("{budget} --rates one-in-n")),
            ("--target-error 0.2", &plain, "--target-error 0.2".to_owned()),
        ] {
            let run = flowassay(dir, &format!("{PLAN} {flags}"))?;
            println!(
                "{nodes:4} nodes, {name:23} {:5.2} s  {:4.0} MB  gap {:.3}%  {:.1}x the first",
                run.seconds,
                run.megabytes,
                100.0 * run.number("gap"),
                run.seconds / *first.get_or_insert(run.seconds)
            );
        }
    }
    Ok(())
}

/// The time and value of the convex relaxation: the least `Σ t / x`, where each flow's `t` is at
/// least one over its summed rates. Rates are in units of the even one.
fn clarabel(dir: &Path, packets: f64) -> Result<(f64, f64)> {
    let Folder { network, traffic, .. } = Folder::read(dir, &ReadOptions::default())?;
    let volumes = planner::planning_volumes(&traffic.context("no traffic")?.means());
    let loads = network.link_loads(&volumes)?;
    let (flows, links, whole) = (volumes.len(), loads.len(), loads.iter().sum::<f64>());
    let mut entries: Vec<(usize, usize, f64)> = Vec::new();
    for (link, load) in loads.iter().enumerate() {
        entries.extend([(0, link, load / whole), (1 + link, link, -1.0)]);
    }
    let mut rhs = [vec![1.0], vec![0.0; links]].concat();
    for flow in network.flow_ids() {
        // t s ≥ 1 is the cone ‖(t − s, 2)‖ ≤ t + s.
        let (row, own) = (rhs.len(), links + flow.index());
        entries.extend([(row, own, -1.0), (row + 1, own, -1.0)]);
        for crossing in network.route(flow) {
            entries.extend([
                (row, crossing.link.index(), -crossing.share),
                (row + 1, crossing.link.index(), crossing.share),
            ]);
        }
        rhs.extend([0.0, 0.0, 2.0]);
    }
    let weight: f64 = volumes.iter().map(|volume| volume.recip()).sum();
    let costs: Vec<f64> = std::iter::repeat_n(0.0, links)
        .chain(volumes.iter().map(|x| flows as f64 / weight / x))
        .collect();
    let (i, j, values) = entries.into_iter().collect();
    let constraints = CscMatrix::new_from_triplets(rhs.len(), costs.len(), i, j, values);
    let cones = [vec![NonnegativeConeT(1 + links)], vec![SecondOrderConeT(3); flows]].concat();
    fastest(1, || {
        let settings = DefaultSettingsBuilder::default().verbose(false).build()?;
        let mut solver = DefaultSolver::new(
            &CscMatrix::zeros((costs.len(), costs.len())),
            &costs,
            &constraints,
            &rhs,
            &cones,
            settings,
        )?;
        solver.solve();
        let status = solver.solution.status;
        ensure!(
            matches!(status, SolverStatus::Solved | SolverStatus::AlmostSolved),
            "Clarabel ended as {status:?}"
        );
        Ok(weight * (solver.solution.obj_val / flows as f64 * whole / packets - 1.0))
    })
}
