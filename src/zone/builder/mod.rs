//! Collects a zone's records, or changes to them, in any order. Checks them, and packs them into a store.

mod faults;
mod node;

use std::path::Path;

pub use self::faults::Faults;
use self::node::{Action, Node, Packed, Record};
use super::store::key::{key_of, key_prefix};
use super::store::{Draft, MAX_ZONE, Role, Store};
use super::validate::{self, DELETE_REQUESTS, Provenance};
use crate::dns::rrset::Line;
use crate::dns::{MAX_TTL, Name, NameRef, Rtype, layout};
use crate::files::Problems;
use crate::synth::ipref::Address;

/// The most records that one name may have in one zone transfer. It is far more than fit in an RRset, and bounds the
/// memory needed to sort one name. A journal combines many transfers, so the limit does not apply to it.
const MAX_AT_NAME: usize = 50_000;
/// As the store grows, the list of pending records is shrunk whenever it has this much spare capacity.
const SPARE_RECORDS: usize = 1 << 14;

/// How the warning for a zone with another signer's records starts.
pub const ALREADY_SIGNED: &str = "the zone is already signed";

#[derive(Clone, Copy)]
struct Pending {
    /// The first 8 octets of the owner's key, which decide most comparisons.
    prefix: u64,
    offset: u32,
    ttl: u32,
    line: Line,
    key_len: u16,
    data_len: u16,
    rtype: Rtype,
    action: Action,
}

impl Pending {
    fn key<'b>(&self, bytes: &'b [u8]) -> &'b [u8] {
        &bytes[self.offset as usize..][..self.key_len.into()]
    }

    fn record<'b>(&self, bytes: &'b [u8]) -> Record<'b> {
        let Self { rtype, ttl, line, action, offset, .. } = *self;
        let data = &bytes[offset as usize + usize::from(self.key_len)..][..self.data_len.into()];
        Record { rtype, ttl, data, line, action, order: offset + 1 }
    }
}

pub struct Builder<'a> {
    apex: Name,
    provenance: Provenance,
    /// The version of the zone that the records are applied to, and its size.
    base: Option<&'a Store>,
    base_size: usize,
    records: Vec<Pending>,
    /// Each pending record's key, then its data.
    bytes: Vec<u8>,
    dropped_signatures: bool,
    /// The TTL and line of a request that the parent remove the DS.
    delete_request: Option<(u32, Line)>,
    pub faults: Faults<'a>,
}

impl<'a> Builder<'a> {
    pub fn new(apex: NameRef<'_>, provenance: Provenance, source: &Path, problems: &'a mut Problems) -> Self {
        Self {
            apex: apex.to_name(),
            provenance,
            base: None,
            base_size: 0,
            records: Vec::new(),
            bytes: Vec::new(),
            dropped_signatures: false,
            delete_request: None,
            faults: Faults::new(source, problems),
        }
    }

    /// A builder that applies a primary's changes to `base`. The cost depends on the size of the
    /// changes, not of the zone.
    pub fn changing(
        base: &'a Store,
        provenance: Provenance,
        source: &Path,
        problems: &'a mut Problems,
    ) -> Self {
        Self {
            base: Some(base),
            base_size: base.size(),
            ..Self::new(base.apex(), provenance, source, problems)
        }
    }

    pub fn drop_signer_output(&mut self, line: Line) {
        if !std::mem::replace(&mut self.dropped_signatures, true) {
            let cause = match self.provenance {
                Provenance::Operator { .. } => {
                    "the earlier signer's keys, signatures and NSEC or NSEC3 records are dropped"
                }
                Provenance::Primary | Provenance::SavedCopy => {
                    "the primary's keys, signatures, NSEC, NSEC3, CDS and CDNSKEY records are dropped"
                }
            };
            self.faults.warn(line, "signed files", format_args!("{ALREADY_SIGNED}; {cause}"));
        }
    }

