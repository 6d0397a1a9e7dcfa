//! The stored site of format version 1, with new keys in its key files.

use std::collections::HashMap;
use std::fs;

use data_encoding::BASE64;
use domain::base::iana::SecurityAlgorithm;
use domain::rdata::Dnskey;
use ring::rand::{SystemRandom, generate};
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, Ed25519KeyPair, KeyPair};

use crate::support::{Folder, SOURCE, free_address};

pub struct OldSite {
    pub folder: Folder,
    /// The stored file's tag, by the new key's.
    pub tags: HashMap<u16, u16>,
}

/// A secret and its public key, as key files have them.
fn new_key(algorithm: u8) -> (Vec<u8>, Vec<u8>) {
    let random = SystemRandom::new();
    if algorithm == 15 {
        let seed: [u8; 32] = generate(&random).unwrap().expose();
        return (
            seed.into(),
            Ed25519KeyPair::from_seed_unchecked(&seed).unwrap().public_key().as_ref().into(),
        );
    }
    let document = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &random).unwrap();
    let pair =
        EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, document.as_ref(), &random).unwrap();
    let secret = pkcs8::PrivateKeyInfoRef::try_from(document.as_ref()).unwrap().private_key;
    let secret = sec1::EcPrivateKey::try_from(secret.as_bytes()).unwrap().private_key;
    (secret.into(), pair.public_key().as_ref()[1..].into())
}

impl OldSite {
    pub fn new() -> Self {
        let mut site = Self { folder: Folder::new(), tags: HashMap::new() };
        let folder = &site.folder;
        // A copy's modification time is when its primary last confirmed it, and `cp` makes that now.
        folder.ok(&format!("rm bare.zone && cp -r {SOURCE}/tests/version-1/site/* ."));
        let config = folder.read("nibbled.toml").replace("127.0.0.1:5399", &free_address().to_string());
        folder.write("nibbled.toml", &config);
        folder.write("keys/cookie.secret", "000102030405060708090a0b0c0d0e0f\n");
        folder.write("keys/xfr.secret", "AAECAwQFBgcICQoLDA0ODw==\n");
        folder.write("keys/token.secret", "for tests only\n");
        for template in folder.ok("ls keys/*.key.in").lines() {
            site.fill_in(template.strip_suffix(".key.in").unwrap());
        }
        site.folder.ok("chmod 600 keys/*.private keys/*.secret");
        site
    }

    fn fill_in(&mut self, stem: &str) {
        let [start, algorithm, old_tag] = stem.split('+').collect::<Vec<_>>()[..] else { panic!("{stem}") };
        let number = algorithm.parse().unwrap();
        let flags = if self.folder.read(&format!("{stem}.key.in")).contains(" 257 ") { 257 } else { 256 };
        let keys = std::iter::repeat_with(|| new_key(number));
        let mut tagged = keys.map(|(secret, public)| {
            let key = Dnskey::new(flags, 3, SecurityAlgorithm::from_int(number), &public[..]).unwrap();
            (key.key_tag(), secret, public)
        });
        let (tag, secret, public) = tagged.find(|(tag, ..)| !self.tags.contains_key(tag)).unwrap();
        self.tags.insert(tag, old_tag.parse().unwrap());
        for end in ["key", "private"] {
            let template = format!("{stem}.{end}.in");
            let text = self.folder.read(&template).replace("@TAG@", &tag.to_string());
            let text = text
                .replace("@SECRET@", &BASE64.encode(&secret))
                .replace("@PUBLIC@", &BASE64.encode(&public));
            self.folder.write(&format!("{start}+{algorithm}+{tag:05}.{end}"), &text);
            fs::remove_file(self.folder.path(&template)).unwrap();
        }
    }
}
