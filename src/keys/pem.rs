//! Private keys in PKCS#8 PEM files, as Knot DNS keeps them. No message quotes a file.

use pkcs1::RsaPrivateKeyRef;
use pkcs8::der::Decode;
use pkcs8::der::asn1::OctetStringRef;
use pkcs8::{ObjectIdentifier, PrivateKeyInfoRef, SecretDocument};
use ring::signature::{Ed25519KeyPair, KeyPair as _};
use sec1::EcPrivateKey;

use super::algorithm::{Algorithm, KeyPair, PrivateParts, rsa_public};
use super::key_file;

const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const ELLIPTIC: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const P256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7");
const P384: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.132.0.34");
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");

pub struct Secret {
    /// For an RSA key, this is RSASHA256 until [`Self::for_algorithm`] says otherwise.
    pub algorithm: Algorithm,
    /// The public key in DNSKEY format.
    pub public: Vec<u8>,
    pub parts: PrivateParts,
}

impl Secret {
    pub fn from_pem(text: &str) -> Result<Self, String> {
        // Some tools describe the key before they give it.
        let lines = text.lines().map(str::trim).skip_while(|line| !line.starts_with("-----BEGIN"));
        let pem = lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
        let document = match SecretDocument::from_pem(&pem) {
            Ok(("PRIVATE KEY", document)) => document,
            _ => {
                return Err("this is not a PEM file with one unencrypted PRIVATE KEY; `openssl pkey -in FILE` writes one".into());
            }
        };
        let info = PrivateKeyInfoRef::from_der(document.as_bytes()).map_err(|_| "the key is malformed")?;
        let algorithm = match (info.algorithm.oid, info.algorithm.parameters_oid()) {
            (RSA, _) => Algorithm::RsaSha256,
            (ELLIPTIC, Ok(P256)) => Algorithm::EcdsaP256,
            (ELLIPTIC, Ok(P384)) => Algorithm::EcdsaP384,
            (ED25519, _) => Algorithm::Ed25519,
            _ => {
                return Err(
                    "the key is not for RSA, P-256, P-384 or Ed25519; roll it at the old server first".into(),
                );
            }
        };
        let (public, parts) =
            public_and_private(algorithm, info.private_key.as_bytes()).ok_or("the key is malformed")?;
        KeyPair::new(algorithm, &public, &parts)?;
        Ok(Self { algorithm, public, parts: algorithm.part_names().iter().copied().zip(parts).collect() })
    }

    /// The same key under another algorithm number, if it fits. An RSA key fits both RSA algorithms.
    pub fn for_algorithm(&self, algorithm: Algorithm) -> Option<Self> {
        let fits = algorithm == self.algorithm || algorithm.is_rsa() && self.algorithm.is_rsa();
        fits.then(|| Self { algorithm, public: self.public.clone(), parts: self.parts.clone() })
    }

    pub fn dnskey(&self, is_entry_point: bool) -> Vec<u8> {
        key_file::dnskey(self.algorithm, is_entry_point, &self.public)
    }
}

fn public_and_private(algorithm: Algorithm, der: &[u8]) -> Option<(Vec<u8>, Vec<Vec<u8>>)> {
    match algorithm {
        Algorithm::RsaSha256 | Algorithm::RsaSha512 => {
            let key = RsaPrivateKeyRef::from_der(der).ok()?;
            let parts = [
                key.modulus,
                key.public_exponent,
                key.private_exponent,
                key.prime1,
                key.prime2,
                key.exponent1,
                key.exponent2,
                key.coefficient,
            ];
            let parts = parts.map(|number| number.as_bytes().to_vec());
            Some((rsa_public(&parts[1], &parts[0]), parts.into()))
        }
        Algorithm::EcdsaP256 | Algorithm::EcdsaP384 => {
            let key = EcPrivateKey::from_der(der).ok()?;
            let point = key.public_key?.strip_prefix(&[4])?;
            // GnuTLS writes the scalar as a signed number, which can take one octet more or be shorter.
            let (scalar, size) = (key.private_key, point.len() / 2);
            let scalar = scalar.strip_prefix(&[0]).filter(|_| scalar.len() > size).unwrap_or(scalar);
            Some((point.to_vec(), vec![[&vec![0; size.saturating_sub(scalar.len())], scalar].concat()]))
        }
        Algorithm::Ed25519 => {
            let seed = <&OctetStringRef>::from_der(der).ok()?.as_bytes();
            Some((
                Ed25519KeyPair::from_seed_unchecked(seed).ok()?.public_key().as_ref().to_vec(),
                vec![seed.to_vec()],
            ))
        }
    }
}

#[cfg(test)]
mod tests {
    use data_encoding::BASE64;

    use super::*;

    #[test]
    fn a_pasted_file_is_read_and_a_cut_one_is_refused() {
        // RFC 8410 §7: a fixed head, and then the seed.
        let der =
            [&b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20"[..], &[7; 32]].concat();
        let label = "PRIVATE KEY";
        let pasted = |der: &[u8]| {
            format!(
                "Key: EdDSA\r\n  -----BEGIN {label}----- \r\n  {}  \r\n\r\n-----END {label}-----\r\n",
                BASE64.encode(der)
            )
        };
        let secret = Secret::from_pem(&pasted(&der)).unwrap();
        assert_eq!((secret.algorithm, secret.parts), (Algorithm::Ed25519, vec![("PrivateKey", vec![7; 32])]));
        assert!((0..der.len()).all(|len| Secret::from_pem(&pasted(&der[..len])).is_err()));
    }
}
