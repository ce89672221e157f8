use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use devices::{ExportSettings, Target};
use formats::ReadOptions;

use crate::args::{choice, read_folder};
use crate::console::{note, print};
use crate::output::{OutputArgs, check_distinct};

/// Turn a plan into Open vSwitch rules, or Junos or IOS XR configuration
#[derive(Args)]
#[command(after_help = "\
Examples:
  flowassay export net --plan plan.csv --to ovs --exporter 192.0.2.1 -o rules.txt
  flowassay export net --plan plan.csv --to iosxr --collector 192.0.2.100:2055")]
pub(super) struct Export {
    /// The network folder
    dir: PathBuf,
    /// The plan
    #[arg(long, value_name = "FILE")]
    plan: PathBuf,
    /// The kind of device
    #[arg(long, value_parser = choice(&[("ovs", Target::Ovs), ("junos", Target::Junos), ("iosxr", Target::IosXr)]))]
    to: Target,
    /// Only the device with this address [default: all, one after another]
    #[arg(long, value_name = "ADDRESS")]
    exporter: Option<IpAddr>,
    /// Where the device is to send its records
    #[arg(long, value_name = "ADDRESS:PORT")]
    collector: Option<SocketAddr>,
    #[command(flatten)]
    output: OutputArgs,
}

impl Export {
    pub(super) fn run(self, options: &ReadOptions) -> Result<()> {
        check_distinct(Some(&self.dir), &[Some(&self.plan)], &[self.output.path()])?;
        let folder = read_folder(&self.dir, options)?;
        let plan = formats::read_plan(&self.plan, &folder.network, options)?;
        let mut settings = ExportSettings::default();
        (settings.exporter, settings.collector) = (self.exporter, self.collector);
        let export = devices::export(&folder, &plan, self.to, &settings)?;
        let mut output = self.output.open()?;
        output.write_all(export.text.as_bytes())?;
        output.commit()?;
        export.warnings.iter().for_each(crate::console::warn);
        if self.output.json {
            print(serde_json::json!({ "devices": export.devices, "warnings": export.warnings }))?;
        } else if export.devices > 1 {
            note(format_args!(
                "This is for {} devices. Apply each section to its own; --exporter picks one.",
                export.devices
            ));
        }
        Ok(())
    }
}
