//! A cache of the answers that one worker has given within the present second, so that a popular question is looked up
//! only once a second.
//!
//! An answer depends only on the site, the question and the time. Keys and signatures change on whole seconds, so the
//! cache is cleared when the second ends or the site is replaced. A token name can expire part-way through a second, so
//! answers from zones with token names are never cached.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::{Arc, Weak};

use foldhash::HashMap;

use super::report::Origin;
use crate::dns::Time;
use crate::dns::message::Rcode;
use crate::site::Site;

/// Once the cache has this many answers or octets, no more are added until the next second.
const MAX_ANSWERS: usize = 3500;
const MAX_OCTETS: usize = 1 << 20;

/// The parts of a query that its answer depends on.
#[derive(Clone, Copy, Hash)]
pub struct Asked<'q> {
    /// In the letter case that it came in, which decides how names are compressed.
    pub name: &'q [u8],
    pub options: Options,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Options {
    pub qtype: u16,
    /// The DO and CO bits.
    pub edns_flags: u16,
    /// The size that the response may have before its OPT and TSIG records.
    pub room: usize,
}

/// What is cached with an answer's records.
#[derive(Clone, Copy)]
pub struct Summary {
    pub rcode: Rcode,
    pub flags: u16,
    pub origin: Origin,
    /// The number of records in each section.
    pub counts: [u16; 3],
    pub signatures: u32,
}

struct Entry {
    /// The name, and after it the records.
    octets: Range<u32>,
    name_len: u8,
    options: Options,
    summary: Summary,
}

#[derive(Default)]
pub struct RecentAnswers {
    /// The weak pointer keeps the site's allocation from being reused, so its address identifies the site.
    site: Weak<Site>,
    second: u64,
    /// By the hash of what was asked.
    entries: HashMap<u64, Entry>,
    octets: Vec<u8>,
}

impl RecentAnswers {
    /// From now on, answers from `site` are kept, and those from any other site are not.
    pub fn follow(&mut self, site: &Arc<Site>) {
        if !self.is_for(site) {
            self.site = Arc::downgrade(site);
            self.clear();
            self.entries.reserve(MAX_ANSWERS);
            self.octets.reserve(MAX_OCTETS);
        }
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    fn is_for(&self, site: &Site) -> bool {
        std::ptr::eq(self.site.as_ptr(), site)
    }

    fn clear(&mut self) {
        self.entries.clear();
        self.octets.clear();
    }

    /// The records that follow the question, as they go on the wire.
    pub fn get(&self, site: &Site, asked: Asked<'_>, now: Time) -> Option<(Summary, &[u8])> {
        if !self.is_for(site) || self.second != now.secs() {
            return None;
        }
        let entry = self.entries.get(&self.entries.hasher().hash_one(asked))?;
        let octets = &self.octets[entry.octets.start as usize..entry.octets.end as usize];
        let (name, records) = octets.split_at(entry.name_len.into());
        (name == asked.name && entry.options == asked.options).then_some((entry.summary, records))
    }

    pub fn keep(&mut self, site: &Site, asked: Asked<'_>, now: Time, summary: Summary, records: &[u8]) {
        if !self.is_for(site) {
            return;
        }
        if self.second != now.secs() {
            self.second = now.secs();
            self.clear();
        }
        let (start, end) = (self.octets.len(), self.octets.len() + asked.name.len() + records.len());
        if self.entries.len() < MAX_ANSWERS && end <= MAX_OCTETS {
            self.octets.extend_from_slice(asked.name);
            self.octets.extend_from_slice(records);
            let (octets, name_len) = (start as u32..end as u32, asked.name.len() as u8);
            let entry = Entry { octets, name_len, options: asked.options, summary };
            self.entries.insert(self.entries.hasher().hash_one(asked), entry);
        }
    }
}
