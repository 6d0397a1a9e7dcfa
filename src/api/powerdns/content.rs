//! Names and record data as PowerDNS reads and writes them.

use crate::dns::text::{txt_data, unescape};
use crate::dns::{Name, NameRef, Rtype, name};
use crate::zonefile::{lexer, print, rdata};

pub fn read_name(text: &str) -> Result<Name, String> {
    let under = |origin| Name::parse(text.as_bytes(), origin);
    let name = under(NameRef::ROOT)
        .map_err(|cause: name::NameError| format!("{text:?} is not a domain name: {cause}"))?;
    let is_absolute = under(NameRef::IP6_ARPA).is_ok_and(|again| again == name);
    if is_absolute { Ok(name) } else { Err(format!("{text:?} must end with a dot")) }
}

pub fn read(rtype: Rtype, text: &str) -> Result<Vec<u8>, String> {
    // The zone file lexer stops at a line end or a comment. A marker word is appended to detect that: if the lexer does
    // not reach the marker, the text has one of the two.
    let marked = format!("{text} end");
    let tokens = lexer::tokens(marked.as_bytes())?;
    let tokens = match tokens.split_last() {
        Some((last, tokens))
            if last.text.as_ptr_range().end == marked.as_bytes().as_ptr_range().end && last.is("end") =>
        {
            tokens
        }
        _ => return Err("the content must be one line, with no comment".into()),
    };
    if matches!(rtype, Rtype::TXT | Rtype::SPF) && tokens.first().is_some_and(|first| !first.is("\\#")) {
        return read_strings(tokens);
    }
    let under = |origin| {
        let mut data = Vec::new();
        rdata::parse(rtype, tokens, origin, &mut data).map(|()| data)
    };
    let data = under(NameRef::ROOT)?;
    if under(NameRef::IP6_ARPA).as_ref() == Ok(&data) {
        Ok(data)
    } else {
        Err("every name in the content must end with a dot".into())
    }
}

/// A string of over 255 octets is split, as for a long DKIM key.
fn read_strings(tokens: &[lexer::Token<'_>]) -> Result<Vec<u8>, String> {
    let mut data = Vec::new();
    for token in tokens {
        if !token.quoted {
            return Err("the text must be in double quotes".into());
        }
        data.extend(txt_data(&unescape(token.text).map_err(|cause| cause.to_string())?));
    }
    Ok(data)
}

/// Clients compare the text with what they sent, and PowerDNS writes digests in lower case.
pub fn write(rtype: Rtype, data: &[u8]) -> String {
    let text = print::data(rtype, data);
    match rtype {
        Rtype::DS | Rtype::CDS | Rtype::SSHFP | Rtype::TLSA | Rtype::SMIMEA => text.to_ascii_lowercase(),
        _ => text,
    }
}
