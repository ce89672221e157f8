//! Data that waits for its template or its rate.

use std::collections::VecDeque;

use crate::Record;
use crate::header::Header;
use crate::rates::Selector;

pub(crate) struct HeldSet {
    pub(crate) template: u16,
    pub(crate) header: Header,
    pub(crate) body: Vec<u8>,
}

impl HeldSet {
    fn size(&self) -> usize {
        self.body.len() + size_of::<Self>()
    }
}

/// Both lists are in order of arrival.
#[derive(Default)]
pub(crate) struct Held {
    sets: VecDeque<HeldSet>,
    set_bytes: usize,
    pub(crate) records: VecDeque<(Record, Selector)>,
}

impl Held {
    pub(crate) fn bytes(&self) -> usize {
        self.set_bytes + self.records.len() * size_of::<(Record, Selector)>()
    }

    pub(crate) fn push_set(&mut self, set: HeldSet) {
        self.set_bytes += set.size();
        self.sets.push_back(set);
    }

    pub(crate) fn pop_set(&mut self) -> Option<HeldSet> {
        self.sets.pop_front().inspect(|set| self.set_bytes -= set.size())
    }

    pub(crate) fn take_sets(&mut self) -> VecDeque<HeldSet> {
        self.set_bytes = 0;
        std::mem::take(&mut self.sets)
    }
}
