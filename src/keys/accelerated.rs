//! Signing through `graviola`, which is faster than `ring` but runs only on some processors.
//!
//! It makes an Ed25519 signature in a third of `ring`'s time, and a P-256 one in seven eighths.

pub const SIGNATURE_LEN: usize = 64;

pub use self::native::{SigningKey, is_available};

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod native {
    use graviola::hashing::Sha256;
    use graviola::key_agreement::p256::StaticPrivateKey;
    use graviola::signing::ecdsa::{self, P256};
    use graviola::signing::eddsa::Ed25519SigningKey;

    /// Whether this processor has the instructions that `graviola` needs. If not, any other call into the crate
    /// panics.
    pub fn is_available() -> bool {
        // The crate's arithmetic uses BMI2, which a hypervisor can hide, but the crate's own check does not test for
        // it.
        #[cfg(target_arch = "x86_64")]
        if !is_x86_feature_detected!("bmi2") {
            return false;
        }
        graviola::util::is_cpu_supported()
    }

    pub enum SigningKey {
        P256(ecdsa::SigningKey<P256>),
        Ed25519(Ed25519SigningKey),
    }

    impl SigningKey {
        pub fn p256(scalar: &[u8]) -> Option<Self> {
            let private_key = is_available().then(|| StaticPrivateKey::from_bytes(scalar))?.ok()?;
            Some(Self::P256(ecdsa::SigningKey { private_key }))
        }

        pub fn ed25519(seed: &[u8]) -> Option<Self> {
            is_available().then(|| Ed25519SigningKey::from_bytes(seed))?.ok().map(Self::Ed25519)
        }

        /// Fills `out`, which has [`super::SIGNATURE_LEN`] octets.
        pub fn sign(&self, data: &[u8], out: &mut [u8]) -> Option<()> {
            match self {
                Self::P256(key) => _ = key.sign::<Sha256>(&[data], out).ok()?,
                Self::Ed25519(key) => out.copy_from_slice(&key.sign(data)),
            }
            Some(())
        }
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod native {
    pub fn is_available() -> bool {
        false
    }

    pub enum SigningKey {}

    impl SigningKey {
        pub fn p256(_: &[u8]) -> Option<Self> {
            None
        }

        pub fn ed25519(_: &[u8]) -> Option<Self> {
            None
        }

        pub fn sign(&self, _: &[u8], _: &mut [u8]) -> Option<()> {
            match *self {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use data_encoding::HEXLOWER;
    use ring::signature::{Ed25519KeyPair, KeyPair as _};

    use super::*;
    use crate::keys::algorithm::{Algorithm, KeyPair};

    /// Loads the key with whichever library this processor allows.
    fn load(algorithm: Algorithm, public: &[u8], secret: &[u8]) -> KeyPair {
        let pair = KeyPair::new(algorithm, public, &[secret.into()]).unwrap();
        assert_eq!(matches!(pair, KeyPair::Accelerated(_)), is_available());
        pair
    }

    fn signature(pair: &KeyPair, data: &[u8]) -> Vec<u8> {
        let mut out = vec![0; pair.signature_len()];
        pair.sign(data, &mut out).unwrap();
        out
    }

    #[test]
    fn ed25519_gives_the_signature_of_rfc_8032() {
        // §7.1, the second test.
        let [seed, public, expected] = [
            "4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb",
            "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c",
            "92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da\
             085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00",
        ]
        .map(|hex| HEXLOWER.decode(hex.as_bytes()).unwrap());
        assert_eq!(signature(&load(Algorithm::Ed25519, &public, &seed), &[0x72]), expected);
    }

    #[test]
    fn both_libraries_give_the_same_ed25519_signature_for_any_key_and_length() {
        let mut random = fastrand::Rng::with_seed(15);
        for len in (0..600).chain([4096, 65_535]) {
            let (mut seed, mut data) = ([0; 32], vec![0; len]);
            random.fill(&mut seed);
            random.fill(&mut data);
            let ring = Ed25519KeyPair::from_seed_unchecked(&seed).unwrap();
            let chosen = load(Algorithm::Ed25519, ring.public_key().as_ref(), &seed);
            assert_eq!(signature(&chosen, &data), ring.sign(&data).as_ref(), "{len} octets");
        }
    }

    /// With this many signatures, some have an `r` or an `s` that starts with a zero octet.
    #[test]
    fn ring_verifies_every_p256_signature_and_no_nonce_repeats() {
        let (public, parts) = Algorithm::EcdsaP256.generate().unwrap();
        let (pair, mut nonces) = (load(Algorithm::EcdsaP256, &public, &parts[0].1), HashSet::new());
        for data in (0..2000).map(|number| vec![7; number / 2]) {
            let signature = signature(&pair, &data);
            assert!(Algorithm::EcdsaP256.verifies(&public, &data, &signature));
            assert!(nonces.insert(signature[..32].to_vec()));
        }
    }

    #[test]
    fn a_secret_needs_its_own_public_key() {
        for algorithm in [Algorithm::EcdsaP256, Algorithm::Ed25519] {
            let [(public, _), (_, parts)] = [0; 2].map(|_| algorithm.generate().unwrap());
            assert!(KeyPair::new(algorithm, &public, &[parts[0].1.clone()]).is_err());
        }
    }
}
