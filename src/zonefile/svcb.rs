//! SVCB and HTTPS data (RFC 9460). The scanner in `domain` refuses key numbers that hold a 9.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use data_encoding::BASE64;

use super::fields::{field, from_str, string};
use super::lexer::Words;
use crate::dns::NameRef;
use crate::dns::layout::Field;
use crate::dns::text::decimal;

const KEYS: [&str; 10] = [
    "mandatory",
    "alpn",
    "no-default-alpn",
    "port",
    "ipv4hint",
    "ech",
    "ipv6hint",
    "dohpath",
    "ohttp",
    "tls-supported-groups",
];

pub fn parse(words: &mut Words<'_, '_>, origin: NameRef<'_>, out: &mut Vec<u8>) -> Result<(), String> {
    field(Field::U16, words, origin, out)?;
    field(Field::ExactName, words, origin, out)?;
    let mut parameters = BTreeMap::new();
    while let Ok(token) = words.next("") {
        let mut text = string(token)?;
        if words.0.first().is_some_and(|next| next.attached) {
            text.extend(string(words.next("")?)?);
        }
        let (name, value) = text.split_at(text.iter().position(|byte| *byte == b'=').unwrap_or(text.len()));
        let key = key(name).ok_or_else(|| format!("{token} is not a service parameter"))?;
        let value = encode(name, value.get(1..).unwrap_or_default())
            .ok_or_else(|| format!("{token} has a bad value"))?;
        if parameters.insert(key, value).is_some() {
            return Err(format!("{token} is given twice"));
        }
    }
    let mandatory = parameters.get(&0).map(|keys| keys.as_chunks().0).unwrap_or_default();
    if !mandatory.iter().all(|key| *key != [0, 0] && parameters.contains_key(&u16::from_be_bytes(*key))) {
        return Err("`mandatory` lists itself or a parameter that is not there".into());
    }
    for (key, value) in parameters {
        out.extend(key.to_be_bytes());
        out.extend(u16::try_from(value.len()).map_err(|_| "a value is too long")?.to_be_bytes());
        out.extend(value);
    }
    Ok(())
}

fn key(name: &[u8]) -> Option<u16> {
    let known = KEYS.iter().position(|key| key.as_bytes() == name).map(|number| number as u16);
    known.or_else(|| decimal(name.strip_prefix(b"key")?))
}

fn encode(name: &[u8], value: &[u8]) -> Option<Vec<u8>> {
    let each = |item: &dyn Fn(&[u8]) -> Option<Vec<u8>>| {
        list(value).iter().map(|text| item(text)).collect::<Option<Vec<_>>>()
    };
    Some(match name {
        b"mandatory" => {
            let mut keys = each(&|name| Some(key(name)?.to_be_bytes().into()))?;
            keys.sort();
            keys.is_sorted_by(|a, b| a < b).then(|| keys.concat())?
        }
        b"alpn" => {
            each(&|id| Some([&[u8::try_from(id.len()).ok().filter(|len| *len > 0)?], id].concat()))?.concat()
        }
        b"no-default-alpn" | b"ohttp" => value.is_empty().then(Vec::new)?,
        b"port" => decimal::<u16>(value)?.to_be_bytes().into(),
        b"ipv4hint" => each(&|text| Some(from_str::<Ipv4Addr>(text)?.octets().into()))?.concat(),
        b"ipv6hint" => each(&|text| Some(from_str::<Ipv6Addr>(text)?.octets().into()))?.concat(),
        b"ech" => BASE64.decode(&value.split(u8::is_ascii_whitespace).collect::<Vec<_>>().concat()).ok()?,
        b"tls-supported-groups" => each(&|text| Some(decimal::<u16>(text)?.to_be_bytes().into()))?.concat(),
        _ => value.into(),
    })
}

/// Appendix A.1: commas separate items, and a backslash keeps the next octet in its item.
fn list(value: &[u8]) -> Vec<Vec<u8>> {
    let (mut items, mut item, mut bytes) = (Vec::new(), Vec::new(), value.iter());
    while let Some(&byte) = bytes.next() {
        match byte {
            b',' => items.push(std::mem::take(&mut item)),
            b'\\' => item.extend(bytes.next()),
            _ => item.push(byte),
        }
    }
    items.push(item);
    items
}
