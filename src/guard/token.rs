//! The API tokens by which clients identify themselves over HTTP.

use std::collections::HashMap;
use std::sync::Arc;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::config::client::ClientConfig;

/// Only the tokens' digests are kept. The first half of a digest finds the entry, and the second half is compared in
/// constant time. So the time that a check takes reveals nothing about any token, and does not grow with the number
/// of clients.
#[derive(Default)]
pub struct Tokens {
    entries: HashMap<[u8; 16], Entry>,
    /// Whether the file of some client's token cannot be read.
    pub is_incomplete: bool,
}

struct Entry {
    second_half: [u8; 16],
    client: Arc<ClientConfig>,
    is_shared: bool,
}

fn halves(token: &[u8]) -> [[u8; 16]; 2] {
    let digest = Sha256::digest(token);
    std::array::from_fn(|half| std::array::from_fn(|at| digest[16 * half + at]))
}

impl Tokens {
    /// If another client has the same token, returns that client as the error. The token then identifies neither
    /// client.
    pub fn add(&mut self, token: &[u8], client: &Arc<ClientConfig>) -> Result<(), Arc<ClientConfig>> {
        let [first_half, second_half] = halves(token);
        let entry = self.entries.entry(first_half).or_insert_with(|| Entry {
            second_half,
            client: client.clone(),
            is_shared: false,
        });
        entry.is_shared |= !Arc::ptr_eq(&entry.client, client);
        if entry.is_shared { Err(entry.client.clone()) } else { Ok(()) }
    }

    pub fn client(&self, token: &[u8]) -> Option<&Arc<ClientConfig>> {
        let [first_half, second_half] = halves(token);
        let entry = self.entries.get(&first_half)?;
        (bool::from(entry.second_half.ct_eq(&second_half)) && !entry.is_shared).then_some(&entry.client)
    }
}
