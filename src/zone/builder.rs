//! Collects a zone's records in any order, checks them, and packs them into a store.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use super::store::{MAX_RRSET, MAX_ZONE, Role, Store, key_of, lead_of, name_of};
use super::validate;
use crate::dns::rrset::{Line, SoaNumbers, pack};
use crate::dns::{MAX_TTL, Name, NameRef, Rrsets, Rtype, layout};
use crate::files::repeats::Repeats;
use crate::files::{Place, Problems};
use crate::synth::ipref::Address;

/// Reading a zone stops at this many errors.
const MAX_ERRORS: usize = 100;

/// RFC 8078 §4: the CDS and CDNSKEY that ask the parent to remove the DS.
const DELETE_REQUESTS: [&[u8]; 2] = [&[0, 0, 0, 0, 0], &[0, 0, 3, 0, 0]];

#[derive(Clone, Copy)]
struct Pending {
    /// The first half of the key's lead.
    lead: u64,
    offset: u32,
    ttl: u32,
    line: Line,
    key_len: u16,
    data_len: u16,
    rtype: Rtype,
}

pub struct Builder<'p> {
    apex: Name,
    signed: bool,
    files: Vec<Arc<Path>>,
    records: Vec<Pending>,
    /// Each pending record's key, then its data.
    bytes: Vec<u8>,
    dropped_signatures: bool,
    errors: usize,
    repeats: Repeats,
    problems: &'p mut Problems,
}

/// Whether a record comes from an earlier signer, and would contradict the keys that sign now.
pub fn is_signer_output(at_signed_apex: bool, rtype: Rtype, data: &[u8]) -> bool {
    match rtype {
        Rtype::RRSIG | Rtype::NSEC | Rtype::NSEC3 | Rtype::NSEC3PARAM | Rtype::DNSKEY => true,
        Rtype::CDS | Rtype::CDNSKEY => at_signed_apex && !DELETE_REQUESTS.contains(&data),
        _ => false,
    }
}

impl<'p> Builder<'p> {
    /// `source` becomes file 0. `signed` says whether this server signs the zone.
    pub fn new(apex: NameRef<'_>, signed: bool, source: &Path, problems: &'p mut Problems) -> Self {
        Self {
            apex: apex.to_name(),
            signed,
            files: vec![source.into()],
            records: Vec::new(),
            bytes: Vec::new(),
            dropped_signatures: false,
            errors: 0,
            repeats: Repeats::default(),
            problems,
        }
    }

    pub fn add_file(&mut self, path: &Path) -> u16 {
        self.files.push(path.into());
        (self.files.len() - 1) as u16
    }

    pub fn file_count(&self) -> usize {
        self.files.len()
    }

    fn place(&self, line: Line) -> Place {
        Place {
            file: self.files[usize::from(line.file)].clone(),
            line: Some(line.number).filter(|n| *n != 0),
        }
    }

    pub fn error(&mut self, line: Line, cause: impl Display) {
        self.errors += 1;
        match self.errors {
            ..=MAX_ERRORS => self.problems.push(self.place(line).error(cause)),
            errors if errors == MAX_ERRORS + 1 => {
                self.problems
                    .push(self.place(line).error("too many errors; the rest of the zone is not checked"));
            }
            _ => {}
        }
    }

    /// `kind` is a plural that sums up many such warnings.
    pub fn warn(&mut self, line: Line, kind: &'static str, cause: impl Display) {
        let place = self.place(line);
        self.repeats.warn(self.problems, kind, &place, cause);
    }

    pub fn has_given_up(&self) -> bool {
        self.errors > MAX_ERRORS
    }

    pub fn drop_signer_output(&mut self, line: Line) {
        if !std::mem::replace(&mut self.dropped_signatures, true) {
            self.warn(
                line,
                "signed files",
                "the zone is already signed; the earlier signer's keys, signatures and denials are dropped",
            );
        }
    }

