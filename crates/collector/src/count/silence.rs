//! Warnings about exporters that were not heard in a slot.

use formats::Sampled;
use measurement::Rate;
use pipeline::UnixTime;

use super::Tally;
use super::slot::Slot;

/// Exporters that were never heard get this many warnings, so that an input from a few routers of
/// many leaves room for other warnings.
const MOST_NEVER_HEARD: usize = 10;
/// The links that one warning names.
const MOST_LINKS: usize = 5;

impl Tally<'_> {
    /// Warns of the exporters that a slot lacks, and of all if slots were empty before it.
    pub(super) fn note_silence(&mut self, time: UnixTime, slot: &Slot) {
        self.note_empty_slots(time);
        let end = 1000 * time + self.length();
        // A slot that only the starts of long records reach lies before the input.
        let has_begun =
            |&index: &usize| self.exporters[index].first_sent.is_none_or(|sent| sent < end);
        if self.next_slot.is_some() || slot.exporters.keys().any(has_begun) {
            self.next_slot = Some(time + self.slot_seconds());
            self.warn_of_absent(time, slot);
        }
    }

    /// Warns if no exporter at all was heard in some slot between the last closed one and `time`.
    pub(super) fn note_empty_slots(&mut self, time: UnixTime) {
        if self.next_slot.is_some_and(|next| next < time) {
            self.next_slot = Some(time);
            self.warn_of_absent(time - self.slot_seconds(), &Slot::default());
        }
    }

    fn warn_of_absent(&mut self, time: UnixTime, slot: &Slot) {
        let mut links = vec![Vec::new(); self.exporters.len()];
        for (index, observer) in self.map.observers.iter().enumerate() {
            let link = observer.port.link;
            let is_planned = || {
                self.settings.plan.as_ref().is_none_or(|plan| {
                    self.map.flows[link.index()]
                        .iter()
                        .any(|&flow| plan.rate(link, flow) > Rate::ZERO)
                })
            };
            let memory = &self.observers[index];
            let is_due = match observer.port.sampled {
                Sampled::Yes => true,
                Sampled::Auto => memory.has_sampled || !observer.needs_ends[0],
                _ => false,
            };
            if !slot.exporters.contains_key(&observer.exporter)
                && is_due
                && memory.is_whole(time)
                && is_planned()
            {
                links[observer.exporter].push(self.map.link_name(observer));
            }
        }
        let mut never_heard = 0;
        for (index, links) in links.iter().enumerate().filter(|(_, links)| !links.is_empty()) {
            let is_new = self.exporters[index].first_sent.is_none();
            never_heard += usize::from(is_new);
            if is_new && never_heard > MOST_NEVER_HEARD {
                self.summary.notify("never heard", || {
                    "further exporters were not heard either, and their links have no rows"
                        .to_owned()
                });
                continue;
            }
            let address = self.map.exporters[index].address;
            self.summary.notify(("silent", index, is_new), || {
                let (named, others) = links.split_at(links.len().min(MOST_LINKS));
                let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
                format!(
                    "exporter {address} was not heard in some slots, which have no rows for link{} {}{more}",
                    if links.len() > 1 { "s" } else { "" },
                    named.join(", ")
                )
            });
        }
    }
}
