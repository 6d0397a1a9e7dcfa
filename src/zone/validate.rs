//! What record data must look like. Files and transfers share this, so a saved copy always loads again.

use domain::base::name::ParsedName;
use domain::base::rdata::ParseRecordData;
use domain::dep::octseq::Parser;
use domain::rdata::ZoneRecordData;

use super::file::rdata::scanned_as;
use crate::dns::{Rtype, layout};

pub fn data(rtype: Rtype, data: &[u8]) -> Result<(), String> {
    let fits = match (rtype, data) {
        // RFC 1876 §2: only version 0 has a layout.
        (Rtype::LOC, [] | [0, ..]) => data.len() == 16,
        (Rtype::APL, _) => is_prefix_list(data),
        (Rtype::SVCB | Rtype::HTTPS, _) => parses(rtype, data),
        _ => layout::fits(rtype, data) && scanned_as(rtype).is_none_or(|like| parses(like, data)),
    };
    if fits { digest(rtype, data) } else { Err("the data does not fit the type".into()) }
}

fn parses(rtype: Rtype, data: &[u8]) -> bool {
    let mut parser = Parser::from_ref(data);
    ZoneRecordData::<_, ParsedName<_>>::parse_rdata(rtype, &mut parser).is_ok() && parser.remaining() == 0
}

/// RFC 3123 §4.
fn is_prefix_list(mut data: &[u8]) -> bool {
    while let [_, _, _, len, rest @ ..] = data {
        let Some(rest) = rest.get(usize::from(len & 0x7f)..) else { return false };
        data = rest;
    }
    data.is_empty()
}

/// A digest that lost a character in a paste would take a customer's zone off the air.
fn digest(rtype: Rtype, data: &[u8]) -> Result<(), String> {
    let (digest, expected) = match (rtype, data) {
        (Rtype::DS | Rtype::CDS, [_, _, _, 1, digest @ ..]) | (Rtype::SSHFP, [_, 1, digest @ ..]) => {
            (digest, 20)
        }
        (Rtype::DS | Rtype::CDS, [_, _, _, 2, digest @ ..]) | (Rtype::SSHFP, [_, 2, digest @ ..]) => {
            (digest, 32)
        }
        (Rtype::DS | Rtype::CDS, [_, _, _, 4, digest @ ..]) => (digest, 48),
        (Rtype::DS | Rtype::CDS, [_, _, _, _]) | (Rtype::TLSA, [_, _, _]) => {
            return Err("the digest is missing".into());
        }
        _ => return Ok(()),
    };
    if digest.len() == expected {
        Ok(())
    } else {
        Err(format!("the digest has {} octets, not {expected}", digest.len()))
    }
}