    pub fn add(&mut self, owner: NameRef<'_>, rtype: Rtype, mut ttl: u32, data: &[u8], line: Line) {
        let (apex, at_apex) = (self.apex, owner == self.apex.view());
        if rtype == Rtype::SOA && !at_apex {
            return self.error(line, format_args!("the SOA record is at {owner}, but the zone is {apex}"));
        }
        if !owner.is_within(apex.view()) {
            return self.warn(
                line,
                "records outside the zone",
                format_args!("{owner} is outside the zone {apex} and is ignored"),
            );
        }
        if is_signer_output(at_apex && self.signed, rtype, data) {
            return self.drop_signer_output(line);
        }
        let fault = match rtype.to_int() {
            0 | 41 | 128..=255 => Some("this type cannot be in a zone"),
            _ if data.len() > MAX_RRSET => Some("the data is longer than 64,000 octets"),
            _ if rtype == Rtype::DS && at_apex => Some("it belongs in the parent zone"),
            _ if rtype == Rtype::NS && !at_apex && owner.is_wildcard() => {
                Some("a wildcard cannot be delegated")
            }
            _ if self.bytes.len() + self.records.len() * 18 > MAX_ZONE => {
                Some("the zone is larger than 2 GiB")
            }
            _ => None,
        };
        if let Some(fault) = fault.map(String::from).or_else(|| validate::data(rtype, data).err()) {
            return self.error(line, format_args!("{owner} {rtype}: {fault}"));
        }
        if rtype == Rtype::TXT
            && let Some(Err(cause)) = Address::from_txt(data)
        {
            self.warn(
                line,
                "texts that are no IPREF address",
                format_args!("the text of {owner} starts with `AA `, but is no IPREF address: {cause}"),
            );
        }
        if ttl > MAX_TTL {
            self.warn(
                line,
                "TTLs that count as 0",
                format_args!("a TTL above {MAX_TTL} counts as 0 (RFC 2181 section 8)"),
            );
            ttl = 0;
        }
        let mut buffer = [0; _];
        let key = key_of(owner, apex.view(), &mut buffer);
        let (offset, key_len, data_len) = (self.bytes.len() as u32, key.len() as u16, data.len() as u16);
        self.records.push(Pending {
            lead: (lead_of(key).number() >> 64) as u64,
            offset,
            ttl,
            line,
            key_len,
            data_len,
            rtype,
        });
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(data);
    }

    /// The store, unless there was an error.
    pub fn finish(mut self) -> Option<Store> {
        let (mut records, bytes) = (std::mem::take(&mut self.records), std::mem::take(&mut self.bytes));
        let key = |record: &Pending| &bytes[record.offset as usize..][..record.key_len.into()];
        records.sort_unstable_by(|a, b| {
            (a.lead.cmp(&b.lead).then_with(|| key(a).cmp(key(b))))
                .then((a.rtype, a.offset).cmp(&(b.rtype, b.offset)))
        });
        let mut store = Store::unfilled(self.apex.view(), self.files.clone());
        let mut packed = Vec::new();
        for node in records.chunk_by(|a, b| key(a) == key(b)) {
            let key = key(&node[0]);
            packed.clear();
            for rrset in node.chunk_by(|a, b| a.rtype == b.rtype) {
                self.pack_rrset(key, rrset, &bytes, &mut packed);
            }
            let rrsets = Rrsets(&packed);
            if store.append(key, self.check_node(key, node, rrsets), rrsets) == Some(Role::Dname) {
                let name = self.name(key);
                self.warn(
                    node[0].line,
                    "names below a DNAME",
                    format_args!("{name} is hidden by a DNAME above it"),
                );
            }
        }
        store.finish();
        self.check_apex(&mut store);
        self.repeats.sum_up(self.problems);
        (self.errors == 0).then_some(store)
    }

    fn name(&self, key: &[u8]) -> Name {
        name_of(key, self.apex.view())
    }

