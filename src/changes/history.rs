//! Who changed what, and when.

use std::ops::ControlFlow;

use super::database::{Database, Result};
use super::entry::{Author, Entry, Step};
use crate::config::classless::Classless;
use crate::config::client::{Allow, ClientConfig, addresses_of};
use crate::dns::reverse::ZoneName;
use crate::dns::{Rtype, Time, layout};

/// The part of one log entry that matches a [`Filter`].
pub struct Event {
    pub time: Time,
    pub author: Author,
    pub steps: Vec<Step>,
}

pub struct Filter<'f> {
    /// A domain with all names below it, or a prefix.
    pub subject: Option<&'f ZoneName>,
    pub client: Option<&'f str>,
    /// The client that asks, which sees only its own names. `None` is the operator.
    pub reader: Option<&'f ClientConfig>,
    pub classless: &'f Classless,
}

impl Filter<'_> {
    /// Calls `visit` for each entry up to the number `last`, the newest first, until `visit` breaks. It passes the
    /// entry's number and its event, which is `None` if nothing in the entry matches the filter.
    pub fn each(
        &self,
        database: &Database,
        last: u64,
        mut visit: impl FnMut(u64, Option<Event>) -> ControlFlow<()>,
    ) -> Result<()> {
        let names = Allow::new(self.subject.cloned());
        database.each_entry_backwards(last, |entry| visit(entry.position.number, self.event(&names, entry)))
    }

    fn event(&self, names: &Allow, Entry { time, author, revisions, .. }: Entry) -> Option<Event> {
        let time = Time::from_micros(time);
        let is_by = |name: &str| matches!(&author, Author::Client(own) if own.eq_ignore_ascii_case(name));
        if !self.client.is_none_or(is_by) || self.reader.is_some_and(|reader| time < reader.history_from) {
            return None;
        }
        let is_wanted = |step: &Step| {
            let holds = |names: &Allow| names.holds(step.owner.view(), self.classless);
            (self.subject.is_none() || holds(names) || self.bears_on_prefix(step))
                && self.reader.is_none_or(|reader| holds(&reader.allow))
        };
        let steps: Vec<_> =
            revisions.into_iter().flat_map(|revision| revision.steps).filter(is_wanted).collect();
        (!steps.is_empty()).then_some(Event { time, author, steps })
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
                addresses_of(step.owner.view(), self.classless).is_some_and(|cut| cut.contains(*prefix))
            }
            _ => false,
        }
    }
}
