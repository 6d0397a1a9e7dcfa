//! The `[[tsig]]` tables.

use std::path::PathBuf;

use domain::tsig::Algorithm;

use super::table::{Located, Table, choice, text};
use crate::dns::Name;
use crate::dns::reverse::parse_domain;

pub const ALGORITHMS: &[(&str, Algorithm)] = &[
    ("hmac-sha256", Algorithm::Sha256),
    ("hmac-sha384", Algorithm::Sha384),
    ("hmac-sha512", Algorithm::Sha512),
    ("hmac-sha1", Algorithm::Sha1),
    // A truncated MAC uses the same key. Either MAC length is accepted, and the full length is sent.
    ("hmac-sha256-128", Algorithm::Sha256),
    ("hmac-sha384-192", Algorithm::Sha384),
    ("hmac-sha512-256", Algorithm::Sha512),
];

#[derive(Debug)]
pub struct TsigConfig {
    pub name: Located<Name>,
    pub algorithm: Algorithm,
    pub secret_file: Located<PathBuf>,
}

impl TsigConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name", text(parse_domain));
        let algorithm = table.optional("algorithm", choice(ALGORITHMS)).unwrap_or(Algorithm::Sha256);
        let secret_file = table.required("secret_file", table.path());
        Some(Self { name: name?, algorithm, secret_file: secret_file? })
    }
}
