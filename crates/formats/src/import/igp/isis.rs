//! IS-IS LSPs, as FRR, IOS XR, Junos, SR OS and EOS print them.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use super::Fault;
use super::terminal::{Line, first, words};

/// A router or, if `lan` is not 0, a LAN that it speaks for.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Id {
    /// A system id, a hostname, or the start of one.
    pub(super) label: String,
    pub(super) lan: u8,
}

/// Where an LSP lists a neighbour. One link may be in several of these lists.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum List {
    Narrow,
    Wide,
    /// What Junos prints above the TLVs.
    Summary,
    OtherTopology,
}

#[derive(Clone, Debug)]
pub(super) struct Neighbour {
    pub(super) id: Id,
    pub(super) list: List,
    pub(super) metric: Option<u32>,
    pub(super) addresses: [Option<IpAddr>; 2],
}

#[derive(Clone, Debug, Default)]
pub(super) struct Lsp {
    line: u64,
    /// Empty if the dump names none.
    pub(super) instance: String,
    pub(super) level: u8,
    pub(super) id: Id,
    pub(super) fragment: u8,
    pub(super) sequence: u32,
    pub(super) system: Option<String>,
    pub(super) hostname: Option<String>,
    pub(super) is_overloaded: bool,
    /// Its lifetime has run out, so it is being withdrawn.
    pub(super) is_expired: bool,
    pub(super) router_id: Option<Ipv4Addr>,
    pub(super) addresses: Vec<IpAddr>,
    pub(super) neighbours: Vec<Neighbour>,
    pub(super) prefixes: Vec<(IpNet, f64)>,
}

#[derive(Default)]
pub(in crate::import) struct Lsps {
    pub(super) all: Vec<Lsp>,
    /// System ids and their hostnames.
    pub(super) hostnames: Vec<(String, String)>,
    /// Whether a dialect that ends with a count of its LSPs has none after the last.
    pub(super) lacks_end: bool,
}

/// The level that a heading names.
fn level(line: &str) -> Option<u8> {
    let line = line.to_ascii_lowercase().replace('-', " ");
    let is_heading = line.contains("link state database") && line.contains("is is")
        || line.starts_with("displaying level");
    [("level 1", 1), ("level 2", 2)]
        .into_iter()
        .find(|level| is_heading && line.contains(level.0))
        .map(|level| level.1)
}

pub(super) fn is_heading(line: &str) -> bool {
    level(line).is_some() || line.starts_with("Level System ID")
}

/// The instance that a line names, or the line before it.
fn instance(line: &Line, previous: &str) -> Option<String> {
    let name = if level(&line.text).is_some() {
        // IOS XR names it within a level's heading, and FRR just above.
        let within = line.value("IS-IS ").and_then(|text| Some(text.split_once(" (Level")?.0));
        within.or_else(|| previous.strip_prefix("Area ")?.strip_suffix(':'))
    } else {
        let of_sros = || line.after(" ISIS Instance ")?.strip_suffix(" Database");
        line.value("IS-IS Instance:").or_else(|| line.value("Instance:")).or_else(of_sros)
    };
    name.map(str::to_owned)
}

