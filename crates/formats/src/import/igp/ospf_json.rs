//! FRR's OSPF database as JSON: one document for each command, perhaps between prompts.

use serde_json::Value;

use super::Fault;
use super::ospf::{Kind, Link, Lsa, area, checked, sequence};

const SECTIONS: [(&str, bool); 2] = [("routerLinkStates", true), ("networkLinkStates", false)];

pub(super) fn is_json(text: &str) -> bool {
    SECTIONS.iter().any(|section| text.contains(&format!("\"{}\"", section.0)))
}

/// The items of an array, or the values of an object, as versions of FRR differ in that.
fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value
        .as_array()
        .into_iter()
        .flatten()
        .chain(value.as_object().into_iter().flat_map(|object| object.values()))
}

fn field<T: std::str::FromStr>(value: &Value, keys: &[&str]) -> Option<T> {
    keys.iter().find_map(|&key| match &value[key] {
        Value::String(text) => text.parse().ok(),
        other => other.as_u64()?.to_string().parse().ok(),
    })
}

pub(super) fn parse(text: &str) -> Result<Vec<Lsa>, Fault> {
    let (mut lsas, mut rest, mut line) = (Vec::new(), text, 1);
    let breaks = |text: &str| text.bytes().filter(|&byte| byte == b'\n').count() as u64;
    while let Some(start) = rest.find('{') {
        line += breaks(&rest[..start]);
        let mut documents = serde_json::Deserializer::from_str(&rest[start..]).into_iter::<Value>();
        let document = documents
            .next()
            .transpose()
            .map_err(|error| {
                Fault::at(line, format!("this JSON is cut short or garbled: {error}"))
            })?
            .unwrap_or_default();
        // With a VRF, everything lies one level down.
        for instance in [&document].into_iter().chain(items(&document)) {
            let label: String = field(instance, &["ospfInstance", "vrfName"]).unwrap_or_default();
            for (section, is_router) in SECTIONS {
                for (name, own) in instance[section]["areas"].as_object().into_iter().flatten() {
                    lsas.extend(items(own).map(|value| Lsa {
                        line,
                        instance: label.clone(),
                        area: area(name),
                        is_router: Some(is_router),
                        ..lsa(value)
                    }));
                }
            }
        }
        let (read, later) = rest[start..].split_at(documents.byte_offset());
        (line, rest) = (line + breaks(read), later);
    }
    checked(lsas)
}

fn lsa(value: &Value) -> Lsa {
    let link = |link: &Value| Link {
        kind: Kind::of(link["linkType"].as_str().unwrap_or_default()),
        id: field(link, &["neighborRouterId", "designatedRouterAddress", "networkAddress"]),
        data: field(link, &["routerInterfaceAddress", "networkMask"]),
        metric: field(link, &["tos0Metric"]),
    };
    // FRR 8 misspells this key.
    let attached = items(&value["attchedRouters"]).chain(items(&value["attachedRouters"]));
    Lsa {
        id: field(value, &["linkStateId"]),
        sequence: sequence(value["lsaSeqNumber"].as_str().unwrap_or_default()),
        age: field(value, &["lsaAge"]).unwrap_or(0),
        stated_links: field(value, &["numOfLinks"]),
        links: items(&value["routerLinks"]).map(link).collect(),
        attached: attached.filter_map(|router| field(router, &["attachedRouterId"])).collect(),
        ..Lsa::default()
    }
}
