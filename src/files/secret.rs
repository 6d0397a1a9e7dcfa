//! Secret text, which no message or debug output shows.

use std::fmt;
use std::path::Path;

use ring::rand::{Random, SystemRandom, generate};

use super::Problem;
use super::atomic::{self, Access};
use super::source::Files;

const MAX_SECRET_FILE: u64 = 64 << 10;

#[derive(Clone, PartialEq, Eq)]
pub struct SecretText(Vec<u8>);

impl SecretText {
    /// Takes the text unchanged, except that one final line end is removed.
    pub fn new(text: &[u8]) -> Result<Self, &'static str> {
        match text.strip_suffix(b"\r\n").or(text.strip_suffix(b"\n")).unwrap_or(text) {
            [] => Err("the secret is empty"),
            text => Ok(Self(text.to_vec())),
        }
    }

    /// The error names the file.
    pub fn read(files: &Files, path: &Path) -> Result<Self, String> {
        let file = path.display();
        let text = files
            .read_small(path, MAX_SECRET_FILE)
            .map_err(|cause| format!("cannot read {file}: {cause}"))?;
        Self::new(&text).map_err(|cause| format!("{file}: {cause}"))
    }

    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for SecretText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretText(..)")
    }
}

/// Writes `N` random octets in hex to a new private file.
pub fn create<const N: usize>(path: &Path) -> Result<(), Problem> {
    let random: [u8; N] = random()?;
    atomic::create(path, Access::Private, &(data_encoding::HEXLOWER.encode(&random) + "\n"))
}

/// Writes a TSIG secret of 256 bits to a new private file, and returns its base64 text.
pub fn create_tsig(path: &Path) -> Result<String, Problem> {
    let text = data_encoding::BASE64.encode(&random::<32>()?);
    atomic::create(path, Access::Private, &format!("{text}\n")).map(|()| text)
}

pub fn random<const N: usize>() -> Result<[u8; N], Problem> {
    generate(&SystemRandom::new())
        .map(Random::expose)
        .map_err(|_| Problem::new("cannot get random numbers from the operating system"))
}