    /// Whether such a record is dropped, and so can be neither added nor deleted.
    pub fn ignores(&self, owner: NameRef<'_>, rtype: Rtype) -> bool {
        let apex = self.apex.view();
        !owner.is_within(apex) || self.provenance.is_signer_output(rtype, owner == apex)
    }

    pub fn add(&mut self, owner: NameRef<'_>, rtype: Rtype, mut ttl: u32, data: &[u8], line: Line) {
        let (apex, at_apex) = (self.apex, owner == self.apex.view());
        if rtype == Rtype::SOA && !at_apex {
            return self
                .faults
                .error(line, format_args!("the SOA record is at {owner}, but the zone is {apex}"));
        }
        if !owner.is_within(apex.view()) {
            let cause = format_args!("{owner} is outside the zone {apex} and is ignored");
            return self.faults.warn(line, "records outside the zone", cause);
        }
        if ttl > MAX_TTL {
            let cause = format_args!("a TTL above {MAX_TTL} counts as 0 (RFC 2181 section 8)");
            self.faults.warn(line, "TTLs that count as 0", cause);
            ttl = 0;
        }
        let is_transferred = self.provenance.is_transferred();
        if at_apex && !is_transferred && DELETE_REQUESTS.contains(&(rtype, data)) {
            self.delete_request.get_or_insert((ttl, line));
            return;
        }
        if self.provenance.is_signer_output(rtype, at_apex) {
            return self.drop_signer_output(line);
        }
        let action = match validate::record(owner, at_apex, rtype, data) {
            Ok(()) => Action::Serve,
            Err(fault) if is_transferred && validate::can_be_left_out(owner, rtype) => {
                // The journal may delete this record again, so a saved copy's warnings come after
                // the journal is applied.
                if self.provenance == Provenance::Primary {
                    self.faults.leave_out(line, owner, rtype, &fault);
                }
                Action::LeaveOut
            }
            Err(fault) => return self.faults.error(line, format_args!("{owner} {rtype}: {fault}")),
        };
        if rtype == Rtype::TXT
            && let Some(Err(cause)) = Address::from_txt(data)
        {
            self.faults.warn(
                line,
                "TXT records that are not valid IPREF addresses",
                format_args!(
                    "the TXT record of {owner} starts with `AA `, but is not an IPREF address: {cause}"
                ),
            );
        }
        self.push(owner, Record { rtype, ttl, data, line, action, order: 0 });
    }

    /// Takes a record out of the zone that is being changed.
    pub fn delete(&mut self, owner: NameRef<'_>, rtype: Rtype, data: &[u8]) {
        if !self.ignores(owner, rtype) {
            self.push(
                owner,
                Record { rtype, ttl: 0, data, line: Line::default(), action: Action::Delete, order: 0 },
            );
        }
    }

    fn push(&mut self, owner: NameRef<'_>, record: Record<'_>) {
        let Record { rtype, ttl, data, line, action, .. } = record;
        let Ok(data_len) = u16::try_from(data.len()) else {
            return self.faults.error(line, format_args!("{owner} {rtype}: the data is too long"));
        };
        if self.base_size + self.bytes.len() + self.records.len() * 18 > MAX_ZONE {
            return self.faults.error(line, format_args!("{owner} {rtype}: the zone is larger than 2 GiB"));
        }
        let mut buffer = [0; _];
        let key = key_of(owner, self.apex.view(), &mut buffer);
        let (prefix, offset) = ((key_prefix(key).number() >> 64) as u64, self.bytes.len());
        let key_len = key.len() as u16;
        self.records.push(Pending {
            prefix,
            offset: offset as u32,
            ttl,
            line,
            key_len,
            data_len,
            rtype,
            action,
        });
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(data);
        layout::lower_disputed_name(rtype, &mut self.bytes[offset + key.len()..]);
        // Offsets record the order in which the records were given, so each record must take at least one octet.
        self.bytes.resize(self.bytes.len().max(offset + 1), 0);
    }

