//! XML as a tree of elements, without namespaces. Declared entities are never expanded.

use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::source::Fault;
use crate::{CodePage, ErrorKind, limits};

pub(super) struct Element {
    name: String,
    attributes: Vec<(String, String)>,
    children: Vec<Element>,
    pub(super) text: String,
    pub(super) line: u64,
}

impl Element {
    pub(super) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|attribute| attribute.0 == name)
            .map(|attribute| attribute.1.as_str())
    }

    pub(super) fn required(&self, name: &str) -> Result<&str, Fault> {
        self.attribute(name)
            .ok_or_else(|| Fault::at(self.line, format!("<{}> has no {name}", self.name)))
    }

    /// The elements at a path such as `topology/nodes/node`.
    pub(super) fn all(&self, path: &str) -> Vec<&Element> {
        path.split('/').fold(vec![self], |found, name| {
            found
                .into_iter()
                .flat_map(|element| &element.children)
                .filter(|child| child.name == name)
                .collect()
        })
    }

    pub(super) fn first(&self, path: &str) -> Option<&Element> {
        self.all(path).first().copied()
    }

    pub(super) fn child(&self, name: &str) -> Result<&Element, Fault> {
        self.first(name)
            .ok_or_else(|| Fault::at(self.line, format!("<{}> has no <{name}>", self.name)))
    }
}

/// The encoding in the XML declaration, unless that is UTF-8, which other bytes belie.
pub(super) fn declared_code_page(bytes: &[u8]) -> Option<CodePage> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration = start.trim_start().strip_prefix("<?xml")?.split("?>").next()?;
    CodePage::named(declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?)
        .filter(|own| Some(*own) != CodePage::named("utf-8"))
}

pub(super) fn root_name(text: &str) -> Option<String> {
    let mut reader = Reader::from_str(text);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) => {
                return Some(tag.local_name().into_inner().to_owned());
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

/// Elements take many times the room of their text, so they are counted before any is kept.
fn check_size(text: &str) -> Result<(), Fault> {
    /// The shortest element takes this many bytes, and an attribute more.
    const SHORTEST: usize = "<a/>".len();
    let (mut reader, mut elements, mut attributes) = (Reader::from_str(text), 0, 0);
    while text.len() / SHORTEST > limits::ELEMENTS / 10 {
        match reader.read_event() {
            Ok(Event::Start(tag) | Event::Empty(tag)) => {
                (elements, attributes) = (
                    elements + 1,
                    attributes + tag.attributes().with_checks(false).take(limits::NESTING).count(),
                );
            }
            Ok(Event::Eof) | Err(_) => break,
            Ok(_) => {}
        }
    }
    Fault::check_limit(1, "elements", elements, limits::ELEMENTS)?;
    Fault::check_limit(1, "attributes", attributes, limits::ELEMENTS)?;
    // Growing lists and small texts about double what the tree itself takes.
    let bytes = 2
        * (elements * size_of::<Element>() + attributes * 2 * size_of::<(String, String)>())
        + text.len();
    let fault = |_| Fault {
        kind: ErrorKind::TooLarge,
        ..Fault::at(1, format!("its {elements} elements do not fit into memory"))
    };
    let mut trial = Vec::<u8>::new();
    std::hint::black_box(&mut trial).try_reserve_exact(bytes).map_err(fault)?;
    std::hint::black_box(trial);
    Ok(())
}

pub(super) fn parse(text: &str) -> Result<Element, Fault> {
    check_size(text)?;
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut open, mut line, mut counted) = (Vec::<Element>::new(), 1, 0);
    loop {
        let position = (reader.buffer_position() as usize).clamp(counted, text.len());
        line +=
            text.as_bytes()[counted..position].iter().filter(|&&byte| byte == b'\n').count() as u64;
        counted = position;
        let content = match reader.read_event().map_err(|error| malformed(line, error))? {
            Event::Start(tag) => {
                Fault::check_limit(line, "levels of nesting", open.len() + 1, limits::NESTING)?;
                open.push(element(&tag, line)?);
                continue;
            }
            Event::End(_) => {
                let mut done =
                    open.pop().ok_or_else(|| malformed(line, "an end tag has no start"))?;
                done.children.shrink_to_fit();
                done.attributes.shrink_to_fit();
                let Some(parent) = open.last_mut() else { return Ok(done) };
                parent.children.push(done);
                continue;
            }
            Event::Text(content) => content.into_inner(),
            Event::CData(content) => content.into_inner(),
            Event::GeneralRef(name) => {
                match name.resolve_char_ref().map_err(|error| malformed(line, error))? {
                    Some(character) => character.to_string().into(),
                    None => resolve_predefined_entity(&name)
                        .ok_or_else(|| {
                            Fault::at(
                                line,
                                format!("the entity &{}; is not expanded; write its text", &*name),
                            )
                        })?
                        .into(),
                }
            }
            Event::Eof => return Err(malformed(line, "the file ends before its last end tag")),
            _ => continue,
        };
        if let Some(element) = open
            .last_mut()
            .filter(|element| !(element.text.is_empty() && content.trim().is_empty()))
        {
            element.text.push_str(&content);
        }
    }
}

fn malformed(line: u64, cause: impl std::fmt::Display) -> Fault {
    Fault::at(line, format!("malformed XML: {cause}"))
}

fn element(tag: &BytesStart, line: u64) -> Result<Element, Fault> {
    let mut attributes = Vec::new();
    for attribute in tag.attributes() {
        Fault::check_limit(
            line,
            "attributes on an element",
            attributes.len() + 1,
            limits::NESTING,
        )?;
        let attribute = attribute.map_err(|error| malformed(line, error))?;
        let value = attribute
            .normalized_value(XmlVersion::Implicit1_0)
            .map_err(|error| Fault::at(line, format!("entities are not expanded: {error}")))?;
        attributes.push((attribute.key.local_name().into_inner().to_owned(), value.into_owned()));
    }
    Ok(Element {
        name: tag.local_name().into_inner().to_owned(),
        attributes,
        children: Vec::new(),
        text: String::new(),
        line,
    })
}
