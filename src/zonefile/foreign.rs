//! What other servers keep in their zone files, and what to do about it here.

use super::lexer::Token;

/// If the file is in one of BIND's binary formats, an error message that says how to convert it.
pub fn binary_format(text: &[u8]) -> Option<String> {
    let format = match text {
        // A format and a version, as 32 bits each.
        [0, 0, 0, 2, 0, 0, 0, ..] => "raw",
        [0, 0, 0, 3, 0, 0, 0, ..] => "map",
        _ if text.starts_with(b";BIND LOG V9") => {
            return Some("this is a BIND journal; run `rndc sync`, and use the zone file beside it".into());
        }
        _ => return None,
    };
    Some(format!(
        "this is BIND's {format} format, not text; convert it with `named-compilezone -f {format} -F text -o NEW ZONE FILE`"
    ))
}

/// Windows DNS marks a dynamic record with the hour of its last refresh. The mark is not part of the record's data.
pub fn is_age_stamp(word: Token<'_>) -> bool {
    let parts = str::from_utf8(word.text)
        .ok()
        .and_then(|text| text.strip_prefix('[')?.strip_suffix(']')?.split_once(':'));
    parts.is_some_and(|(name, hours)| {
        ["age", "aging"].iter().any(|known| name.eq_ignore_ascii_case(known)) && hours.parse::<u32>().is_ok()
    })
}

/// The error message for an unknown word in the position of the record type.
pub fn unknown_type(word: Token<'_>) -> String {
    let advice = match &word.text.to_ascii_uppercase()[..] {
        b"LUA" => {
            "is a PowerDNS script, which is not run here; remove the line, and write a [[pool]] in place of \
             createReverse or createForward, as in docs/tasks/migration.md"
        }
        b"ALIAS" | b"ANAME" => {
            "asks a server to look up another name, which is not done here; write the addresses, or a CNAME"
        }
        b"WINS" | b"WINSR" => {
            "asks Windows to look names up in WINS, which is not done here; remove the line"
        }
        _ => "is not a record type",
    };
    format!("{word} {advice}")
}