    /// RFC 8078 §4 and RFC 7344 §4: the delete request must be the only record of its RRset, and
    /// the CDS and CDNSKEY RRsets must agree.
    fn add_delete_request(&mut self, ttl: u32, line: Line) {
        let apex = self.apex;
        self.faults.warn(
            line,
            "requests to delete the DS",
            format_args!(
                "this asks the parent to remove the DS of {apex}, and so to stop validating it; \
                 it is served as both CDS and CDNSKEY, in place of any others"
            ),
        );
        self.records
            .retain(|record| record.key_len > 0 || !matches!(record.rtype, Rtype::CDS | Rtype::CDNSKEY));
        for (rtype, data) in DELETE_REQUESTS {
            self.push(apex.view(), Record { rtype, ttl, data, line, action: Action::Serve, order: 0 });
        }
    }

    /// The store, unless there was an error.
    pub fn finish(mut self) -> Option<Store> {
        if let Some((ttl, line)) = self.delete_request {
            self.add_delete_request(ttl, line);
        }
        let Self { apex, provenance, base, mut records, bytes, mut faults, dropped_signatures, .. } = self;
        let apex = apex.view();
        // Sort in reverse, so that names are taken from the end of the list and the list can shrink.
        records.sort_unstable_by(|b, a| {
            (a.prefix.cmp(&b.prefix).then_with(|| a.key(&bytes).cmp(b.key(&bytes))))
                .then((a.rtype, a.offset).cmp(&(b.rtype, b.offset)))
        });
        let files = faults.files.as_slice().into();
        let mut draft = if provenance.is_transferred() {
            Draft::paged(apex, files, base)
        } else {
            Draft::whole(apex, files)
        };
        let (mut of_name, mut packed) = (Vec::new(), Packed::default());
        while let Some(given) = records.chunk_by(|a, b| a.key(&bytes) == b.key(&bytes)).next_back() {
            let (key, line) = (given[0].key(&bytes), given[given.len() - 1].line);
            let mut node = Node { key, apex, faults: &mut faults };
            if provenance == Provenance::Primary && given.len() > MAX_AT_NAME {
                let name = node.name();
                faults.error(line, format_args!("{name} has more than {MAX_AT_NAME} records"));
                break;
            }
            of_name.clear();
            of_name.extend(base.iter().flat_map(|base| Record::all_of(base.sent(key))));
            of_name.extend(given.iter().rev().map(|pending| pending.record(&bytes)));
            if base.is_some() {
                of_name = node.net_effect(&of_name);
            }
            let (role, sent) = node.pack(&mut of_name, &mut packed);
            if draft.put(key, role, sent) == Some(Role::Dname) {
                let name = node.name();
                faults.warn(
                    line,
                    "names below a DNAME",
                    format_args!("{name} is hidden by a DNAME above it"),
                );
            }
            records.truncate(records.len() - given.len());
            if records.capacity() > records.len() + SPARE_RECORDS {
                records.shrink_to_fit();
            }
        }
        let mut store = draft.finish();
        store.was_signed = dropped_signatures;
        // After an earlier error, a missing SOA or NS record may just be the record that could not be read.
        if !faults.has_errors() {
            check_apex(&store, provenance, &mut faults);
        }
        let is_valid = !faults.has_errors();
        faults.sum_up();
        is_valid.then_some(store)
    }
}

fn check_apex(store: &Store, provenance: Provenance, faults: &mut Faults<'_>) {
    let apex = store.apex();
    let Some(soa) = store.soa() else {
        return faults.error(Line { file: 0, number: 1 }, format_args!("the zone {apex} has no SOA record"));
    };
    if store.glue(apex).get(Rtype::NS).is_none() {
        faults.error(soa.line, format_args!("the zone {apex} has no NS record"));
    }
    let (expire, lifetime) = (store.soa_numbers.expire, store.soa_numbers.lifetime());
    if provenance.is_transferred() && expire != lifetime {
        let cause = format_args!(
            "the SOA's expire of {expire} s leaves no time to refresh, and counts as {lifetime} s"
        );
        faults.warn(soa.line, "short expiries", cause);
    }
}
