//! Every answer that resolvers can hold during a change of keys.

use std::collections::{BTreeMap, BTreeSet};

use super::sites::{Node, at, of_type, validates};
use crate::dns::message::{Record, edns_flag};
use crate::dns::{Rtype, u16_at};
use crate::keys::key::key_tag;

/// The tags of an answer's signers and keys, each with the type of the record that has it.
pub type Tags = BTreeSet<(Rtype, u16)>;

pub fn tags(answer: &[Record]) -> Tags {
    let tag = |record: &Record| match record.rtype {
        Rtype::RRSIG => u16_at(&record.data, 16),
        Rtype::DNSKEY => Some(key_tag(&record.data)),
        _ => None,
    };
    answer.iter().filter_map(|record| Some((record.rtype, tag(record)?))).collect()
}

/// Each different answer that a cache may hold, and until when.
#[derive(Default)]
pub struct Caches(BTreeMap<(Rtype, Tags), (Vec<Record>, u64)>);

impl Caches {
    /// Caches the node's answers for the test zone `e.` at this second: its keys, a static record and a hashed
    /// record.
    pub fn fill(&mut self, node: &mut Node, secs: u64) {
        for (qname, rtype) in [("e", Rtype::DNSKEY), ("e", Rtype::NS), ("x.0.0.e", Rtype::AAAA)] {
            let answer = node.ask_with(qname, rtype, Some(edns_flag::DO)).answer;
            let until = secs + u64::from(answer[0].ttl);
            self.0.insert((rtype, tags(&answer)), (answer, until));
        }
    }

    pub fn held(&self, secs: u64) -> impl Iterator<Item = &Vec<Record>> {
        self.0.values().filter(move |(_, until)| secs < *until).map(|(answer, _)| answer)
    }

    /// Whether every mix of cached answers passes the strictest validator, for which every algorithm in the DNSKEY
    /// RRset must have signed.
    pub fn all_validate(&self, ds_tags: &[u16], secs: u64) -> bool {
        self.held(secs).filter(|answer| answer[0].rtype == Rtype::DNSKEY).all(|key_answer| {
            let keys = of_type(key_answer, Rtype::DNSKEY);
            let by = |answer: &[Record], wanted: &dyn Fn(&Record) -> bool| {
                validates(
                    answer,
                    &answer[0],
                    &keys.iter().filter(|key| wanted(key)).cloned().collect::<Vec<_>>(),
                    at(secs),
                )
            };
            let mut others = self.held(secs).filter(|answer| answer[0].rtype != Rtype::DNSKEY);
            ds_tags.iter().all(|tag| by(key_answer, &|key| key_tag(&key.data) == *tag))
                && others.all(|answer| keys.iter().all(|one| by(answer, &|key| key.data[3] == one.data[3])))
        })
    }
}
