//! Junos and IOS XR configuration. It follows the vendors' manuals, and was not run on a device.

use std::collections::{BTreeMap, BTreeSet};

use formats::{Direction, Folder, Port};
use topology::LinkId;

use super::{Device, ExportError, ExportSettings, comment};

const JUNOS_SPARSEST: u32 = 16_000_000;
const IOS_XR_SPARSEST: u32 = 65_535;
const IOS_XR_LOWEST_PORT: u16 = 1024;

struct Sampler<'a> {
    link: LinkId,
    port: &'a Port,
    interface: &'a str,
    one_in: u32,
}

fn samplers<'a>(
    device: &Device<'a>,
    system: &str,
    sparsest: u32,
) -> Result<Vec<Sampler<'a>>, ExportError> {
    let fitting = format!("plan with --per interface --rates one-in-n --min-rate 1:{sparsest}");
    let flows: Vec<_> = device.folder.network.flow_ids().collect();
    let mut samplers = Vec::new();
    for &(link, port) in &device.links {
        let Some(rate) =
            device.plan.interface_rate(link).filter(|_| !device.plan.is_per_flow(link, &flows))
        else {
            return device.refuse(
                link,
                format!("has a rate per flow, and {system} has one per interface; {fitting}"),
            );
        };
        let one_in = 1.0 / rate.get();
        if (one_in - one_in.round()).abs() > 1e-6 * one_in.min(1e4)
            || one_in.round() > f64::from(sparsest)
        {
            return device.refuse(link, format!("samples 1 in {one_in:.3}, and {system} takes whole numbers up to {sparsest}; {fitting}"));
        }
        match port.zip(
            Some(device.interfaces(link, port, system == "IOS XR")?)
                .filter(|names| !names.is_empty()),
        ) {
            Some((port, names)) => samplers.extend(names.iter().map(|interface| Sampler {
                link,
                port,
                interface,
                one_in: one_in.round() as u32,
            })),
            None => return device.refuse(link, "is sampled, but has no interface in links.csv"),
        }
    }
    Ok(samplers)
}

/// What holds for both systems.
fn check(
    device: &Device,
    settings: &ExportSettings,
    samplers: &[Sampler],
    warnings: &mut Vec<String>,
) -> Result<(), ExportError> {
    if let Some((from, to)) = device
        .address
        .zip(settings.collector)
        .filter(|(from, to)| from.is_ipv4() != to.ip().to_canonical().is_ipv4())
    {
        return Err(ExportError(format!(
            "exporter {from} cannot send to {}, as one is IPv4 and the other IPv6; change --collector, or the exporter in links.csv",
            to.ip()
        )));
    }
    if settings.collector.is_none() {
        warnings.push(
            "this does not commit until it says where records go; pass --collector".to_owned(),
        );
    }
    if let Some(inner) = samplers
        .iter()
        .find(|sampler| device.folder.network.topology().link(sampler.link).is_inner())
    {
        warnings.push(format!(
            "only IPv4 and IPv6 packets are sampled, so a link that carries MPLS, as {} may, probably reads 0; give such links a budget of 0 and plan again",
            device.name(inner.link)
        ));
    }
    Ok(())
}

/// The line card in a Junos name such as `xe-2/0/1`.
fn slot_of(interface: &str) -> Option<u32> {
    interface.split_once('-')?.1.split_once('/')?.0.parse().ok()
}

fn fpc_number(card: &str) -> Option<u32> {
    card.to_lowercase().trim_start_matches("fpc").trim().parse().ok()
}

/// Pairs of links whose Junos interface names or card numbers put them on one line card of one router.
pub fn card_ties(folder: &Folder) -> Vec<(LinkId, LinkId)> {
    let mut cards = BTreeMap::new();
    let slots = folder.ports.iter().flat_map(|port| {
        let listed = port.cards().into_iter().filter_map(fpc_number);
        port.interfaces
            .iter()
            .filter_map(|name| slot_of(name))
            .chain(listed)
            .map(move |slot| (port, slot))
    });
    slots
        .map(|(port, slot)| (*cards.entry((port.exporter, slot)).or_insert(port.link), port.link))
        .collect()
}

