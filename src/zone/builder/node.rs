//! Checks the records of one name together, and packs them.

use super::faults::Faults;
use crate::dns::rrset::{Line, pack};
use crate::dns::{Name, NameRef, Rrsets, Rtype, layout};
use crate::zone::store::key::name_of;
use crate::zone::store::{MAX_RRSET, Role, Sent};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Serve,
    LeaveOut,
    Delete,
}

#[derive(Clone, Copy)]
pub struct Record<'r> {
    pub rtype: Rtype,
    pub ttl: u32,
    pub data: &'r [u8],
    pub line: Line,
    pub action: Action,
    /// Rises in the order in which the records were given.
    pub order: u32,
}

impl<'r> Record<'r> {
    /// The records that an earlier version of the zone has at one name.
    pub fn all_of(sent: Sent<'r>) -> impl Iterator<Item = Self> {
        let served = sent.records().map(|(rrset, data)| (rrset, data, Action::Serve));
        let all = served.chain(sent.left_out.map(|one| (one, one.first(), Action::LeaveOut)));
        all.map(|(rrset, data, action)| Self {
            rtype: rrset.rtype,
            ttl: rrset.ttl,
            data,
            line: Line::default(),
            action,
            order: 0,
        })
    }

    fn pack_into(&self, packed: &mut Vec<u8>) {
        pack(self.rtype, self.ttl, self.line, &[self.data], |part| packed.extend_from_slice(part));
    }
}

/// Reusable buffers for one name's RRsets, with the same three parts as [`Sent`].
#[derive(Default)]
pub struct Packed {
    served: Vec<u8>,
    longer_lived: Vec<u8>,
    left_out: Vec<u8>,
}

pub struct Node<'a, 'p> {
    pub key: &'a [u8],
    pub apex: NameRef<'a>,
    pub faults: &'a mut Faults<'p>,
}

impl Node<'_, '_> {
    pub fn name(&self) -> Name {
        name_of(self.key, self.apex)
    }

    /// Applies the additions and deletions in `records` in turn, and returns the records that remain, sorted by type.
    pub fn net_effect<'r>(&mut self, records: &[Record<'r>]) -> Vec<Record<'r>> {
        // A SOA record replaces the previous one, whatever its data.
        let identity = |record: &Record<'_>| match record.rtype {
            Rtype::SOA => (Rtype::SOA, Vec::new()),
            rtype => (rtype, layout::canonical(rtype, record.data)),
        };
        let mut steps: Vec<_> = records.iter().map(|record| (identity(record), record)).collect();
        steps.sort_by(|a, b| a.0.cmp(&b.0));
        let mut left = Vec::new();
        for steps in steps.chunk_by(|a, b| a.0 == b.0) {
            let (first, last) = (steps[0].1, steps[steps.len() - 1].1);
            if first.action == Action::Delete {
                let name = self.name();
                self.faults.error(
                    first.line,
                    format_args!("it deletes a record of {name} that the copy does not have"),
                );
            }
            left.extend(Some(*last).filter(|last| last.action != Action::Delete));
        }
        left
    }

    /// `records` must be sorted by type.
    pub fn pack<'k>(&mut self, records: &mut Vec<Record<'_>>, packed: &'k mut Packed) -> (Role, Sent<'k>) {
        [&mut packed.served, &mut packed.longer_lived, &mut packed.left_out].into_iter().for_each(Vec::clear);
        let mut left_out: Vec<_> =
            records.extract_if(.., |record| record.action == Action::LeaveOut).collect();
        left_out.sort_by_key(|record| (record.rtype, record.data));
        left_out.dedup_by_key(|record| (record.rtype, record.data));
        left_out.iter().for_each(|record| record.pack_into(&mut packed.left_out));
        for rrset in records.chunk_by(|a, b| a.rtype == b.rtype) {
            self.pack_rrset(rrset, packed);
        }
        let [served, longer_lived, left_out] =
            [&packed.served, &packed.longer_lived, &packed.left_out].map(|bytes| Rrsets(bytes));
        (self.check(records, served), Sent { served, longer_lived, left_out })
    }

    fn pack_rrset(&mut self, records: &[Record<'_>], packed: &mut Packed) {
        if let [only] = records {
            return only.pack_into(&mut packed.served);
        }
        let (Record { rtype, ttl, line, .. }, name) = (records[0], self.name());
        let least_ttl = records.iter().map(|record| record.ttl).fold(ttl, u32::min);
        if let Some(odd) = records.iter().find(|record| record.ttl != ttl) {
            self.faults.warn(
                odd.line,
                "RRsets with mixed TTLs",
                format_args!("the {rtype} records of {name} differ in TTL; all get {least_ttl}"),
            );
        }
        // RFC 4034 §6.3: canonical order, and no duplicates.
        let mut sorted: Vec<_> =
            records.iter().map(|record| (layout::canonical(rtype, record.data), *record)).collect();
        sorted.sort_by(|a, b| a.0.cmp(&b.0));
        let merged =
            |same: &[(_, Record<'_>)]| same.iter().map(|(_, record)| record.ttl).fold(u32::MAX, u32::min);
        let sorted: Vec<_> = sorted
            .chunk_by(|a, b| a.0 == b.0)
            .map(|same| Record { ttl: merged(same), ..same[0].1 })
            .collect();
        let last = sorted.iter().max_by_key(|record| record.order).map_or(line, |record| record.line);
        if sorted.len() > 1 && matches!(rtype, Rtype::SOA | Rtype::CNAME | Rtype::DNAME) {
            let first = self.faults.place(line);
            self.faults.error(
                last,
                format_args!("{name} can have only one {rtype} record, and already has one at {first}"),
            );
        }
        if sorted.iter().map(|record| record.data.len() + 12).sum::<usize>() > MAX_RRSET {
            self.faults
                .error(last, format_args!("the {rtype} records of {name} exceed 64,000 octets together"));
        }
        let longer_lived = sorted.iter().filter(|record| record.ttl > least_ttl);
        longer_lived.for_each(|record| record.pack_into(&mut packed.longer_lived));
        let data: Vec<_> = sorted.iter().map(|record| record.data).collect();
        pack(rtype, least_ttl, line, &data, |part| packed.served.extend_from_slice(part));
    }

    fn check(&mut self, records: &[Record<'_>], rrsets: Rrsets<'_>) -> Role {
        let first = |wanted: &dyn Fn(Rtype) -> bool| {
            records.iter().filter(|record| wanted(record.rtype)).min_by_key(|record| record.order)
        };
        // RFC 1034 §3.6.2: a CNAME allows no other data. RFC 4035 §2.5 makes an exception for KEY.
        if let Some(alias) = first(&|rtype| rtype == Rtype::CNAME)
            && let Some(other) = first(&|rtype| !matches!(rtype, Rtype::CNAME | Rtype::KEY))
        {
            let (earlier, later) = if alias.order < other.order { (alias, other) } else { (other, alias) };
            let (name, rtype, place) = (self.name(), other.rtype, self.faults.place(earlier.line));
            self.faults.error(
                later.line,
                format_args!("{name} cannot have both a CNAME and {rtype} data; see {place}"),
            );
        }
        if rrsets.get(Rtype::NS).is_some() && !self.key.is_empty() {
            return Role::Cut;
        }
        if let Some(ds) = rrsets.get(Rtype::DS) {
            let name = self.name();
            self.faults.warn(
                ds.line,
                "DS records with no NS",
                format_args!("{name} has a DS record but no NS record"),
            );
        }
        if rrsets.get(Rtype::DNAME).is_some() { Role::Dname } else { Role::Plain }
    }
}
