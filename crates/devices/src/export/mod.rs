//! Plans to sampler settings. Names from files reach commands only through an allow-list.

mod routers;
mod switch;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use estimator::SamplingRates;
use formats::{Folder, Port};
pub use routers::card_ties;
use topology::LinkId;

/// A kind of device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// Open vSwitch: a file for `ovs-ofctl add-flows`.
    Ovs,
    /// Junos: `set` commands for inline flow monitoring.
    Junos,
    /// Cisco IOS XR: NetFlow configuration.
    IosXr,
}

/// The settings of [`export`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ExportSettings {
    /// Only this device. Default: all, one after another.
    pub exporter: Option<IpAddr>,
    /// Where the device is to send its records. Default: left to the operator.
    pub collector: Option<SocketAddr>,
}

/// The result of [`export`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Export {
    /// The configuration.
    pub text: String,
    /// How many devices it is for.
    pub devices: usize,
    /// What must be filled in or checked before it is committed.
    pub warnings: Vec<String>,
}

/// Why a plan cannot be carried out, and what would fit.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct ExportError(String);

/// The links that one device samples.
struct Device<'a> {
    folder: &'a Folder,
    plan: &'a SamplingRates,
    address: Option<IpAddr>,
    links: Vec<(LinkId, Option<&'a Port>)>,
}

impl Device<'_> {
    fn name(&self, link: LinkId) -> &str {
        &self.folder.network.topology().link(link).name
    }

    fn refuse<T>(&self, link: LinkId, reason: impl std::fmt::Display) -> Result<T, ExportError> {
        Err(ExportError(format!("link {:?} {reason}", self.name(link))))
    }

    fn interfaces<'p>(
        &self,
        link: LinkId,
        port: Option<&'p Port>,
        has_spaces: bool,
    ) -> Result<&'p [String], ExportError> {
        let names = port.map_or(&[][..], |port| &port.interfaces);
        let is_safe = |name: &str| {
            name.starts_with(|c: char| c.is_ascii_alphanumeric())
                && name.chars().all(|c| is_plain(c) || c == ' ' && has_spaces)
        };
        match names.iter().find(|name| !is_safe(name)) {
            Some(name) => self.refuse(
                link,
                format!(
                    "has the interface {name:?}; a name may hold only letters, digits and . / : _ -"
                ),
            ),
            None => Ok(names),
        }
    }
}

fn is_plain(c: char) -> bool {
    c.is_ascii_alphanumeric() || "./:_-".contains(c)
}

/// A name that is safe in a comment, even if the file is run by a shell.
fn comment(name: &str) -> String {
    name.chars().map(|c| if is_plain(c) { c } else { '_' }).collect()
}

/// The configuration that makes a target carry out a plan.
pub fn export(
    folder: &Folder,
    plan: &SamplingRates,
    target: Target,
    settings: &ExportSettings,
) -> Result<Export, ExportError> {
    let mut ports = BTreeMap::<LinkId, Vec<&Port>>::new();
    folder.ports.iter().for_each(|port| ports.entry(port.link).or_default().push(port));
    let mut sampled: Vec<LinkId> = plan
        .rows(&folder.network)
        .iter()
        .filter(|row| row.2.get() > 0.0)
        .map(|row| row.0)
        .collect();
    sampled.dedup();
    let mut devices = BTreeMap::new();
    let parts = |link: LinkId| {
        let own = ports.get(&link).map_or(&[][..], Vec::as_slice);
        let parts = 0..folder.network.topology().link(link).part_names().len();
        parts.map(move |part| (link, own.iter().copied().find(|port| port.part == part)))
    };
    for (link, port) in sampled.into_iter().flat_map(parts) {
        let address = port.and_then(|port| port.exporter);
        if settings.exporter.is_none_or(|wanted| address == Some(wanted)) {
            devices
                .entry(address)
                .or_insert_with(|| Device { folder, plan, address, links: Vec::new() })
                .links
                .push((link, port));
        }
    }
    if devices.is_empty() {
        return Err(ExportError(format!(
            "the plan samples no link{}",
            settings.exporter.map(|address| format!(" of {address}")).unwrap_or_default()
        )));
    }
    if let Some(device) =
        devices.get(&None).filter(|_| folder.ports.iter().any(|port| port.exporter.is_some()))
    {
        return device.refuse(device.links[0].0, "is sampled, but has no exporter in links.csv; name one, or give it a budget of 0 and plan again");
    }
    let mut warnings = Vec::new();
    let section = |device: &Device| {
        let (mark, lines) = match target {
            Target::Ovs => ('#', switch::rules(device, settings)?),
            Target::Junos => ('#', routers::junos(device, settings, &mut warnings)?),
            Target::IosXr => ('!', routers::ios_xr(device, settings, &mut warnings)?),
        };
        let device =
            device.address.map_or_else(|| "one device".to_owned(), |address| address.to_string());
        Ok(format!("{mark} flowassay: sampling on {device}\n{}\n", lines.join("\n")))
    };
    let text = devices.values().map(section).collect::<Result<Vec<_>, _>>()?.join("\n");
    warnings.sort();
    warnings.dedup();
    Ok(Export { text, devices: devices.len(), warnings })
}