pub(super) fn junos(
    device: &Device,
    settings: &ExportSettings,
    warnings: &mut Vec<String>,
) -> Result<Vec<String>, ExportError> {
    let samplers = samplers(device, "Junos", JUNOS_SPARSEST)?;
    check(device, settings, &samplers, warnings)?;
    warnings.push(
        "a line card takes one sampling instance, so this displaces any that it has".to_owned(),
    );
    if device.address.is_none() {
        warnings.push(
            "each instance also needs inline-jflow source-address; name the exporter in links.csv"
                .to_owned(),
        );
    }
    let (mut cards, mut interfaces) = (BTreeMap::<u32, &Sampler>::new(), Vec::new());
    for sampler in &samplers {
        let named =
            || sampler.port.cards().into_iter().map(fpc_number).collect::<Option<Vec<u32>>>();
        let Some(own) = slot_of(sampler.interface)
            .map(|card| vec![card])
            .or_else(named)
            .filter(|own| !own.is_empty())
        else {
            return device.refuse(sampler.link, "has an interface whose name shows no line card; put the numbers of its FPCs in the card column of links.csv");
        };
        for card in own {
            let first = cards.entry(card).or_insert(sampler);
            if first.one_in != sampler.one_in {
                let other = device.name(first.link);
                return device.refuse(sampler.link, format!("and link {other:?} have different rates on line card {card}, which has one; plan with --per interface --rates one-in-n --tie-cards"));
            }
        }
        let (name, unit) = sampler.interface.rsplit_once('.').unwrap_or((sampler.interface, "0"));
        let side = if sampler.port.direction == Direction::In { "input" } else { "output" };
        interfaces.push(format!("# link {}", comment(device.name(sampler.link))));
        interfaces.extend(["inet", "inet6"].map(|family| {
            format!("set interfaces {name} unit {unit} family {family} sampling {side}")
        }));
    }
    let mut lines = Vec::new();
    for version in ["ipv4", "ipv6"] {
        let template =
            format!("set services flow-monitoring version-ipfix template flowassay-{version}");
        let statements = [
            // Without it records name no direction, and what is sampled both ways counts twice.
            "flow-key flow-direction",
            "flow-active-timeout 60",
            "flow-inactive-timeout 15",
            "template-refresh-rate seconds 30",
            "option-refresh-rate seconds 30",
            &format!("{version}-template"),
        ];
        lines.extend(statements.map(|statement| format!("{template} {statement}")));
    }
    for (card, sampler) in cards {
        let instance = format!("set forwarding-options sampling instance flowassay-fpc{card}");
        lines.extend([
            format!("set chassis fpc {card} sampling-instance flowassay-fpc{card}"),
            format!("{instance} input rate {}", sampler.one_in),
        ]);
        for (family, version) in [("inet", "ipv4"), ("inet6", "ipv6")] {
            let output = format!("{instance} family {family} output");
            lines.extend(
                device
                    .address
                    .map(|source| format!("{output} inline-jflow source-address {source}")),
            );
            if let Some(to) = settings.collector {
                lines.push(format!("{output} flow-server {} port {}", to.ip(), to.port()));
                lines.push(format!(
                    "{output} flow-server {} version-ipfix template flowassay-{version}",
                    to.ip()
                ));
            }
        }
    }
    lines.extend(settings.collector.is_none().then(|| {
        "# Each instance also needs a flow-server; export --collector adds it.".to_owned()
    }));
    Ok([lines, interfaces].concat())
}

pub(super) fn ios_xr(
    device: &Device,
    settings: &ExportSettings,
    warnings: &mut Vec<String>,
) -> Result<Vec<String>, ExportError> {
    let samplers = samplers(device, "IOS XR", IOS_XR_SPARSEST)?;
    check(device, settings, &samplers, warnings)?;
    if let Some(port) =
        settings.collector.map(|to| to.port()).filter(|&port| port < IOS_XR_LOWEST_PORT)
    {
        return Err(ExportError(format!(
            "IOS XR exports to ports from {IOS_XR_LOWEST_PORT} up, and --collector has {port}"
        )));
    }
    warnings.push("IOS XR exports nothing until flow exporter-map flowassay has a source; add the interface that has the exporter's address".to_owned());
    if let Some(sampler) = samplers.iter().find(|sampler| sampler.port.direction == Direction::Out)
    {
        warnings.push(format!(
            "link {} is sampled on the way out, which an NCS 540 cannot do",
            device.name(sampler.link)
        ));
    }
    let destination = settings.collector.map_or_else(
        || " ! It also needs a destination; export --collector adds it.".to_owned(),
        |to| format!(" transport udp {}\n destination {}", to.port(), to.ip()),
    );
    let mut lines = vec![format!(
        "flow exporter-map flowassay\n version v9\n  options sampler-table timeout 30\n  template timeout 30\n !\n{destination}\n ! Set source to the interface that has the exporter address.\n!"
    )];
    for version in ["ipv4", "ipv6"] {
        lines.push(format!("flow monitor-map flowassay-{version}\n record {version}\n exporter flowassay\n cache timeout active 60\n cache timeout inactive 15\n!"));
    }
    let rates: BTreeSet<u32> = samplers.iter().map(|sampler| sampler.one_in).collect();
    lines.extend(
        rates
            .iter()
            .map(|one_in| format!("sampler-map flowassay-{one_in}\n random 1 out-of {one_in}\n!")),
    );
    for Sampler { link, port, interface, one_in } in samplers {
        let side = if port.direction == Direction::In { "ingress" } else { "egress" };
        lines.push(format!(
            "! link {}\ninterface {}",
            comment(device.name(link)),
            interface.replace(' ', "")
        ));
        lines.extend(["ipv4", "ipv6"].map(|version| {
            format!(" flow {version} monitor flowassay-{version} sampler flowassay-{one_in} {side}")
        }));
        lines.push("!".to_owned());
    }
    Ok(lines)
}
