//! IPFIX records with variable-length fields.
//!
//! netflow_parser silently stops at an empty variable-length field, which RFC 7011 allows and Open vSwitch sends in
//! every record. Such records are cut into fields here, and the parser reads each field.

use netflow_parser::variable_versions::ipfix::{FlowSetBody, TemplateField};
use netflow_parser::{FieldValue, IpfixFlowRecord};
use rustc_hash::FxHashMap;

const VARIABLE: u16 = u16::MAX;

/// The templates that have a variable-length field.
#[derive(Default)]
pub(super) struct VariableTemplates(FxHashMap<u16, Vec<TemplateField>>);

impl VariableTemplates {
    /// Takes note of any templates in a set, keeping at most `most`.
    pub(super) fn learn(&mut self, set: &FlowSetBody, most: usize) {
        let mut learn = |id: u16, fields: &[TemplateField]| {
            self.0.remove(&id);
            if self.0.len() < most && fields.iter().any(|field| field.field_length == VARIABLE) {
                self.0.insert(id, fields.to_vec());
            }
        };
        match set {
            FlowSetBody::Template(one) => learn(one.template_id, &one.fields),
            FlowSetBody::OptionsTemplate(one) => learn(one.template_id, &one.fields),
            FlowSetBody::Templates(all) => {
                all.iter().for_each(|one| learn(one.template_id, &one.fields))
            }
            FlowSetBody::OptionsTemplates(all) => {
                all.iter().for_each(|one| learn(one.template_id, &one.fields))
            }
            _ => {}
        }
    }

    /// Takes whole records off the front of `rest`; `None` if the template's fields are fixed.
    pub(super) fn records(&self, template: u16, rest: &mut &[u8]) -> Option<Vec<IpfixFlowRecord>> {
        let fields = self.0.get(&template)?;
        Some(std::iter::from_fn(|| (!is_padding(rest)).then(|| record(fields, rest))?).collect())
    }
}

/// Whether a set of fixed-length records holds more than the parser took from it.
pub(super) fn is_unread<Name>(body: &[u8], records: &[Vec<(Name, FieldValue)>]) -> bool {
    let length: usize = records.iter().take(1).flatten().map(|field| field.1.byte_len()).sum();
    !is_padding(body.get(length * records.len()..).unwrap_or_default())
}

pub(super) fn is_padding(bytes: &[u8]) -> bool {
    bytes.len() < 4 || bytes.iter().all(|&byte| byte == 0)
}

fn record(fields: &[TemplateField], rest: &mut &[u8]) -> Option<IpfixFlowRecord> {
    let (mut bytes, mut record) = (*rest, Vec::new());
    for field in fields {
        let length = match field.field_length {
            VARIABLE => match *bytes.split_off_first()? {
                255 => u16::from_be_bytes(*bytes.split_off(..2)?.first_chunk()?),
                short => short.into(),
            },
            fixed => fixed,
        };
        let value = bytes.split_off(..usize::from(length))?;
        let value = FieldValue::from_field_type(value, field.field_type.into(), length)
            .ok()
            .filter(|_| length > 0);
        record.extend(value.map(|(_, value)| (field.field_type, value)));
    }
    *rest = bytes;
    Some(record)
}
