//! The signing algorithms: key generation, signing and verification. `ring` signs unless a faster library can.

use std::fmt;
use std::str::FromStr;

use ring::rand::{SecureRandom, SystemRandom};
use ring::rsa::{KeyPairComponents, PublicKeyComponents};
use ring::signature::{self as sig, EcdsaKeyPair, Ed25519KeyPair, KeyPair as _, RsaKeyPair};
use rsa::Generate;
use rsa::traits::{PrivateKeyParts, PublicKeyParts};

use super::accelerated::{self, SigningKey};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Algorithm {
    RsaSha256 = 8,
    RsaSha512 = 10,
    EcdsaP256 = 13,
    EcdsaP384 = 14,
    Ed25519 = 15,
}

/// The parts of a private key, under the names that a `.private` file gives them.
pub type PrivateParts = Vec<(&'static str, Vec<u8>)>;

const RSA_PARTS: [&str; 8] = [
    "Modulus",
    "PublicExponent",
    "PrivateExponent",
    "Prime1",
    "Prime2",
    "Exponent1",
    "Exponent2",
    "Coefficient",
];

impl Algorithm {
    const ALL: [Self; 5] =
        [Self::RsaSha256, Self::RsaSha512, Self::EcdsaP256, Self::EcdsaP384, Self::Ed25519];

    pub fn number(self) -> u8 {
        self as u8
    }

    fn name(self) -> &'static str {
        match self {
            Self::RsaSha256 => "RSASHA256",
            Self::RsaSha512 => "RSASHA512",
            Self::EcdsaP256 => "ECDSAP256SHA256",
            Self::EcdsaP384 => "ECDSAP384SHA384",
            Self::Ed25519 => "ED25519",
        }
    }

    /// The curve, its size in octets, and where the private scalar starts in `ring`'s PKCS#8 form.
    fn curve(self) -> Option<(&'static sig::EcdsaSigningAlgorithm, usize, usize)> {
        match self {
            Self::EcdsaP256 => Some((&sig::ECDSA_P256_SHA256_FIXED_SIGNING, 32, 36)),
            Self::EcdsaP384 => Some((&sig::ECDSA_P384_SHA384_FIXED_SIGNING, 48, 35)),
            _ => None,
        }
    }

    pub fn is_rsa(self) -> bool {
        matches!(self, Self::RsaSha256 | Self::RsaSha512)
    }

    pub fn part_names(self) -> &'static [&'static str] {
        if self.is_rsa() { &RSA_PARTS } else { &["PrivateKey"] }
    }

    /// `public` is the key as a DNSKEY holds it.
    pub fn verifies(self, public: &[u8], data: &[u8], signature: &[u8]) -> bool {
        let by =
            |method, key: &[u8]| sig::UnparsedPublicKey::new(method, key).verify(data, signature).is_ok();
        let by_rsa = |parameters| {
            let parts = public.split_first().and_then(|(len, rest)| rest.split_at_checked((*len).into()));
            parts.is_some_and(|(e, n)| {
                PublicKeyComponents { n, e }.verify(parameters, data, signature).is_ok()
            })
        };
        match self {
            Self::RsaSha256 => by_rsa(&sig::RSA_PKCS1_2048_8192_SHA256),
            Self::RsaSha512 => by_rsa(&sig::RSA_PKCS1_2048_8192_SHA512),
            Self::EcdsaP256 => by(&sig::ECDSA_P256_SHA256_FIXED, &[&[4], public].concat()),
            Self::EcdsaP384 => by(&sig::ECDSA_P384_SHA384_FIXED, &[&[4], public].concat()),
            Self::Ed25519 => by(&sig::ED25519, public),
        }
    }

    /// Generates a key. Returns the public key in DNSKEY format, and the private parts.
    pub fn generate(self) -> Option<(Vec<u8>, PrivateParts)> {
        let random = SystemRandom::new();
        let (public, parts) = if let Some((curve, size, start)) = self.curve() {
            let document = EcdsaKeyPair::generate_pkcs8(curve, &random).ok()?;
            let pair = EcdsaKeyPair::from_pkcs8(curve, document.as_ref(), &random).ok()?;
            (
                pair.public_key().as_ref()[1..].to_vec(),
                vec![document.as_ref().get(start..start + size)?.to_vec()],
            )
        } else if self == Self::Ed25519 {
            let mut seed = vec![0; 32];
            random.fill(&mut seed).ok()?;
            (Ed25519KeyPair::from_seed_unchecked(&seed).ok()?.public_key().as_ref().to_vec(), vec![seed])
        } else {
            // `ring` makes no RSA keys.
            let key = rsa::PrivateKey::try_generate().ok()?;
            let [p, q] = key.primes() else { return None };
            let parts = [&**key.n(), key.e(), key.d(), p, q, key.dp()?, key.dq()?, &key.crt_coefficient()?]
                .map(|number| trimmed(&number.to_be_bytes()).to_vec());
            (rsa_public(&parts[1], &parts[0]), parts.into())
        };
        Some((public, self.part_names().iter().copied().zip(parts).collect()))
    }
}

