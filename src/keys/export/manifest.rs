//! The manifest, a zone's `.export` file: its public keys and their times, and the signatures made in advance.
//!
//! The manifest alone decides what a node serves, so replacing it moves the node from one export to the next.

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::dns::rrsig::Rrsig;
use crate::dns::text::decimal;
use crate::dns::{MAX_TTL, NameRef, RrsetsBuf, Rtype, Time};
use crate::files::source::Files;
use crate::files::{Place, Problem};
use crate::keys::key::Key;
use crate::keys::keyring::{Keyring, Phase, holds};
use crate::keys::presigned::{Batch, Presigned, Signature};
use crate::keys::timing::Event;
use crate::keys::{key_file, names};
use crate::zone::validate::DELETE_REQUESTS;
use crate::zonefile::print;
use crate::zonefile::rdata;

const VERSION: &str = "1";
const EXPORT_AGAIN: &str = "run `nibbled keys export` again, and copy the whole folder";

/// Whether a node needs this key's secret at any time while the export is valid.
pub fn needs_secret(keyring: &Keyring, presigned: &Presigned, key: &Key) -> bool {
    keyring.between(presigned.made, presigned.until).any(|(phase, _)| holds(&phase.zone_signers, key))
}

pub fn text(zone: NameRef<'_>, keyring: &Keyring, presigned: &Presigned) -> String {
    let mut text = format!(
        "; The keys of {zone}, and signatures made in advance. `nibbled keys export` writes this file.\n\
         Export-format: {VERSION}\nMade: {}\nUntil: {}\nTTL: {}\n",
        presigned.made.compact(),
        presigned.until.compact(),
        keyring.default_ttl
    );
    for key in &keyring.keys {
        let field = if needs_secret(keyring, presigned, key) { "Signing-key" } else { "Public-key" };
        let _ = writeln!(text, "\n{field}: {}", key_file::record_text(zone, &key.dnskey, key.ttl));
        text.extend(
            key.timing.fields().map(|(event, time)| format!("{}: {}\n", event.field(), time.compact())),
        );
    }
    for Batch { from, signatures } in &presigned.batches {
        let _ = writeln!(text, "\nFrom: {}", from.compact());
        text.extend(
            signatures.iter().map(|one| format!("RRSIG: {}\n", print::data(Rtype::RRSIG, &one.rrsig))),
        );
    }
    text
}

/// A batch as parsed: the place of its `From` line, its start time, and its RRSIG records with their places.
type ParsedBatch = (Place, Time, Vec<(Place, Vec<u8>)>);

/// The parsed file, before any secret is read or any signature is checked.
pub struct Manifest {
    file: Place,
    made: Time,
    pub until: Time,
    ttl: u32,
    /// Each key, and whether its secret is beside the file.
    pub keys: Vec<(Key, bool)>,
    batches: Vec<ParsedBatch>,
}

impl Manifest {
    pub fn read(files: &Files, zone: NameRef<'_>, folder: &Path) -> Result<Self, Problem> {
        let path = folder.join(names::manifest(zone));
        let (text, file) = (files.read_string(&path)?, Place::file(path));
        let lines = (1..)
            .zip(text.lines().map(str::trim))
            .filter(|(_, line)| !line.is_empty() && !line.starts_with(';'));
        let mut lines = lines.map(|(number, line)| {
            let (field, value) = line.split_once(':').unwrap_or_default();
            (file.at(number), field, value.trim())
        });
        let mut header = |name: &str| match lines.next() {
            Some((place, field, value)) if field == name => Ok((place, value)),
            other => {
                let place = other.map_or(file.at(1), |(place, ..)| place);
                Err(place.error(format_args!("the {name} field is missing; {EXPORT_AGAIN}")))
            }
        };
        let (place, version) = header("Export-format")?;
        if version != VERSION {
            return Err(place.error(format_args!("format {version} is not known to this version of nibbled")));
        }
        let (made, until) = (time(header("Made")?)?, time(header("Until")?)?);
        let (place, ttl) = header("TTL")?;
        let ttl = decimal(ttl.as_bytes())
            .filter(|ttl| *ttl <= MAX_TTL)
            .ok_or_else(|| place.error("this is not a TTL"))?;
        let mut manifest =
            Self { file: file.clone(), made, until, ttl, keys: Vec::new(), batches: Vec::new() };
        lines.try_for_each(|(place, field, value)| manifest.add(zone, folder, place, field, value))?;
        Ok(manifest)
    }

    fn add(
        &mut self,
        zone: NameRef<'_>,
        folder: &Path,
        place: Place,
        field: &str,
        value: &str,
    ) -> Result<(), Problem> {
        match (field, Event::from_field(field), self.keys.last_mut(), self.batches.last_mut()) {
            ("Public-key" | "Signing-key", _, _, None) => {
                let key = key_file::public_key(zone, folder, &place, value)?;
                let path = folder.join(names::private(zone, key.algorithm, key.tag));
                self.keys.push((Key { path, ..key }, field == "Signing-key"));
            }
            (_, Some(event), Some((key, _)), None) => {
                key.timing = key.timing.with(event, time((place, value))?)
            }
            ("From", _, _, last) => {
                let from = time((place.clone(), value))?;
                if last.map_or(from != self.made, |(_, before, _)| from <= *before) || self.until <= from {
                    return Err(place.error(format_args!("this time is out of order; {EXPORT_AGAIN}")));
                }
                self.batches.push((place, from, Vec::new()));
            }
            ("RRSIG", _, _, Some((.., rrsigs))) => {
                let data = rdata::from_text(Rtype::RRSIG, value);
                let data =
                    data.map_err(|cause| place.error(format_args!("RRSIG: {cause}; {EXPORT_AGAIN}")))?;
                rrsigs.push((place, data));
            }
            _ => return Err(place.error(format_args!("this line is not expected here; {EXPORT_AGAIN}"))),
        }
        Ok(())
    }

