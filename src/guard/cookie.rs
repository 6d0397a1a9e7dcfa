//! DNS cookies (RFC 7873) in the format that other servers share (RFC 9018).

use std::hash::Hasher;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::LazyLock;

use data_encoding::HEXLOWER_PERMISSIVE;
use domain::base::Serial;
use domain::base::opt::cookie::{ClientCookie, StandardServerCookie};
use siphasher::sip::SipHasher24;
use subtle::ConstantTimeEq;

use crate::config::Located;
use crate::dns::{Time, u32_at};
use crate::files::secret::{SecretText, random};
use crate::files::source::Files;
use crate::files::{Place, Problem};

/// Limited because an invalid cookie costs one hash for each secret.
const MAX_SECRETS: usize = 4;
/// RFC 9018 §4.3: how old a cookie may be, from five minutes ahead to an hour back.
const AGES: std::ops::RangeInclusive<i32> = -300..=3600;

type Secret = [u8; 16];

/// The first secret makes cookies, and any of them is accepted.
#[derive(Clone)]
pub struct CookieSecrets {
    first: Secret,
    others: Vec<Secret>,
}

/// What became of a query's cookie.
#[derive(Clone, Copy)]
pub struct Exchange {
    /// Whether the cookie is valid, which proves that the DNS client can receive at its source address.
    pub is_valid: bool,
    /// The option for the response: the client's cookie and a fresh one of ours.
    pub reply: [u8; 24],
}

impl CookieSecrets {
    /// A random secret that lasts as long as the process.
    pub fn of_process() -> Result<Self, Problem> {
        static SECRET: LazyLock<Result<Secret, Problem>> = LazyLock::new(random);
        SECRET.clone().map(|first| Self { first, others: Vec::new() })
    }

    pub fn read(files: &Files, path: &Located<PathBuf>) -> Result<Self, Problem> {
        let text = SecretText::read(files, &path.value).map_err(|cause| path.place.error(cause))?;
        Self::parse(&Place::file(&path.value), text.expose())
    }

    fn parse(file: &Place, text: &[u8]) -> Result<Self, Problem> {
        let mut secrets = Vec::new();
        for (number, line) in (1..).zip(text.split(|byte| *byte == b'\n')) {
            let hex = line.split(|byte| *byte == b'#').next().unwrap_or_default().trim_ascii();
            match HEXLOWER_PERMISSIVE.decode(hex).map(Secret::try_from) {
                _ if hex.is_empty() => {}
                _ if secrets.len() == MAX_SECRETS => {
                    return Err(file.at(number).error("there can be at most 4 secrets"));
                }
                Ok(Ok(secret)) => secrets.push(secret),
                _ => {
                    return Err(file
                        .at(number)
                        .error("a cookie secret is 32 hex digits, as from `openssl rand -hex 16`"));
                }
            }
        }
        let (first, others) = secrets.split_first().ok_or_else(|| file.at(1).error("there is no secret"))?;
        Ok(Self { first: *first, others: others.to_vec() })
    }

    /// `option` is the query's cookie option, whose length has been checked.
    pub fn exchange(&self, option: &[u8], peer: IpAddr, now: Time) -> Option<Exchange> {
        let (client, theirs) = option.split_first_chunk::<8>()?;
        let now = now.secs() as u32;
        let sent_by = ClientCookie::from(*client);
        // RFC 9018 §4.2: the reserved octets are hashed as they come.
        let read = || {
            let (&[version, reserved @ ..], made) = (theirs.first_chunk::<4>()?, u32_at(theirs, 4)?);
            let is_current = version == 1 && AGES.contains(&now.wrapping_sub(made).cast_signed());
            is_current.then_some(StandardServerCookie::new(
                version,
                reserved,
                Serial(made),
                theirs[8..].try_into().ok()?,
            ))
        };
        let mut secrets = std::iter::once(&self.first).chain(&self.others);
        let is_valid =
            read().is_some_and(|cookie| secrets.any(|secret| is_genuine(cookie, client, peer, secret)));
        let (fresh, mut reply) =
            (StandardServerCookie::calculate(sent_by, Serial(now), peer, &self.first), [0; 24]);
        reply[..8].copy_from_slice(client);
        reply[8] = fresh.version();
        reply[12..16].copy_from_slice(&now.to_be_bytes());
        reply[16..].copy_from_slice(&fresh.hash());
        Some(Exchange { is_valid, reply })
    }
}

