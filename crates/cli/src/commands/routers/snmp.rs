//! The flags that `discover`, `poll` and `watch --snmp` share.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use devices::snmp::{Access, Poller};
use formats::Folder;

use crate::args;
use crate::failure::{BadInput, refuse};

pub(super) const SECRETS_HELP: &str = "\
Secrets come from the environment. For v2c, set FLOWASSAY_SNMP_COMMUNITY. For v3, set
FLOWASSAY_SNMP_USER, FLOWASSAY_SNMP_AUTH_PASSWORD and FLOWASSAY_SNMP_PRIV_PASSWORD, and if need be
FLOWASSAY_SNMP_AUTH (default SHA-256), FLOWASSAY_SNMP_PRIV (default AES) and FLOWASSAY_SNMP_CONTEXT.";

#[derive(Args)]
#[command(next_help_heading = "SNMP")]
pub(super) struct SnmpArgs {
    /// The routers' UDP port
    #[arg(long, value_name = "PORT", default_value_t = 161)]
    snmp_port: u16,
    /// How long to wait for each answer
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = args::positive)]
    snmp_timeout: f64,
    /// How often to ask again
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u32).range(..=10))]
    snmp_retries: u32,
}

impl SnmpArgs {
    pub(super) fn access(&self) -> Result<Access> {
        let mut access = Access::from_variables(|name| std::env::var(name).ok())
            .map_err(|error| BadInput(error.to_string()))?;
        (access.port, access.retries) = (self.snmp_port, self.snmp_retries);
        access.timeout = Duration::from_secs_f64(self.snmp_timeout.clamp(0.001, 60.0));
        Ok(access)
    }

    pub(super) fn poller(&self, folder: &Folder, interval: Duration) -> Result<Poller> {
        let mut poller = Poller::new(self.access()?, interval);
        poller.follow(folder)?;
        if poller.routers().len() == 0 {
            refuse!(
                "no link in links.csv has an exporter and an interface, so there is nothing to poll; run `flowassay discover` first"
            );
        }
        Ok(poller)
    }
}

/// Which routers answer, so that only a change is told.
#[derive(Default)]
pub(super) struct Answers(pub(super) std::collections::BTreeMap<std::net::IpAddr, bool>);

impl Answers {
    pub(super) fn note(&mut self, router: std::net::IpAddr, fault: Option<String>) {
        match (self.0.insert(router, fault.is_none()), fault) {
            (Some(false), None) => {
                crate::console::note(format_args!("{router} answers SNMP again"))
            }
            (None | Some(true), Some(fault)) => {
                crate::console::warn(format_args!("no counters from {router}: {fault}"))
            }
            _ => {}
        }
    }
}

pub(super) fn renumbered(link: &str, ifindexes: &[u32]) -> String {
    let numbers: Vec<String> = ifindexes.iter().map(u32::to_string).collect();
    format!(
        "the interfaces of link {link} were found by name at ifindex {}; `flowassay discover` writes that into links.csv",
        numbers.join(" ")
    )
}