    /// Reads the ZSKs' secrets, and checks that every key RRset has valid signatures until the export ends.
    /// Signatures that are also in `known` are not verified again.
    pub fn into_keyring(self, files: &Files, known: Option<&Presigned>) -> Result<Keyring, Problem> {
        let with_secret = |(key, signs): (Key, bool)| {
            if !signs {
                return Ok(Arc::new(key));
            }
            let (timing, private) = (key.timing, files.read_string(&key.path)?);
            Ok(Arc::new(Key { timing, ..key_file::with_private(key, &private)? }))
        };
        let keys = self.keys.into_iter().map(with_secret).collect::<Result<_, Problem>>()?;
        let keyring = Keyring::new(keys, self.ttl);
        let batch = |(_, from, rrsigs): &ParsedBatch| {
            let signatures = rrsigs.iter().map(|(place, data)| {
                let cause = format_args!("this is not a signature over the keys above; {EXPORT_AGAIN}");
                signature(keyring.at(*from), *from, data, known).ok_or_else(|| place.error(cause))
            });
            Ok(Batch { from: *from, signatures: signatures.collect::<Result<_, Problem>>()? })
        };
        let batches = self.batches.iter().map(batch).collect::<Result<_, Problem>>()?;
        let presigned = Presigned { made: self.made, until: self.until, batches };
        if let Some(gap) = first_gap(&keyring, &presigned) {
            let place =
                self.batches.iter().rfind(|(_, from, _)| *from <= gap).map(|(place, ..)| place.clone());
            let cause =
                format_args!("the zone could not be signed from {gap} to the export's end; {EXPORT_AGAIN}");
            return Err(place.unwrap_or(self.file.at(1)).error(cause));
        }
        Ok(keyring.exported(presigned))
    }
}

fn time((place, value): (Place, &str)) -> Result<Time, Problem> {
    Time::from_compact(value).ok_or_else(|| place.error("the time is not YYYYMMDDHHMMSS"))
}

/// Accepts `data` if it is an RRSIG by one of the phase's key signers. It must cover one of the phase's key RRsets,
/// or a CDS or CDNSKEY request to delete the DS.
fn signature(phase: &Phase, from: Time, data: &[u8], known: Option<&Presigned>) -> Option<Signature> {
    let rrsig = Rrsig::parse(data, from).filter(|rrsig| rrsig.inception <= from)?;
    let scheduled =
        phase.records.rrsets().get(rrsig.covered).map(|rrset| rrset.records().map(Vec::from).collect());
    let requests = DELETE_REQUESTS.iter().filter(|(rtype, _)| *rtype == rrsig.covered);
    scheduled.into_iter().chain(requests.map(|(_, data)| vec![data.to_vec()])).find_map(|records: Vec<_>| {
        let over = RrsetsBuf::sorted(rrsig.covered, rrsig.original_ttl, records);
        let rrset = over.rrsets().next()?;
        let is_known = |key: &&Arc<Key>| known.and_then(|known| known.find(key, rrset, from)) == Some(data);
        let has_signed = |key: &&Arc<Key>| key.has_signed(key.zone.view(), rrset, rrsig);
        let keys = || phase.key_signers.iter();
        let by = keys().find(is_known).or_else(|| keys().find(has_signed))?.fingerprint;
        Some(Signature { by, over, rrsig: data.to_vec(), starts: rrsig.inception, expires: rrsig.expiration })
    })
}

/// The start of the first period that lacks a ZSK's secret, or a signature that stays valid for as long as caches can
/// hold it.
fn first_gap(keyring: &Keyring, presigned: &Presigned) -> Option<Time> {
    keyring.between(presigned.made, presigned.until).find_map(|(phase, end)| {
        let first = phase.from.max(presigned.made);
        let later =
            presigned.batches.iter().map(|batch| batch.from).filter(|from| first < *from && *from < end);
        let stretches = [first].into_iter().chain(later.clone()).zip(later.chain([end]));
        let lasts = |key: &Key, from: Time, to: Time| {
            phase.records.rrsets().all(|rrset| {
                let cached_until = to + Duration::from_secs(rrset.ttl.into());
                presigned.signature(key, rrset, from).is_some_and(|found| cached_until <= found.expires)
            })
        };
        let has_secrets =
            !phase.zone_signers.is_empty() && phase.zone_signers.iter().all(|key| key.pair.is_some());
        let mut gaps = stretches
            .filter(|(from, to)| !has_secrets || !phase.key_signers.iter().all(|key| lasts(key, *from, *to)));
        gaps.next().map(|(from, _)| from)
    })
}
