//! Keys whose secrets are in PKCS#8 PEM files.

use std::path::Path;

use crate::dns::Time;
use crate::files::{Place, Problem, text};
use crate::keys::algorithm::Algorithm;
use crate::keys::folder::{KeySpec, NewKey};
use crate::keys::pem::Secret;
use crate::keys::timing::{Event, Timing};

const MAX_PEM: u64 = 64 << 10;

pub(super) fn new_key(secret: &Secret, is_entry_point: bool, ttl: Option<u32>) -> NewKey {
    // Publish and Activate are left unset, so that the key also works on a node whose clock is behind.
    let now = Time::now();
    let timing =
        Timing::default().with(Event::Created, now).with(Event::SyncPublish, is_entry_point.then_some(now));
    let spec = KeySpec { algorithm: secret.algorithm, is_entry_point, ttl, timing };
    NewKey::new(spec, secret.dnskey(is_entry_point), &secret.parts)
}

pub(super) fn read_secret(path: &Path) -> Result<Secret, Problem> {
    let text = text::read_any(path, MAX_PEM).map_err(|cause| Place::file(path).unreadable(cause))?;
    Secret::from_pem(&String::from_utf8_lossy(&text)).map_err(|cause| Place::file(path).at(1).error(cause))
}

/// One zone's keys. An RSA file does not name its DNSSEC algorithm, so `algorithm` can choose that.
pub fn keys(
    ksk: Option<&Path>,
    zsk: Option<&Path>,
    algorithm: Option<Algorithm>,
) -> Result<Vec<NewKey>, Problem> {
    let mut found = Vec::<(Secret, bool)>::new();
    for (path, is_entry_point) in [(ksk, true), (zsk, false)] {
        let Some(path) = path else { continue };
        let secret = read_secret(path)?;
        let algorithm =
            algorithm.or(found.first().map(|(ksk, ..)| ksk.algorithm)).unwrap_or(secret.algorithm);
        let misfit =
            || Place::file(path).error(format_args!("this key is for {}, not {algorithm}", secret.algorithm));
        if found.iter().any(|(ksk, ..)| ksk.public == secret.public) {
            return Err(Place::file(path).error("this is the KSK again; leave out --zsk for a combined key"));
        }
        found.push((secret.for_algorithm(algorithm).ok_or_else(misfit)?, is_entry_point));
    }
    Ok(found.iter().map(|(secret, is_entry_point)| new_key(secret, *is_entry_point, None)).collect())
}
