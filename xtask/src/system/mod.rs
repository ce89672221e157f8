//! The product against real switches, exporters, collectors, databases and browsers.
//!
//! All traffic stays on loopback, or in a network namespace of the test's own.

mod both_ways;
mod browser;
mod collectors;
mod lab;
mod routers;
mod softflowd;
mod switch;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::process::{Part, Server, command, run_parts};

const PARTS: &[Part] = &[
    ("ovs", switch::run),
    ("softflowd", softflowd::run),
    ("collectors", collectors::run),
    ("both-ways", both_ways::run),
    ("routers", routers::run),
    ("browser", browser::run),
];

/// Three nodes, of which the second is inside the first's range so that the longest match counts.
const PREFIXES: &str = "prefix,node\n10.1.0.0/16,A\n10.2.0.0/15,B\n10.3.0.0/17,C\n2001:db8:1::/48,A\n2001:db8:2::/47,B\n";

pub fn run(wanted: &[String]) -> Result<()> {
    println!("{} passed, 0 failed", run_parts(PARTS, wanted)?);
    Ok(())
}

/// The rest of a part that has started this program again in namespaces of its own.
pub fn inside_namespace(part: &[String]) -> Result<()> {
    let dir = &std::env::current_dir()?;
    ensure!(
        !crate::process::run(dir, "ip -brief address")?.contains(" UP "),
        "this must run in a fresh network namespace"
    );
    if part == ["routers"] { routers::inside_namespace(dir) } else { switch::inside_namespace(dir) }
}

/// The body that `watch` serves at a route.
fn fetch(address: &str, route: &str) -> Result<String> {
    let (mut client, mut answer) = (TcpStream::connect(address)?, String::new());
    write!(client, "GET {route} HTTP/1.0\r\n\r\n")
        .and_then(|()| client.read_to_string(&mut answer))?;
    Ok(answer.split_once("\r\n\r\n").context("no body")?.1.to_owned())
}

/// `watch` on a free port, and that port's address.
fn watch(dir: &Path, flags: &str) -> Result<(Server, String)> {
    let server = Server::start(&mut command(
        dir,
        &format!(
            "flowassay watch net --listen 127.0.0.1:0 --state state.json -o estimates.csv {flags}"
        ),
    )?)?;
    let address = server.announced("Listening on ")?;
    Ok((server, address))
}

/// A flow's estimate in a slot, once `watch` has written it.
fn estimate(dir: &Path, watch: &Server, slot: i64, flow: &str) -> Result<f64> {
    let key = format!("{},{flow},", formats::format_time(slot));
    watch.wait_for(&key, || {
        std::fs::read_to_string(dir.join("estimates.csv"))
            .ok()?
            .split_once(&key)?
            .1
            .split_once(',')?
            .0
            .parse()
            .ok()
    })
}

fn check_near(what: &str, estimate: f64, truth: f64, allowed: f64) -> Result<()> {
    println!("{what}: {estimate:.0} estimated, {truth:.0} sent, {allowed:.0} allowed");
    ensure!((estimate - truth).abs() <= allowed, "the estimate of {what} is too far off");
    Ok(())
}
