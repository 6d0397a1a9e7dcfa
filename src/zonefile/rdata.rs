//! Record data from text to wire format.

use data_encoding::HEXLOWER_PERMISSIVE;
use domain::base::rdata::ComposeRecordData;
use domain::base::scan::IterScanner;
use domain::rdata::ZoneRecordData;

use super::fields::{field, string};
use super::lexer::{self, Token, Words};
use super::{custom_rdata, svcb, wks};
use crate::dns::decode::scanned_as;
use crate::dns::layout::{self, Field};
use crate::dns::text::{decimal, write_escaped};
use crate::dns::{NameRef, Rtype, name};

/// Reads the data of one record from text in which names are absolute.
pub fn from_text(rtype: Rtype, text: &str) -> Result<Vec<u8>, String> {
    let mut out = Vec::new();
    parse(rtype, &lexer::tokens(text.as_bytes())?, NameRef::ROOT, &mut out).map(|()| out)
}

/// Fills `out`, which must be empty.
pub fn parse(
    rtype: Rtype,
    tokens: &[Token<'_>],
    origin: NameRef<'_>,
    out: &mut Vec<u8>,
) -> Result<(), String> {
    let mut words = Words(tokens);
    if tokens.first().is_some_and(|first| first.is("\\#")) {
        return generic(&mut Words(&tokens[1..]), out);
    }
    match (rtype, layout::fields(rtype), scanned_as(rtype)) {
        (Rtype::CERT, ..) => custom_rdata::cert(&mut words, out)?,
        (Rtype::DSYNC, ..) => custom_rdata::dsync(&mut words, origin, out)?,
        (Rtype::LOC, ..) => custom_rdata::loc(&mut words, out)?,
        (Rtype::APL, ..) => custom_rdata::apl(&mut words, out)?,
        (Rtype::HIP, ..) => custom_rdata::hip(&mut words, origin, out)?,
        (Rtype::WKS, ..) => wks::parse(&mut words, out)?,
        (Rtype::NSAP, ..) => custom_rdata::nsap(&mut words, out)?,
        (Rtype::AMTRELAY, ..) => custom_rdata::amtrelay(&mut words, origin, out)?,
        // These have no layout, so that any data of theirs can be given in the generic form.
        (Rtype::NSAPPTR, ..) => field(Field::Name, &mut words, origin, out)?,
        (Rtype::HHIT | Rtype::BRID, ..) => field(Field::Base64, &mut words, origin, out)?,
        (Rtype::SVCB | Rtype::HTTPS, ..) => svcb::parse(&mut words, origin, out)?,
        (_, Some(fields), _) => fields.iter().try_for_each(|kind| field(*kind, &mut words, origin, out))?,
        (_, _, Some(like)) => scan(like, words.rest(), origin, out)?,
        _ => {
            return Err(format!(
                "write this record in the form of RFC 3597, `TYPE{} \\# LENGTH HEX`, which BIND's \
                 `named-rrchecker -u` prints for a line `IN {rtype} DATA`",
                rtype.to_int()
            ));
        }
    }
    words.finish()
}

fn scan(rtype: Rtype, tokens: &[Token<'_>], origin: NameRef<'_>, out: &mut Vec<u8>) -> Result<(), String> {
    let mut words = Vec::with_capacity(tokens.len());
    for (index, token) in tokens.iter().enumerate() {
        let mut word = String::new();
        // The scanner in `domain` does not handle relative names, algorithm mnemonics or octets outside ASCII.
        let number = match (rtype, index) {
            (Rtype::DS, 1) | (Rtype::DNSKEY, 2) => custom_rdata::algorithm(token.text),
            (Rtype::DS, 2) => custom_rdata::digest_type(token.text),
            _ => None,
        };
        let _ = match (rtype, index, number) {
            (Rtype::IPSECKEY, 3, _) if tokens[1].is("3") => {
                let mut wire = Vec::new();
                field(Field::ExactName, &mut Words(&tokens[3..]), origin, &mut wire)?;
                name::write_wire(&wire, &mut word)
            }
            (.., Some(number)) => write_escaped(number.to_string().as_bytes(), b"", &mut word),
            _ => write_escaped(&string(*token)?, b"", &mut word),
        };
        words.push(word);
    }
    let mut scanner = IterScanner::<_, Vec<u8>>::new(words);
    let data = ZoneRecordData::scan(rtype, &mut scanner).map_err(|cause| cause.to_string())?;
    if !scanner.is_exhausted() {
        return Err("there are too many words".into());
    }
    data.compose_rdata(out).map_err(|cause| cause.to_string())
}

/// RFC 3597 §5.
fn generic(words: &mut Words<'_, '_>, out: &mut Vec<u8>) -> Result<(), String> {
    let length: u16 = words.parse("a length", decimal)?;
    *out = HEXLOWER_PERMISSIVE.decode(&words.joined()).map_err(|_| "the data is not pairs of hex digits")?;
    if out.len() != usize::from(length) {
        return Err(format!("the length is given as {length}, but {} octets follow", out.len()));
    }
    Ok(())
}
