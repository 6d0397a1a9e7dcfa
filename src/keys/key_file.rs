//! The text of BIND's `.key` and `.private` files. No message quotes a private file.

use std::path::Path;

use data_encoding::BASE64;

use super::algorithm::{Algorithm, KeyPair, PrivateParts};
use super::key::{ENTRY_POINT, Key, REVOKED, ZONE_KEY, fingerprint, key_tag};
use super::timing::{Event, Timing};
use crate::dns::time::parse_period;
use crate::dns::{MAX_TTL, Name, NameRef, Rtype, Time, u16_at};
use crate::files::source::Files;
use crate::files::{Place, Problem};
use crate::zonefile::lexer::{Lexer, Words};
use crate::zonefile::print;
use crate::zonefile::rdata;

const FORMAT: &str = "Private-key-format";

/// Parses the text of a key's two files. `path` is that of the `.private` file.
pub fn parse(zone: NameRef<'_>, path: &Path, public: &str, private: &str) -> Result<Key, Problem> {
    with_private(public_key(zone, path, &Place::file(path.with_extension("key")), public)?, private)
}

/// Parses a DNSKEY record into a key with no secret and no times. `place` is where `text` came from, and `path` is
/// where the key's `.private` file would be.
pub fn public_key(zone: NameRef<'_>, path: &Path, place: &Place, text: &str) -> Result<Key, Problem> {
    let (algorithm, dnskey, ttl) = parse_public(zone, place, text)?;
    let (tag, fingerprint, timing) = (key_tag(&dnskey), fingerprint(&dnskey), Timing::default());
    Ok(Key {
        zone: zone.to_name(),
        algorithm,
        tag,
        dnskey,
        ttl,
        timing,
        path: path.into(),
        pair: None,
        fingerprint,
    })
}

/// Adds the secret and the times from the text of a `.private` file to `key`.
pub fn with_private(key: Key, private: &str) -> Result<Key, Problem> {
    let (file, algorithm) = (Place::file(&key.path), key.algorithm);
    let (mut timing, names) = (Timing::default(), algorithm.part_names());
    let mut parts = vec![None; names.len()];
    for (line, text) in (1..).zip(private.lines()).filter(|(_, text)| !text.trim().is_empty()) {
        let fault = |cause: String| file.at(line).error(cause);
        let (field, value) = field_of(text).ok_or_else(|| fault("the line is not `Field: value`".into()))?;
        if let Some(event) = Event::from_field(field) {
            let time =
                Time::from_compact(value).ok_or_else(|| fault(format!("{field} is not YYYYMMDDHHMMSS")))?;
            timing = timing.with(event, time);
        } else if let Some(index) = names.iter().position(|name| *name == field) {
            let part =
                BASE64.decode(value.as_bytes()).map_err(|_| fault(format!("{field} is not base64")))?;
            parts[index] = Some((line, part));
        } else if field == "Algorithm" && value.parse() != Ok(algorithm.number()) {
            return Err(fault(format!(
                "the algorithm differs from the public key's, which is {}",
                algorithm.number()
            )));
        }
    }
    let found = parts.into_iter().zip(names).map(|(part, name)| part.ok_or(name));
    let found: Result<(Vec<_>, Vec<_>), _> = found.collect();
    let (lines, parts) = found.map_err(|name| file.at(1).error(format_args!("there is no {name} field")))?;
    let pair =
        KeyPair::new(algorithm, &key.dnskey[4..], &parts).map_err(|cause| file.at(lines[0]).error(cause))?;
    Ok(Key { timing, pair: Some(pair.into()), ..key })
}

pub fn read(path: &Path) -> Result<String, Problem> {
    Files::Disk.read_string(path)
}

/// Whether the private file is there, and the public one beside it has the KSK flag.
pub fn is_ksk_secret(zone: NameRef<'_>, private: &Path) -> bool {
    let public = private.with_extension("key");
    let key = || read(&public).and_then(|text| public_key(zone, private, &Place::file(&public), &text));
    private.exists() && key().is_ok_and(|key| key.is_entry_point())
}

/// A line's field and the first word of its value.
fn field_of(line: &str) -> Option<(&str, &str)> {
    let (field, value) = line.split_once(':')?;
    Some((field.trim(), value.split_whitespace().next().unwrap_or_default()))
}

/// The times that can be read from the fields of a private file, or the comments of a public one.
pub fn readable_times(text: &str) -> Timing {
    let fields = text.lines().filter_map(|line| field_of(line.trim_start_matches(';')));
    let times = fields.filter_map(|(field, value)| Event::from_field(field).zip(Time::from_compact(value)));
    times.fold(Timing::default(), |timing, (event, time)| timing.with(event, time))
}

