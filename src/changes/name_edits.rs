//! What a request's edits do to the records of one name.

use std::collections::BTreeMap;

use super::entry::Records;
use super::overlay::excludes_alias;
use super::request::Edit;
use crate::dns::{Rrset, Rtype, layout};
use crate::zone::validate::Provenance;

/// An RRset that is being edited.
#[derive(Default)]
struct OpenRrset {
    ttl: u32,
    /// Each record's data, by its canonical form.
    records: BTreeMap<Vec<u8>, Vec<u8>>,
}

/// A name that is being edited. No RRset in it is empty.
pub struct OpenName(BTreeMap<Rtype, OpenRrset>);

impl OpenName {
    pub fn new<'r>(rrsets: impl Iterator<Item = Rrset<'r>>) -> Self {
        let of_type = |rrset: Rrset<'_>| {
            let records =
                rrset.records().map(|data| (layout::canonical(rrset.rtype, data), data.into())).collect();
            (rrset.rtype, OpenRrset { ttl: rrset.ttl, records })
        };
        Self(rrsets.map(of_type).collect())
    }

    /// RFC 2136 §3.4.2.
    pub fn edit(&mut self, edit: &Edit, is_apex: bool) {
        let has_alias = self.0.contains_key(&Rtype::CNAME);
        match edit {
            _ if edit.rtype() == Some(Rtype::SOA) => {}
            Edit::Add { rtype: Rtype::CNAME, .. } if self.0.keys().copied().any(excludes_alias) => {}
            Edit::Add { rtype, .. } if has_alias && excludes_alias(*rtype) => {}
            Edit::Add { rtype, ttl, data } => {
                let (rrset, mut data) = (self.0.entry(*rtype).or_default(), data.clone());
                if matches!(*rtype, Rtype::CNAME | Rtype::DNAME) {
                    rrset.records.clear();
                }
                layout::lower_disputed_name(*rtype, &mut data);
                rrset.records.insert(layout::canonical(*rtype, &data), data);
                rrset.ttl = *ttl;
            }
            Edit::DeleteRecord(rtype, data) => {
                let data = identity(*rtype, data);
                self.0.get_mut(rtype).into_iter().for_each(|rrset| drop(rrset.records.remove(&data)));
                self.0.retain(|_, rrset| !rrset.records.is_empty());
            }
            Edit::DeleteRrset(rtype) => drop(self.0.remove(rtype)),
            Edit::DeleteName => self.0.retain(|rtype, _| {
                is_apex && (matches!(*rtype, Rtype::SOA | Rtype::NS) || is_of_signer(*rtype))
            }),
        }
    }

    pub fn types(&self) -> impl ExactSizeIterator<Item = Rtype> {
        self.0.keys().copied()
    }

    pub fn records(&self, rtype: Rtype) -> Records {
        let records = |rrset: &OpenRrset| Records::new(rrset.ttl, rrset.records.values().map(Vec::as_slice));
        self.0.get(&rtype).map(records).unwrap_or_default()
    }
}

/// The form in which records are compared: two records of one type are the same record if their identities are equal.
pub fn identity(rtype: Rtype, data: &[u8]) -> Vec<u8> {
    let mut data = layout::canonical(rtype, data);
    layout::lower_disputed_name(rtype, &mut data);
    data
}

pub fn is_of_signer(rtype: Rtype) -> bool {
    Provenance::Operator { signed: true }.is_signer_output(rtype, true)
}
