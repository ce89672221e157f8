//! Dumps that hold several IS-IS instances or OSPF processes.
//!
//! An instance's name is known only to its own router, so two names may well be one database. What
//! they say of the same routers tells which.

use std::collections::{BTreeMap, BTreeSet};

use super::graph::some_of;

/// What each named instance says of each router's links.
#[derive(Default)]
pub(super) struct Instances(BTreeMap<String, BTreeMap<String, BTreeSet<String>>>);

impl Instances {
    /// `subject` is what the advertisement is about. An instance with no name is passed over.
    pub(super) fn add(
        &mut self,
        instance: &str,
        subject: String,
        links: impl Iterator<Item = String>,
    ) {
        if !instance.is_empty() {
            self.0.entry(instance.to_owned()).or_default().insert(subject, links.collect());
        }
    }

    /// A warning if they differ, or an error if they cannot be one network.
    pub(super) fn check(&self, kind: &str) -> Result<Option<String>, String> {
        let names = some_of(&self.0.keys().cloned().collect());
        let mut views = BTreeMap::<_, Vec<_>>::new();
        self.0
            .values()
            .flatten()
            .for_each(|(subject, links)| views.entry(subject).or_default().push(links));
        let shared = || views.values().filter(|views| views.len() > 1);
        let disputed = shared().filter(|views| views.iter().any(|view| *view != views[0])).count();
        // A few may have changed between one paste and the next.
        if disputed > 0 && 2 * disputed >= shared().count() {
            return Err(format!(
                "it holds several {kind} ({names}) that give the same routers different links; import the output of one alone"
            ));
        }
        let is_one = disputed == 0 && views.values().all(|views| views.len() == self.0.len());
        Ok((!is_one).then(|| {
            format!("several {kind} ({names}) were merged; if they are not one network, import the output of one alone")
        }))
    }
}
