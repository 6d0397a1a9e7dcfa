//! Tokens: signed names that expire. Compatible with Taskcluster's stateless-dns-server.

use std::fmt;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base32::Alphabet;
use hmac::{Hmac, KeyInit, Mac};
use ring::rand::{SecureRandom, SystemRandom};
use sha2::Sha256;

use super::scheme::{Rule, Scheme, SchemeKind, Synthesised};
use crate::config::schemes::TokenConfig;
use crate::dns::{Name, NameRef, Rtype, Time};
use crate::files::Problems;
use crate::files::checksum::Checksum;
use crate::files::secret::SecretText;
use crate::files::source::Files;

const LABEL: usize = 48;
const BODY: usize = 14;
const MAC: usize = 16;
const ALPHABET: Alphabet = Alphabet::Rfc4648Lower { padding: false };

/// Why a token cannot be made or is not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TokenError {
    /// The label is not 48 characters of base32.
    #[error("the label is not 48 characters of base32")]
    Malformed,
    /// None of the secrets signed the token.
    #[error("none of the secrets made it")]
    Forged,
    /// The token has expired.
    #[error("it has expired")]
    Expired,
    /// The secret is empty, so anyone could mint tokens with it.
    #[error("the secret is empty")]
    EmptySecret,
}

/// A key that mints and verifies tokens. Its `Debug` output shows nothing of it.
#[derive(Clone)]
pub struct Secret(Hmac<Sha256>);

impl Secret {
    /// Uses the secret's text unchanged, except that one final line end is removed.
    pub fn new(text: impl AsRef<[u8]>) -> Result<Self, TokenError> {
        SecretText::new(text.as_ref()).map(|text| Self::from_text(&text)).map_err(|_| TokenError::EmptySecret)
    }

    pub(crate) fn from_text(text: &SecretText) -> Self {
        Self(Hmac::new_from_slice(text.expose()).expect("HMAC takes a key of any length"))
    }

    fn mac_of(&self, body: &[u8]) -> Hmac<Sha256> {
        self.0.clone().chain_update(body)
    }

    pub(crate) fn load_all(config: &TokenConfig, files: &Files, problems: &mut Problems) -> Vec<Self> {
        let texts = config.secrets.iter().filter_map(|source| problems.keep(source.read(files)));
        texts.map(|text| Self::from_text(&text)).collect()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// What a token's label says: an address, and until when it holds.
///
/// ```
/// use std::time::{Duration, SystemTime};
/// use nibbled::token::{Secret, Token, TokenError};
///
/// let (secrets, now) = ([Secret::new("a long random text")?], SystemTime::now());
/// let label = Token::new("192.0.2.7".parse()?, now + Duration::from_secs(600)).mint(&secrets[0]);
/// let host_name = format!("{label}.worker.example.net");
///
/// assert_eq!(Token::verify(&label, &secrets, now)?.address().to_string(), "192.0.2.7");
/// assert_eq!(Token::verify(&label, &secrets, now + Duration::from_secs(601)), Err(TokenError::Expired));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token {
    address: Ipv4Addr,
    expires_millis: i64,
    salt: [u8; 2],
}

fn millis(time: SystemTime) -> i64 {
    let count = |span: Duration| i64::try_from(span.as_millis()).unwrap_or(i64::MAX);
    time.duration_since(UNIX_EPOCH).map_or_else(|before| -count(before.duration()), count)
}

impl Token {
    /// A token with a random salt.
    pub fn new(address: Ipv4Addr, expires: SystemTime) -> Self {
        let mut salt = [0; 2];
        // The salt only makes otherwise equal tokens differ, so a token is still valid if this fails.
        let _ = SystemRandom::new().fill(&mut salt);
        Self::from_parts(address, millis(expires), salt)
    }

    /// A token with an expiry in milliseconds since 1970, and a salt of your own.
    pub fn from_parts(address: Ipv4Addr, expires_millis: i64, salt: [u8; 2]) -> Self {
        Self { address, expires_millis, salt }
    }

    /// The address that the name resolves to.
    pub fn address(&self) -> Ipv4Addr {
        self.address
    }

    /// The last millisecond in which the name exists, counted from 1970.
    pub fn expires_millis(&self) -> i64 {
        self.expires_millis
    }

    /// The label: 48 characters, in lower case.
    pub fn mint(&self, secret: &Secret) -> String {
        let body = [&self.address.octets()[..], &self.expires_millis.to_be_bytes(), &self.salt].concat();
        let mac = secret.mac_of(&body).finalize().into_bytes();
        base32::encode(ALPHABET, &[&body, &mac[..MAC]].concat())
    }

