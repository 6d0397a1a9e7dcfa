//! Every answer that resolvers can hold during a change of keys.

use std::collections::{BTreeMap, BTreeSet};

use super::{Node, at, of_type, validates};
use crate::dns::message::{Record, edns_flag};
use crate::dns::{Rtype, u16_at};
use crate::keys::key::key_tag;

/// The tags of the signers, and those of the keys with the top bit turned over.
pub fn tags(answer: &[Record]) -> BTreeSet<u16> {
    let tag = |record: &Record| match record.rtype {
        Rtype::RRSIG => u16_at(&record.data, 16),
        Rtype::DNSKEY => Some(key_tag(&record.data) ^ 0x8000),
        _ => None,
    };
    answer.iter().filter_map(tag).collect()
}

/// Each different answer that a cache may hold, and until when.
#[derive(Default)]
pub struct Caches(BTreeMap<(Rtype, BTreeSet<u16>), (Vec<Record>, u64)>);

impl Caches {
    /// Asks the node for the zone e.'s keys, a static record and a hashed one, at this second of the test.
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

    /// As the strictest validator has it: every algorithm in the DNSKEY RRset must have signed.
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