impl FromStr for Algorithm {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = |one: &Self| text.eq_ignore_ascii_case(one.name()) || text.parse() == Ok(one.number());
        Self::ALL.into_iter().find(named).ok_or_else(|| {
            let all = Self::ALL.map(|one| format!("{} ({one})", one.number()));
            format!("algorithm {text} is not supported; use one of {}", all.join(", "))
        })
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

fn trimmed(number: &[u8]) -> &[u8] {
    &number[number.iter().take_while(|octet| **octet == 0).count()..]
}

/// The DNSKEY format of RFC 3110 §2. `ring` accepts no exponent long enough to need the three-octet length.
pub fn rsa_public(exponent: &[u8], modulus: &[u8]) -> Vec<u8> {
    [&[exponent.len() as u8], exponent, modulus].concat()
}

pub enum KeyPair {
    /// A P-256 or Ed25519 key, on a processor that supports the faster library. `ring` has still checked the key.
    Accelerated(SigningKey),
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
    Rsa(RsaKeyPair, &'static dyn sig::RsaEncoding),
}

impl KeyPair {
    /// Joins a DNSKEY's public key and the private parts, in the order of [`Algorithm::part_names`].
    pub fn new(algorithm: Algorithm, public: &[u8], parts: &[Vec<u8>]) -> Result<Self, String> {
        let mismatch = || "the private key does not match the public key".to_owned();
        match (algorithm.curve(), parts) {
            (Some((curve, size, _)), [scalar]) => {
                // Some tools leave out leading zeros.
                let scalar = trimmed(scalar);
                let scalar = [&vec![0; size.saturating_sub(scalar.len())], scalar].concat();
                let point = [&[4], public].concat();
                let pair = EcdsaKeyPair::from_private_key_and_public_key(
                    curve,
                    &scalar,
                    &point,
                    &SystemRandom::new(),
                );
                let pair = pair.map_err(|_| mismatch())?;
                let faster = (algorithm == Algorithm::EcdsaP256).then(|| SigningKey::p256(&scalar)).flatten();
                Ok(faster.map_or(Self::Ecdsa(pair), Self::Accelerated))
            }
            (None, [seed]) => {
                let pair = Ed25519KeyPair::from_seed_and_public_key(seed, public).map_err(|_| mismatch())?;
                Ok(SigningKey::ed25519(seed).map_or(Self::Ed25519(pair), Self::Accelerated))
            }
            (_, [n, e, d, p, q, dp, dq, q_inv]) if rsa_public(trimmed(e), trimmed(n)) == public => {
                let [n, e, d, p, q, dp, dq, q_inv] = [n, e, d, p, q, dp, dq, q_inv].map(|part| trimmed(part));
                let public_key = PublicKeyComponents { n, e };
                let parts = KeyPairComponents { public_key, d, p, q, dP: dp, dQ: dq, qInv: q_inv };
                let pair = RsaKeyPair::from_components(&parts).map_err(|cause| {
                    format!(
                        "this RSA key of {} bits is not usable ({cause}); use a key of 2048, 3072 or 4096 bits",
                        n.len() * 8
                    )
                })?;
                let is_sha256 = algorithm == Algorithm::RsaSha256;
                Ok(Self::Rsa(pair, if is_sha256 { &sig::RSA_PKCS1_SHA256 } else { &sig::RSA_PKCS1_SHA512 }))
            }
            _ => Err(mismatch()),
        }
    }

    pub fn signature_len(&self) -> usize {
        match self {
            Self::Ecdsa(pair) => pair.public_key().as_ref().len() - 1,
            Self::Accelerated(_) | Self::Ed25519(_) => accelerated::SIGNATURE_LEN,
            Self::Rsa(pair, _) => pair.public().modulus_len(),
        }
    }

    /// Fills `out`, which has [`Self::signature_len`] octets.
    pub fn sign(&self, data: &[u8], out: &mut [u8]) -> Result<(), ring::error::Unspecified> {
        match self {
            Self::Ecdsa(pair) => out.copy_from_slice(pair.sign(&SystemRandom::new(), data)?.as_ref()),
            Self::Ed25519(pair) => out.copy_from_slice(pair.sign(data).as_ref()),
            Self::Accelerated(key) => key.sign(data, out).ok_or(ring::error::Unspecified)?,
            Self::Rsa(pair, padding) => pair.sign(*padding, &SystemRandom::new(), data, out)?,
        }
        Ok(())
    }
}