    /// What a label claims, with no check that it is true.
    pub fn decode(label: impl AsRef<[u8]>) -> Result<Self, TokenError> {
        unpack(label.as_ref()).map(|(token, _)| token).ok_or(TokenError::Malformed)
    }

    /// Accepts a label, in any letter case, that one of `secrets` made and that has not expired.
    pub fn verify(label: impl AsRef<[u8]>, secrets: &[Secret], now: SystemTime) -> Result<Self, TokenError> {
        let (token, raw) = unpack(label.as_ref()).ok_or(TokenError::Malformed)?;
        let (body, mac) = raw.split_at(BODY);
        // Every secret is tried, so that timing does not tell which one matched.
        let matches = secrets.iter().map(|secret| secret.mac_of(body).verify_truncated_left(mac).is_ok());
        match matches.fold(false, |any, one| any | one) {
            false => Err(TokenError::Forged),
            true if token.expires_millis < millis(now) => Err(TokenError::Expired),
            true => Ok(token),
        }
    }

    /// The expiry, clamped to between 1970 and the year 9999.
    pub(crate) fn expires(&self) -> Time {
        Time::EPOCH + Duration::from_millis(self.expires_millis.try_into().unwrap_or(0))
    }
}

fn unpack(label: &[u8]) -> Option<(Token, [u8; BODY + MAC])> {
    let lower = <[u8; LABEL]>::try_from(label).ok()?.map(|c| c.to_ascii_lowercase());
    let raw: [u8; BODY + MAC] = base32::decode(ALPHABET, str::from_utf8(&lower).ok()?)?.try_into().ok()?;
    let (address, rest) = raw.split_first_chunk::<4>()?;
    let (expires, rest) = rest.split_first_chunk()?;
    Some((Token::from_parts((*address).into(), i64::from_be_bytes(*expires), *rest.first_chunk()?), raw))
}

/// The host name of a token's label.
pub(crate) fn host_name(label: &str, domain: NameRef<'_>) -> Result<Name, String> {
    domain.child(label.as_bytes()).ok_or_else(|| no_room(domain))
}

fn no_room(domain: NameRef<'_>) -> String {
    format!("{domain} leaves no room for a label of {LABEL} characters")
}

pub(super) struct Tokens {
    domain: Name,
    secrets: Vec<Secret>,
    rule: Arc<Rule>,
}

impl Tokens {
    pub fn new(config: &TokenConfig, files: &Files, problems: &mut Problems) -> Self {
        let (domain, place) = (config.domain.value, config.domain.place.clone());
        if domain.view().room() < LABEL {
            problems.push(place.error(no_room(domain.view())));
        }
        let summary = format!("[[token]] {}", domain.view().bare()).into();
        let rule =
            Arc::new(Rule { is_listed: false, kind: SchemeKind::Token, place, summary, ttl: config.ttl });
        Self { domain, secrets: Secret::load_all(config, files, problems), rule }
    }

    /// A checksum of the secrets. It reveals no more about a secret than any token does.
    pub fn checksum(&self) -> u64 {
        let of_secret = |secret: &Secret| {
            Checksum::default().bytes(secret.mac_of(b"checksum").finalize().into_bytes()).finish()
        };
        Checksum::default().set(self.secrets.iter().map(of_secret)).short()
    }

    fn verify(&self, name: NameRef<'_>, now: Time) -> Option<Result<Token, TokenError>> {
        let (label, _) = name.split().filter(|(_, parent)| *parent == self.domain.view())?;
        Some(Token::verify(label, &self.secrets, now.into()))
    }
}

impl Scheme for Tokens {
    fn anchor(&self) -> NameRef<'_> {
        self.domain.view()
    }

    fn rule(&self) -> &Arc<Rule> {
        &self.rule
    }

    fn find(&self, name: NameRef<'_>, now: Time, found: &mut Synthesised<'_>) -> Option<&Rule> {
        let token = self.verify(name, now)?.ok()?;
        let ttl = now.until(token.expires()).as_secs().min(self.rule.ttl.into());
        found.records.push(Rtype::A, ttl as u32, &[&token.address.octets()]);
        found.expires = Some(token.expires());
        Some(&self.rule)
    }

    fn shared_prefix_len(&self, parent: NameRef<'_>, label: &[u8]) -> usize {
        if parent == self.domain.view() { label.len() } else { 0 }
    }

    fn why_missing(&self, name: NameRef<'_>, now: Time) -> Option<String> {
        Some(format!("it is not a valid token: {}", self.verify(name, now)?.err()?))
    }
}