pub(super) fn is_system_id(text: &str) -> bool {
    text.len() == 14
        && text
            .split('.')
            .all(|part| part.len() == 4 && part.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

fn byte(text: &str) -> Option<u8> {
    u8::from_str_radix(text, 16).ok().filter(|_| text.len() == 2)
}

/// `NAME.00`
fn id(word: &str) -> Option<Id> {
    let (label, lan) = word.rsplit_once('.').filter(|parts| !parts.0.is_empty())?;
    Some(Id { label: label.to_owned(), lan: byte(lan)? })
}

/// `NAME.00-00`
fn lsp_id(word: &str) -> Option<(Id, u8)> {
    let (node, fragment) = word.rsplit_once('-')?;
    id(node).zip(byte(fragment))
}

fn hexadecimal(text: &str) -> Option<u32> {
    words(text).find_map(|word| u32::from_str_radix(word.strip_prefix("0x")?, 16).ok())
}

/// Whether the line that begins an LSP shows no lifetime left. `rest` are its words after the id.
fn is_expired(line: &Line, rest: &[&str]) -> bool {
    let mut after_checksum =
        line.text.split(' ').skip_while(|word| !word.starts_with("0x")).skip(2);
    match line.after("Lifetime").or_else(|| after_checksum.next()) {
        // FRR gives only the time until it is forgotten, in brackets.
        Some(time) => time.starts_with('(') || time.split([' ', '/', '(']).next() == Some("0"),
        // EOS gives the sequence number and checksum in decimal.
        None => rest.get(2) == Some(&"0"),
    }
}

/// The line that begins an LSP.
fn header(line: &Line, level: u8) -> Option<Lsp> {
    let text = line.value("LSP ID :").unwrap_or(&line.text);
    // EOS puts flags of one letter first.
    let mut rest = words(text)
        .skip_while(|word| word.len() <= 2 && word.bytes().all(|byte| b"UH".contains(&byte)));
    let (id, fragment) = lsp_id(rest.next()?)?;
    let rest: Vec<&str> = rest.collect();
    Some(Lsp {
        line: line.number,
        level,
        id,
        fragment,
        sequence: hexadecimal(text).or_else(|| rest.first()?.parse().ok()).unwrap_or(0),
        system: rest.iter().find_map(|word| lsp_id(word)).map(|received| received.0.label),
        is_overloaded: rest.last().is_some_and(|bits| bits.len() == 5 && bits.ends_with("/1"))
            || text.contains("Overload"),
        is_expired: is_expired(line, &rest),
        ..Lsp::default()
    })
}

/// What earlier lines of an LSP say of the next.
#[derive(Default)]
struct Context {
    /// The indent of the last neighbour's line, while its sub-TLVs follow.
    neighbour_indent: Option<usize>,
    is_in_tlvs: bool,
    /// SR OS spreads an entry over several lines, under a heading that names its list.
    list: Option<List>,
    metric: Option<u32>,
    length: Option<u8>,
}

pub(super) fn parse(lines: impl Iterator<Item = Line>) -> Result<Lsps, Fault> {
    let (mut lsps, mut context, mut current_level, mut has_end) =
        (Lsps::default(), Context::default(), 2, false);
    let (mut current_instance, mut previous) = (String::new(), String::new());
    for line in lines {
        current_instance = instance(&line, &previous).unwrap_or(current_instance);
        previous.clone_from(&line.text);
        let mut table = words(&line.text)
            .skip_while(|word| !is_system_id(word))
            .filter(|word| !["L1", "L2"].contains(word));
        // These are the column headings of FRR and of IOS XR.
        has_end |= line.text.contains(" PduLen ") || line.text.contains(" Holdtime/Rcvd ATT");
        if let Some(level) = level(&line.text) {
            current_level = level;
        } else if let Some(lsp) = header(&line, current_level) {
            lsps.all.push(Lsp { instance: current_instance.clone(), ..lsp });
            (context, lsps.lacks_end) = (Context::default(), has_end);
        } else if line.text.ends_with(" LSPs") || line.after("LSP count").is_some() {
            lsps.lacks_end = false;
        } else if let (false, Some(system), Some(name)) =
            (line.text.contains(':'), table.next(), table.next())
        {
            lsps.hostnames.push((system.to_ascii_lowercase(), name.to_owned()));
        } else if let Some(lsp) = lsps.all.last_mut().filter(|lsp| !lsp.is_expired) {
            // An expired LSP says nothing, and its hostname may be that of the router that purged it.
            lsp.read(&line, &mut context)?;
        }
    }
    match lsps
        .all
        .iter()
        .find(|lsp| lsp.neighbours.iter().any(|neighbour| neighbour.metric.is_none()))
    {
        Some(lsp) => Err(cut(lsp.line)),
        None => Ok(lsps),
    }
}

fn cut(line: u64) -> Fault {
    Fault::at(
        line,
        "this LSP is cut short or garbled; turn paging off, and save the whole output again",
    )
}

/// The list that a line names a neighbour in, and the text that starts with the neighbour.
fn neighbour_text<'a>(line: &'a Line, context: &Context) -> Option<(List, &'a str)> {
    if line.value("Metric:").is_some() {
        let list = if line.text.contains(" MT (") || line.text.contains("(MT-") {
            List::OtherTopology
        } else {
            List::Wide
        };
        return line.after(" IS-Extended ").map(|rest| (list, rest)).or(line
            .after(" IS ")
            .map(|rest| (if list == List::Wide { List::Narrow } else { list }, rest)));
    }
    let (key, rest) = line.text.split_once(':')?;
    let list = match key.trim_end() {
        "Extended Reachability" | "IS extended neighbor" | "IS Neighbor" => List::Wide,
        "IS neighbor" | "IPV4 Unicast IS neighbor" if !context.is_in_tlvs => List::Summary,
        "IS Reachability" | "IS neighbor" => List::Narrow,
        "Nbr" | "Neighbor" => context.list?,
        key if key.starts_with("IS Neighbor (Narrow") => List::Narrow,
        key if key == "MT Reachability"
            || key.contains("IS ")
                && key.to_ascii_lowercase().contains("neighbor")
                && !key.ends_with('s') =>
        {
            List::OtherTopology
        }
        _ => return None,
    };
    Some((list, rest))
}

impl Lsp {
    fn read(&mut self, line: &Line, context: &mut Context) -> Result<(), Fault> {
        let metric = line.after("metric").and_then(|text| {
            if text.starts_with("maximum") { Some(0xff_ffff) } else { first::<u32>(text) }
        });
        if let Some((list, text)) = neighbour_text(line, context) {
            match words(text).find_map(id) {
                Some(id) => {
                    // Only SR OS's narrow list puts the metric first.
                    let metric = metric
                        .or(context.metric.filter(|_| list == List::Narrow))
                        .or((list == List::OtherTopology).then_some(0));
                    self.neighbours.push(Neighbour { id, list, metric, addresses: [None; 2] });
                    context.neighbour_indent =
                        Some(line.indent - usize::from(context.list.is_some() && line.indent > 0));
                }
                None if list == List::OtherTopology => {}
                None => return Err(cut(line.number)),
            }
            return Ok(());
        }
        let Some((key, value)) =
            line.text.split_once(':').map(|(key, value)| (key.trim_end(), value.trim()))
        else {
            return Ok(());
        };
        context.neighbour_indent = context.neighbour_indent.filter(|&indent| {
            line.indent > indent
                || context.list.is_some() && (!value.is_empty() || key.ends_with("BW"))
        });
        if let Some(neighbour) =
            self.neighbours.last_mut().filter(|_| context.neighbour_indent.is_some())
        {
            let end = match key {
                "IP address"
                | "IF Addr"
                | "Interface IP Address"
                | "IPv4 Interface Address"
                | "Local Interface IP Address(es)" => Some(0),
                "Neighbor's IP address"
                | "Nbr IP"
                | "Neighbor IP Address"
                | "IPv4 Neighbor Address"
                | "Remote Interface IP Address(es)" => Some(1),
                _ => None,
            };
            end.into_iter().for_each(|end| {
                neighbour.addresses[end] = neighbour.addresses[end].or(first(value))
            });
            if key == "Default Metric" {
                (neighbour.metric, context.metric) = (neighbour.metric.or(metric), metric);
            }
            return Ok(());
        }
        match key {
            "TLVs" => context.is_in_tlvs = true,
            "Hostname" | "IS-Hostname" => {
                self.hostname = Some(value.to_owned()).filter(|name| !name.is_empty())
            }
            "Sequence" => {
                self.sequence = hexadecimal(value).unwrap_or(self.sequence);
                self.is_expired = is_expired(line, &[]);
            }
            "Router ID" | "TE Router ID" | "IP router id" | "TE IPv4 router ID" => {
                self.router_id = first(value).or(self.router_id)
            }
            "Header" | "Allocated length" | "Router Capabilities" => {
                self.router_id = self.router_id.or(line
                    .after("Router ID")
                    .and_then(first)
                    .filter(|id: &Ipv4Addr| !id.is_unspecified()))
            }
            "IP address"
            | "IP Address"
            | "IPv6 Address"
            | "I/F Address"
            | "Interface address"
            | "IPv4 Interface Address" => self.addresses.extend(first::<IpAddr>(value)),
            "Attributes" | "Checksum" => {
                self.is_overloaded |=
                    value.contains("Overload") || words(value).any(|word| word == "OV")
            }
            "Default Metric" => context.metric = metric,
            "Control Info" => context.length = line.after("prefLen").and_then(first),
            "Prefix" => {
                let prefix = first(value)
                    .zip(context.length)
                    .and_then(|(address, length)| IpNet::new(address, length).ok());
                self.prefixes.extend(
                    prefix.map(|prefix| (prefix.trunc(), f64::from(context.metric.unwrap_or(0)))),
                );
            }
            _ if value.is_empty() => {
                let lists = [
                    ("TE IS Nbrs", List::Wide),
                    ("IS Neighbors", List::Narrow),
                    ("MT IS Nbrs", List::OtherTopology),
                ];
                context.list = lists.into_iter().find(|list| list.0 == key).map(|list| list.1);
            }
            _ if key == "Metric" || key.contains("Reachability") || key.ends_with(" prefix") => {
                let prefix = first::<IpNet>(value).zip(metric);
                self.prefixes
                    .extend(prefix.map(|(prefix, metric)| (prefix.trunc(), f64::from(metric))));
            }
            _ => {}
        }
        Ok(())
    }
}
