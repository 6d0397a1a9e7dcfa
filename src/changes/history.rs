//! Who changed what, and when.

use std::ops::ControlFlow;

use super::database::{Database, Result};
use super::entry::{Author, Step};
use crate::config::classless::Classless;
use crate::config::client::Allow;
use crate::dns::reverse::{ZoneName, prefix_of};
use crate::dns::{Rtype, Time, layout};

/// The part of one entry that was asked for.
pub struct Event {
    pub time: Time,
    pub author: Author,
    pub steps: Vec<Step>,
}

pub struct Filter<'f> {
    /// A domain with all names below it, or a prefix.
    pub subject: Option<&'f ZoneName>,
    pub client: Option<&'f str>,
    pub classless: &'f Classless,
}

impl Filter<'_> {
    /// Shows `visit` the events, the newest first, until it has had enough.
    pub fn each(&self, database: &Database, mut visit: impl FnMut(Event) -> ControlFlow<()>) -> Result<()> {
        let names = Allow::new(self.subject.cloned());
        let is_wanted = |step: &Step| {
            self.subject.is_none()
                || names.holds(step.owner.view(), self.classless)
                || self.bears_on_prefix(step)
        };
        database.each_entry_backwards(|entry| {
            let is_by_client =
                |name: &str| matches!(&entry.author, Author::Client(own) if own.eq_ignore_ascii_case(name));
            let is_by_other = self.client.is_some_and(|name| !is_by_client(name));
            let steps = entry.revisions.into_iter().flat_map(|revision| revision.steps);
            let steps: Vec<_> = steps.filter(|step| !is_by_other && is_wanted(step)).collect();
            match steps.is_empty() {
                true => ControlFlow::Continue(()),
                false => visit(Event { time: Time::from_micros(entry.time), author: entry.author, steps }),
            }
        })
    }

    /// Whether the step is for a forward record of an address in the prefix, or for a delegation above the prefix.
    fn bears_on_prefix(&self, step: &Step) -> bool {
        let Some(ZoneName::Prefix(prefix)) = self.subject else { return false };
        match step.rtype {
            Rtype::A | Rtype::AAAA => {
                let mut addresses = step.before.iter().chain(step.after.iter()).filter_map(layout::address);
                addresses.any(|address| prefix.contains(&address))
            }
            Rtype::NS | Rtype::DS | Rtype::DNAME => {
                prefix_of(step.owner.view()).is_some_and(|cut| cut.contains(prefix))
            }
            _ => false,
        }
    }
}