/// RFC 9018 §4.4. The `domain` crate has this check too, but does not compare the hash in constant time.
fn is_genuine(cookie: StandardServerCookie, client: &[u8; 8], peer: IpAddr, secret: &Secret) -> bool {
    let mut hasher = SipHasher24::new_with_key(secret);
    hasher.write(client);
    hasher.write(&[cookie.version()]);
    hasher.write(&cookie.reserved());
    hasher.write(&cookie.timestamp().into_int().to_be_bytes());
    match peer {
        IpAddr::V4(address) => hasher.write(&address.octets()),
        IpAddr::V6(address) => hasher.write(&address.octets()),
    }
    hasher.finish().to_le_bytes().ct_eq(&cookie.hash()).into()
}

#[cfg(test)]
mod tests {
    use data_encoding::HEXLOWER;
    use rstest::rstest;

    use super::*;

    /// From RFC 9018 Appendix A.1.
    const SECRET: &str = "e5e973e5a6b2a43f48e7dc849e37bfcf";
    const COOKIE: &str = "2464c4abcf10c957010000005cf79f111f8130c3eee29480";
    const MADE: u64 = 1_559_731_985;
    const OTHER: &str = "00000000000000000000000000000001";

    fn exchange(secrets: &str, option: &str, peer: &str, secs: u64) -> Exchange {
        let secrets = CookieSecrets::parse(&Place::file("f"), secrets.as_bytes()).unwrap();
        secrets
            .exchange(
                &HEXLOWER.decode(option.as_bytes()).unwrap(),
                peer.parse().unwrap(),
                Time::from_secs(secs),
            )
            .unwrap()
    }

    #[test]
    fn a_new_client_gets_the_cookie_of_rfc_9018() {
        let first = exchange(&format!("{SECRET}\n{OTHER}"), &COOKIE[..16], "198.51.100.100", MADE);
        assert_eq!((first.is_valid, HEXLOWER.encode(&first.reply).as_str()), (false, COOKIE));
    }

    #[rstest]
    #[case::an_hour_old(SECRET, "198.51.100.100", MADE + 3600, true)]
    #[case::rotated(&format!("# new\n{OTHER}\n\n{SECRET} # old"), "198.51.100.100", MADE, true)]
    #[case::too_old(SECRET, "198.51.100.100", MADE + 3601, false)]
    #[case::from_the_future(SECRET, "198.51.100.100", MADE - 301, false)]
    #[case::another_address(SECRET, "198.51.100.101", MADE, false)]
    #[case::another_secret(OTHER, "198.51.100.100", MADE, false)]
    fn a_cookie_holds_for_one_address_and_hour(
        #[case] secrets: &str,
        #[case] peer: &str,
        #[case] secs: u64,
        #[case] is_valid: bool,
    ) {
        assert_eq!(exchange(secrets, COOKIE, peer, secs).is_valid, is_valid);
    }

    #[test]
    fn a_cookie_that_was_given_to_an_ipv6_client_holds() {
        let given = exchange(SECRET, &COOKIE[..16], "2001:db8::1", MADE).reply;
        assert!(exchange(SECRET, &HEXLOWER.encode(&given), "2001:db8::1", MADE).is_valid);
    }

    /// From RFC 9018 Appendix A.3.
    #[rstest]
    #[case("abcdef", true)]
    #[case("abcdee", false)]
    fn the_reserved_octets_are_hashed_as_they_come(#[case] reserved: &str, #[case] is_valid: bool) {
        let cookie = format!("fc93fc62807ddb8601{reserved}5cf78f71a314227b6679ebf5");
        assert_eq!(exchange(SECRET, &cookie, "203.0.113.203", 0x5cf7_8f71 + 60).is_valid, is_valid);
    }

    #[test]
    fn a_bad_secret_is_placed_but_not_shown() {
        let error = CookieSecrets::parse(&Place::file("f"), b"\nhunter2").err().unwrap().to_string();
        assert!(error.starts_with("f:2: a cookie secret is 32 hex digits") && !error.contains("hunter2"));
    }
}