/// Whether a `.key` file holds a KEY record, as used for SIG(0). Such files are named like those of a zone's keys.
pub fn is_sig0_key(public: &str) -> bool {
    let mut tokens = Vec::new();
    Lexer::new(public.as_bytes()).next_entry(&mut tokens);
    tokens.iter().skip(1).take(3).any(|token| token.is("KEY"))
}

fn parse_public(
    zone: NameRef<'_>,
    file: &Place,
    text: &str,
) -> Result<(Algorithm, Vec<u8>, Option<u32>), Problem> {
    let mut tokens = Vec::new();
    let entry = Lexer::new(text.as_bytes()).next_entry(&mut tokens);
    let entry = entry.ok_or_else(|| file.at(file.line.unwrap_or(1)).error("there is no DNSKEY record"))?;
    let read = || -> Result<_, String> {
        entry.fault.map_or(Ok(()), Err)?;
        let at = tokens.iter().position(|token| token.is("DNSKEY")).ok_or("this is not a DNSKEY record")?;
        let mut head = Words(&tokens[..at]);
        let owner = head.parse("a name", |text| Name::parse(text, NameRef::ROOT).ok())?;
        if owner.view() != zone {
            return Err(format!("the key is for {owner}, but the file is named for {zone}"));
        }
        let ttl = head
            .rest()
            .iter()
            .find_map(|token| parse_period(token.text))
            .filter(|ttl| (1..=MAX_TTL).contains(ttl));
        let mut dnskey = Vec::new();
        rdata::parse(Rtype::DNSKEY, &tokens[at + 1..], zone, &mut dnskey)
            .map_err(|cause| format!("DNSKEY: {cause}"))?;
        match (u16_at(&dnskey, 0), &dnskey[..]) {
            (Some(flags), _) if flags & REVOKED != 0 => {
                Err("the key is revoked; move it out of the folder".into())
            }
            (Some(flags), [_, _, 3, number, ..]) if flags & ZONE_KEY != 0 => {
                Ok((number.to_string().parse()?, dnskey, ttl))
            }
            _ => Err("this is not a zone key: the flags must be 256 or 257, and the protocol 3".into()),
        }
    };
    read().map_err(|cause| file.at(file.line.unwrap_or(entry.line)).error(cause))
}

pub fn dnskey(algorithm: Algorithm, is_entry_point: bool, public: &[u8]) -> Vec<u8> {
    let flags = if is_entry_point { ZONE_KEY | ENTRY_POINT } else { ZONE_KEY };
    [&flags.to_be_bytes(), &[3, algorithm.number()], public].concat()
}

pub fn public_text(zone: NameRef<'_>, dnskey: &[u8], ttl: Option<u32>, timing: Timing) -> String {
    let times: String = timing
        .fields()
        .map(|(event, at)| format!("; {}: {} ({at})\n", event.field(), at.compact()))
        .collect();
    format!("; Key {} of {zone}\n{times}{}\n", key_tag(dnskey), record_text(zone, dnskey, ttl))
}

pub fn record_text(zone: NameRef<'_>, dnskey: &[u8], ttl: Option<u32>) -> String {
    let ttl = ttl.map(|ttl| format!("{ttl} ")).unwrap_or_default();
    format!("{zone} {ttl}IN DNSKEY {}", print::data(Rtype::DNSKEY, dnskey))
}

pub fn private_text(algorithm: Algorithm, parts: &PrivateParts, timing: Timing) -> String {
    let parts: String =
        parts.iter().map(|(name, part)| format!("{name}: {}\n", BASE64.encode(part))).collect();
    retimed(&format!("Algorithm: {} ({algorithm})\n{parts}", algorithm.number()), timing)
}

/// The text of a `.private` file with its timing fields replaced. The format becomes 1.3, the first with such fields.
pub fn retimed(private: &str, timing: Timing) -> String {
    let is_kept = |line: &&str| {
        field_of(line).is_some_and(|(field, _)| field != FORMAT && Event::from_field(field).is_none())
    };
    let kept = private.lines().filter(is_kept).map(|line| format!("{line}\n"));
    let times = timing.fields().map(|(event, time)| format!("{}: {}\n", event.field(), time.compact()));
    std::iter::once(format!("{FORMAT}: v1.3\n")).chain(kept).chain(times).collect()
}
