//! One number for all that a site answers, and one for its keys.
//!
//! They come from what was loaded, not from the files' text. So comments, paths, line ends and a node's own settings
//! play no part, and a server that holds back a broken file shows the data that it really serves.

use std::sync::Arc;

use super::zone::Zone;
use crate::config::Config;
use crate::config::schemes::{HashConfig, PoolConfig, TokenConfig};
use crate::customers::Customers;
use crate::dns::NameMap;
use crate::files::checksum::Checksum;
use crate::synth::Synth;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Checksums {
    /// Of the zones, lists and schemes. The records of a zone with `primaries` are left out, since its serial shows them.
    pub site: u64,
    /// Of every key and its times.
    pub keys: u64,
}

impl Checksums {
    pub fn new(config: &Config, zones: &NameMap<Arc<Zone>>, customers: &Customers, synth: &Synth) -> Self {
        let mut site = Checksum::default();
        site.set(zones.values().map(|zone| of_zone(zone)))
            .set(config.schemes.pools.iter().map(of_pool))
            .set(config.schemes.hashes.iter().map(of_hash))
            .set(config.schemes.tokens.iter().map(|token| of_token(token, synth)));
        // Of two rows that clash, the one in the earlier list wins.
        for slot in &customers.slots {
            site.number(slot.list.checksum);
        }
        let keys = zones.values().filter_map(|zone| {
            let own = zone.keyring.as_ref()?.checksum();
            Some(Checksum::default().bytes(zone.config.apex.wire()).number(own).finish())
        });
        Self { site: site.short(), keys: Checksum::default().set(keys).short() }
    }
}

fn of_zone(zone: &Zone) -> u64 {
    let (config, mut sum) = (&zone.config, Checksum::default());
    sum.bytes(config.apex.wire()).number(config.dnssec).bytes(config.denial.name());
    sum.number(config.ilnp_with_addresses)
        .bytes(config.prefix.map(|own| own.to_string()).unwrap_or_default());
    sum.number(zone.checksum).finish()
}

fn of_pool(pool: &PoolConfig) -> u64 {
    let PoolConfig { span, template, ttl, exclude, direction, classless, ilnp } = pool;
    let mut sum = Checksum::default();
    sum.bytes(span.value.to_string()).bytes(template.value.trim_end_matches('.').to_ascii_lowercase());
    sum.number(*ttl).bytes(direction.name()).number(*ilnp);
    sum.bytes(classless.as_ref().map(|zone| zone.value.wire()).unwrap_or_default());
    sum.set(exclude.iter().map(|hole| of_text(hole.value))).finish()
}

fn of_hash(HashConfig { domain, ttl, allow }: &HashConfig) -> u64 {
    Checksum::default().bytes(domain.value.wire()).number(*ttl).set(allow.iter().map(of_text)).finish()
}

fn of_token(TokenConfig { domain, ttl, .. }: &TokenConfig, synth: &Synth) -> u64 {
    let secrets = synth.token_secrets.get(&domain.value).copied();
    Checksum::default().bytes(domain.value.wire()).number(*ttl).set(secrets).finish()
}

fn of_text(value: impl ToString) -> u64 {
    Checksum::default().bytes(value.to_string()).finish()
}