    /// Packs one RRset's records, which are in file order.
    fn pack_rrset(&mut self, key: &[u8], records: &[Pending], bytes: &[u8], packed: &mut Vec<u8>) {
        let data = |r: &Pending| &bytes[r.offset as usize + usize::from(r.key_len)..][..r.data_len.into()];
        let Pending { rtype, ttl, line, .. } = records[0];
        if let [only] = records {
            return pack(rtype, ttl, line, &[data(only)], |part| packed.extend_from_slice(part));
        }
        let name = self.name(key);
        let least_ttl = records.iter().map(|record| record.ttl).fold(ttl, u32::min);
        if let Some(odd) = records.iter().find(|record| record.ttl != ttl) {
            self.warn(
                odd.line,
                "RRsets with mixed TTLs",
                format_args!("the {rtype} records of {name} differ in TTL; all get {least_ttl}"),
            );
        }
        // RFC 4034 §6.3: canonical order, and no duplicates.
        let mut sorted: Vec<_> =
            records.iter().map(|record| (layout::canonical(rtype, data(record)), record)).collect();
        sorted.sort_by(|a, b| a.0.cmp(&b.0));
        sorted.dedup_by(|later, earlier| later.0 == earlier.0);
        let last = sorted
            .iter()
            .map(|(_, record)| record)
            .max_by_key(|record| record.offset)
            .map_or(line, |r| r.line);
        if sorted.len() > 1 && matches!(rtype, Rtype::SOA | Rtype::CNAME | Rtype::DNAME) {
            let first = self.place(line);
            self.error(last, format_args!("{name} can have only one {rtype} record, and has one at {first}"));
        }
        if sorted.iter().map(|(data, _)| data.len() + 12).sum::<usize>() > MAX_RRSET {
            self.error(last, format_args!("the {rtype} records of {name} exceed 64,000 octets together"));
        }
        let sorted: Vec<_> = sorted.iter().map(|(_, record)| data(record)).collect();
        pack(rtype, least_ttl, line, &sorted, |part| packed.extend_from_slice(part));
    }

    fn check_node(&mut self, key: &[u8], records: &[Pending], rrsets: Rrsets<'_>) -> Role {
        let first = |wanted: &dyn Fn(Rtype) -> bool| {
            records.iter().filter(|r| wanted(r.rtype)).min_by_key(|r| r.offset)
        };
        // RFC 1034 §3.6.2; RFC 4035 §2.5 lets a KEY stand there.
        if let Some(alias) = first(&|rtype| rtype == Rtype::CNAME)
            && let Some(other) = first(&|rtype| !matches!(rtype, Rtype::CNAME | Rtype::KEY))
        {
            let (earlier, later) = if alias.offset < other.offset { (alias, other) } else { (other, alias) };
            let (name, rtype, place) = (self.name(key), other.rtype, self.place(earlier.line));
            self.error(
                later.line,
                format_args!("{name} cannot have both a CNAME and {rtype} data; see {place}"),
            );
        }
        if rrsets.get(Rtype::NS).is_some() && !key.is_empty() {
            return Role::Cut;
        }
        if let Some(ds) = rrsets.get(Rtype::DS) {
            self.warn(
                ds.line,
                "DS records with no NS",
                format_args!("{} has a DS record but no NS record", self.name(key)),
            );
        }
        if rrsets.get(Rtype::DNAME).is_some() { Role::Dname } else { Role::Plain }
    }

    fn check_apex(&mut self, store: &mut Store) {
        // A record that could not be read may have been the missing one.
        if self.errors > 0 {
            return;
        }
        let (apex, rrsets) = (self.apex, store.glue(self.apex.view()));
        let Some(soa) = rrsets.get(Rtype::SOA) else {
            return self
                .error(Line { file: 0, number: 1 }, format_args!("the zone {apex} has no SOA record"));
        };
        if rrsets.get(Rtype::NS).is_none() {
            self.error(soa.line, format_args!("the zone {apex} has no NS record"));
        }
        (store.soa_ttl, store.soa_numbers) = (soa.ttl, SoaNumbers::read(soa.first()).unwrap_or_default());
    }
}
