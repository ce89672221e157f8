//! Templates, each turned once into the offsets of the fields that are needed.

use crate::bytes::{Cursor, is_padding};
use crate::elements::{ELEMENTS, Element};
use crate::header::Protocol;

/// The length that marks a field whose length is given in each record.
const VARIABLE: u16 = 65_535;
/// Fields of variable length in one template.
const MOST_VARIABLE: usize = 64;
/// The enterprise whose elements are the reverse halves of IANA's (RFC 5103).
const REVERSE: u32 = 29_305;
/// Of a sampled frame, only so much is kept. It holds any usual headers up to IP's.
const FRAME_BYTES: usize = 160;

/// Where a field lies. A length of 0 means that there is none.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Place {
    pub(crate) offset: u32,
    pub(crate) length: u16,
}

/// One move in copying a record of variable length into a fixed layout.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Skip(u32),
    Copy(Place),
    /// A field of variable length, and where it goes if it is needed.
    Variable(Place),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Template {
    /// By [`Element`].
    pub(crate) places: [Place; ELEMENTS],
    /// A bit for each element that it has.
    pub(crate) present: u64,
    pub(crate) is_options: bool,
    /// The length of a record, or the least if that varies.
    length: usize,
    /// Empty if all fields have a fixed length. Otherwise `places` are those after the copying.
    steps: Vec<Step>,
    copied_length: usize,
}

/// Reads the next template of a set: its id, and `None` for a template that is withdrawn or unusable.
pub(crate) fn read(
    set: &mut Cursor,
    protocol: Protocol,
    is_options: bool,
) -> Option<(u16, Option<Template>)> {
    let (id, count) = (set.half()?, set.half()?);
    let (scopes, count) = match protocol {
        _ if count == 0 && protocol == Protocol::Ipfix => (0, 0),
        // Version 9 gives the lengths of the two lists in bytes.
        Protocol::V9 if is_options => (count / 4, count / 4 + set.half()? / 4),
        _ if is_options => (set.half()?, count),
        _ => (0, count),
    };
    let mut fields = Vec::with_capacity(usize::from(count).min(set.0.len() / 4));
    for position in 0..count {
        let (number, length) = (set.half()?, set.half()?);
        let element = match protocol {
            Protocol::V9 if position < scopes => Element::of_v9_scope(number),
            Protocol::Ipfix if number >= 0x8000 => {
                (set.word()? == REVERSE).then(|| Element::of_reverse(number & 0x7fff)).flatten()
            }
            _ => Element::of(number),
        };
        fields.push((element.filter(|element| element.fits(length)), length));
    }
    (id >= 256 || count == 0).then(|| (id, Template::new(&fields, is_options)))
}

impl Template {
    fn new(fields: &[(Option<Element>, u16)], is_options: bool) -> Option<Self> {
        let variable = fields.iter().filter(|field| field.1 == VARIABLE).count();
        let mut template = Self {
            places: [Place::default(); ELEMENTS],
            present: 0,
            is_options,
            length: 0,
            steps: Vec::new(),
            copied_length: 0,
        };
        for &(element, length) in fields {
            let offset = if variable > 0 { template.copied_length } else { template.length };
            let kept = if length == VARIABLE { FRAME_BYTES as u16 } else { length };
            // A repeated element belongs to an inner header, but for a sequence's selectors.
            let element =
                element.and_then(|element| element.repeats().find(|&own| !template.has(own)));
            let place = element.map_or(Place::default(), |element| {
                template.present |= element.bit();
                template.places[element as usize] = Place { offset: offset as u32, length: kept };
                template.places[element as usize]
            });
            template.length += if length == VARIABLE { 1 } else { usize::from(length) };
            template.copied_length += usize::from(place.length);
            match (template.steps.last_mut(), element) {
                _ if variable == 0 => {}
                _ if length == VARIABLE => template.steps.push(Step::Variable(place)),
                (_, Some(_)) => template.steps.push(Step::Copy(place)),
                (Some(Step::Skip(skipped)), None) => *skipped += u32::from(length),
                (_, None) => template.steps.push(Step::Skip(length.into())),
            }
        }
        ((1..65_536).contains(&template.length) && variable <= MOST_VARIABLE).then_some(template)
    }

    #[inline(always)]
    pub(crate) fn has(&self, element: Element) -> bool {
        self.present & element.bit() != 0
    }

    /// Gives each record of a data set to `take`, laid out as `places` says and perhaps with
    /// further bytes after it. Returns false if the set ends in the middle of one.
    #[inline]
    pub(crate) fn records(
        &self,
        mut set: &[u8],
        scratch: &mut Vec<u8>,
        mut take: impl FnMut(&[u8]),
    ) -> bool {
        // Zeros to the end are padding, however many records they could hold.
        let padding = set.iter().rev().take_while(|&&byte| byte == 0).count();
        while set.len() >= self.length && set.len() > padding {
            if self.steps.is_empty() {
                take(set);
                set = &set[self.length..];
            } else {
                let Some(rest) = self.copy(Cursor(set), scratch) else { break };
                take(scratch);
                set = rest;
            }
        }
        is_padding(set)
    }

    fn copy<'a>(&self, mut set: Cursor<'a>, scratch: &mut Vec<u8>) -> Option<&'a [u8]> {
        scratch.clear();
        scratch.resize(self.copied_length, 0);
        for step in &self.steps {
            let (field, place) = match *step {
                Step::Skip(length) => (set.take(length as usize)?, Place::default()),
                Step::Copy(place) => (set.take(place.length.into())?, place),
                Step::Variable(place) => {
                    let length = match set.take(1)?[0] {
                        255 => set.half()?,
                        short => short.into(),
                    };
                    (set.take(length.into())?, place)
                }
            };
            let kept = field.len().min(place.length.into());
            scratch[place.offset as usize..][..kept].copy_from_slice(&field[..kept]);
        }
        Some(set.0)
    }
}
