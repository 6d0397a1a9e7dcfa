//! PowerDNS's LUA and ALIAS records, which stand for answers that it computes.

use std::fmt;

use crate::dns::message::Record;
use crate::dns::{Name, Rtype, text, u16_at};
use crate::zonefile::print;

const ALIAS: u16 = 65401;
const LUA: u16 = 65402;

pub struct Script {
    pub owner: Name,
    source: Source,
}

enum Source {
    /// The name whose addresses the owner gets.
    Alias(Box<Name>),
    /// The type that it answers, and its code.
    Lua(Rtype, Vec<u8>),
}

impl Script {
    pub fn of(record: &Record) -> Option<Self> {
        let source = match record.rtype.to_int() {
            ALIAS => Source::Alias(Name::from_wire(&record.data)?.into()),
            LUA => {
                let (rtype, mut strings, mut code) =
                    (u16_at(&record.data, 0)?, &record.data[2..], Vec::new());
                while let Some((len, rest)) = strings.split_first() {
                    let (string, rest) = rest.split_at_checked((*len).into())?;
                    code.extend(string);
                    strings = rest;
                }
                Source::Lua(Rtype::from_int(rtype), code)
            }
            _ => return None,
        };
        Some(Self { owner: record.owner, source })
    }

    /// The types to query at the owner name. A `createReverse` or `createForward` script has none, since it gives its
    /// own owner a dummy answer. The queries for the addresses cover such a script.
    pub fn types(&self) -> Vec<Rtype> {
        let calls = |code: &[u8], function: &[u8]| code.windows(function.len()).any(|part| part == function);
        match &self.source {
            Source::Alias(_) => vec![Rtype::A, Rtype::AAAA],
            Source::Lua(_, code) if calls(code, b"createReverse") || calls(code, b"createForward") => {
                Vec::new()
            }
            Source::Lua(rtype, _) => vec![*rtype],
        }
    }
}

impl fmt::Display for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.source {
            Source::Alias(target) => write!(f, "{} ALIAS {target}", self.owner),
            Source::Lua(rtype, code) => {
                write!(f, "{} LUA {} {}", self.owner, print::type_name(*rtype), text::quoted(code))
            }
        }
    }
}
