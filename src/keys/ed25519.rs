//! Ed25519 signing: through `graviola` where the processor has the instructions that it needs, and `ring` elsewhere.
//!
//! The first is about three times as fast. Ed25519 is deterministic, so nodes give the same signature either way.

use ring::signature::Ed25519KeyPair;

pub const SIGNATURE_LEN: usize = 64;

pub enum SigningKey {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    Graviola(graviola::signing::eddsa::Ed25519SigningKey),
    Ring(Ed25519KeyPair),
}

impl SigningKey {
    /// `None` if `public` is not the public key of `seed`.
    pub fn new(seed: &[u8], public: &[u8]) -> Option<Self> {
        Self::with_graviola(seed, public).or_else(|| Self::with_ring(seed, public))
    }

    fn with_ring(seed: &[u8], public: &[u8]) -> Option<Self> {
        Ed25519KeyPair::from_seed_and_public_key(seed, public).ok().map(Self::Ring)
    }

    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    fn with_graviola(seed: &[u8], public: &[u8]) -> Option<Self> {
        // On a processor that it does not support, any other call into the crate panics.
        if !is_accelerated() {
            return None;
        }
        let key = graviola::signing::eddsa::Ed25519SigningKey::from_bytes(seed).ok()?;
        (key.public_key().as_bytes() == public).then_some(Self::Graviola(key))
    }

    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    fn with_graviola(_: &[u8], _: &[u8]) -> Option<Self> {
        None
    }

    /// Fills `out`, which has [`SIGNATURE_LEN`] octets.
    pub fn sign(&self, data: &[u8], out: &mut [u8]) {
        match self {
            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            Self::Graviola(key) => out.copy_from_slice(&key.sign(data)),
            Self::Ring(pair) => out.copy_from_slice(pair.sign(data).as_ref()),
        }
    }
}

/// Whether this processor signs through `graviola`.
pub fn is_accelerated() -> bool {
    // The crate's arithmetic uses BMI2, which its own test leaves out and a hypervisor can hide.
    #[cfg(target_arch = "x86_64")]
    return graviola::util::is_cpu_supported() && is_x86_feature_detected!("bmi2");
    #[cfg(target_arch = "aarch64")]
    return graviola::util::is_cpu_supported();
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    return false;
}

#[cfg(test)]
mod tests {
    use data_encoding::HEXLOWER;
    use ring::signature::KeyPair;

    use super::*;

    fn signature(key: &SigningKey, data: &[u8]) -> Vec<u8> {
        let mut out = vec![0; SIGNATURE_LEN];
        key.sign(data, &mut out);
        out
    }

    /// The key that this processor gets, and `ring`'s.
    fn both(seed: &[u8], public: &[u8]) -> [SigningKey; 2] {
        let chosen = SigningKey::new(seed, public).unwrap();
        assert_eq!(!matches!(chosen, SigningKey::Ring(_)), is_accelerated());
        [chosen, SigningKey::with_ring(seed, public).unwrap()]
    }

    #[test]
    fn both_libraries_give_the_signature_of_rfc_8032() {
        // §7.1, the second test.
        let [seed, public, expected] = [
            "4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb",
            "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c",
            "92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da\
             085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00",
        ]
        .map(|hex| HEXLOWER.decode(hex.as_bytes()).unwrap());
        for key in both(&seed, &public) {
            assert_eq!(signature(&key, &[0x72]), expected);
        }
    }

    #[test]
    fn both_libraries_give_the_same_bytes_for_any_key_and_length() {
        let mut random = fastrand::Rng::with_seed(15);
        for len in (0..600).chain([4096, 65_535]) {
            let (mut seed, mut data) = ([0; 32], vec![0; len]);
            random.fill(&mut seed);
            random.fill(&mut data);
            let public = *Ed25519KeyPair::from_seed_unchecked(&seed).unwrap().public_key();
            let [chosen, ring] = both(&seed, public.as_ref());
            assert_eq!(signature(&chosen, &data), signature(&ring, &data), "{len} octets");
        }
    }

    #[test]
    fn a_seed_needs_its_own_public_key_and_its_full_length() {
        let public = *Ed25519KeyPair::from_seed_unchecked(&[1; 32]).unwrap().public_key();
        assert!(SigningKey::new(&[2; 32], public.as_ref()).is_none());
        assert!(SigningKey::new(&[1; 31], public.as_ref()).is_none());
        assert!(SigningKey::new(&[1; 32], &public.as_ref()[1..]).is_none());
    }
}
