//! The planner, beside Clarabel and as networks grow.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettingsBuilder, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus, ZeroConeT,
};
use formats::{Folder, ReadOptions};

use super::{fastest, generate, real_set, ten_thousand_flows};
use crate::process::flowassay;

const BUDGET: f64 = 0.2;

pub fn against_clarabel(scratch: &Path) -> Result<()> {
    let dir = ten_thousand_flows(scratch)?;
    let plan = |_| flowassay(&dir, &format!("plan . -o {}", scratch.join("plan.csv").display()));
    let runs = (0..5).map(plan).collect::<Result<Vec<_>>>()?;
    let least =
        |of: fn(&crate::process::Measured) -> f64| runs.iter().map(of).fold(f64::MAX, f64::min);
    let (solving, whole) = (least(|run| run.number("seconds")), least(|run| run.seconds));
    let folder = Folder::read(&dir, &ReadOptions::default())?;
    let (peer, relaxed) = clarabel(&folder)?;
    println!("{}", dir.file_name().unwrap_or_default().display());
    println!("  Clarabel, relaxation alone  {peer:.3} s   bound {relaxed:.6e}");
    println!(
        "  fast, solving               {solving:.3} s   {:.0}x faster, cost {:.6e}, gap {:.4}%",
        peer / solving,
        runs[0].number("cost"),
        100.0 * runs[0].number("gap")
    );
    println!("  fast, whole command         {whole:.3} s   {:.1}x faster", peer / whole);

    for name in ["internet2-standin", "abilene-2004", "geant-2005"] {
        let Some(dir) = real_set(name) else { continue };
        for method in ["fast", "exact"] {
            let run = flowassay(&dir, &format!("plan . --train 500 --method {method}"))?;
            let [cost, gap, seconds] = ["cost", "gap", "seconds"].map(|key| run.number(key));
            println!(
                "{name:18} {method:5}  cost {cost:.5e}  gap {:.4}%  {seconds:.2} s",
                100.0 * gap
            );
        }
    }
    Ok(())
}

/// The time and value of the convex relaxation, as a well-scaled QP over weights and loads.
fn clarabel(folder: &Folder) -> Result<(f64, f64)> {
    let network = &folder.network;
    let volumes =
        planner::planning_volumes(&folder.traffic.as_ref().context("no traffic")?.means());
    let (flows, links) = (volumes.len(), network.topology().link_ids().len());
    let unit = volumes.iter().map(|volume| volume.sqrt()).sum::<f64>() / links as f64;
    let mut entries: Vec<(usize, usize, f64)> = Vec::new();
    let crossings = network
        .flow_ids()
        .flat_map(|flow| network.route(flow).iter().map(move |crossing| (flow.index(), crossing)));
    for (column, (flow, crossing)) in crossings.enumerate() {
        let size = (volumes[flow] / crossing.share).sqrt() / unit;
        entries.extend([
            (flow, column, 1.0),
            (flows + crossing.link.index(), column, size),
            (flows + links + column, column, -1.0),
        ]);
    }
    let weights = entries.len() / 3;
    entries.extend((0..links).map(|link| (flows + link, weights + link, -1.0)));
    let (rows, columns) = (flows + links + weights, weights + links);
    let (i, j, values) = entries.into_iter().collect();
    let constraints = CscMatrix::new_from_triplets(rows, columns, i, j, values);
    let loads: Vec<usize> = (weights..columns).collect();
    let squares =
        CscMatrix::new_from_triplets(columns, columns, loads.clone(), loads, vec![2.0; links]);
    let rhs: Vec<f64> = (0..rows).map(|row| f64::from(row < flows)).collect();
    let cones = [ZeroConeT(flows + links), NonnegativeConeT(weights)];
    fastest(3, || {
        let settings = DefaultSettingsBuilder::default().verbose(false).build()?;
        let mut solver = DefaultSolver::new(
            &squares,
            &vec![0.0; columns],
            &constraints,
            &rhs,
            &cones,
            settings,
        )?;
        solver.solve();
        ensure!(
            solver.solution.status == SolverStatus::Solved,
            "Clarabel ended as {:?}",
            solver.solution.status
        );
        Ok(solver.solution.obj_val * unit * unit / BUDGET - volumes.iter().sum::<f64>())
    })
}

pub fn scaling(scratch: &Path) -> Result<()> {
    let mut times = Vec::new();
    for nodes in [317, 1000] {
        let run = flowassay(&generate(scratch, nodes, 1)?, "plan . --gap 0.001 -o plan.csv")?;
        let (flows, gap) = (nodes * (nodes - 1), 100.0 * run.number("gap"));
        println!(
            "{flows:7} flows, read, routed, planned and written  {:.2} s  {:.0} MB  gap {gap:.3}%",
            run.seconds, run.megabytes
        );
        times.push(run.seconds);
    }
    println!("Ten times the flows takes {:.1}x the time.", times[1] / times[0]);
    Ok(())
}
