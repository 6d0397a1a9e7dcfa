//! A key's SHA-256 DS record as text.

use data_encoding::HEXUPPER;

use super::key::Key;

/// The digest, in hexadecimal.
pub fn digest(key: &Key) -> String {
    HEXUPPER.encode(&key.ds()[4..])
}

/// The whole record, as a line of a zone file.
pub fn line(key: &Key) -> String {
    format!("{} IN DS {} {} 2 {}", key.zone, key.tag, key.algorithm.number(), digest(key))
}
