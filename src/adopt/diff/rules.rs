//! Compares the zones' settings, and the `[[hash]]` and `[[token]]` tables.

use std::collections::HashMap;

use super::difference::{Difference, Pair, Side, Subject};
use crate::config::zone::ZoneConfig;
use crate::dns::Name;
use crate::dns::time::spell;
use crate::site::Site;

pub fn compare(sites: Pair<&Site>) -> Vec<Difference> {
    let mut rules = HashMap::<(Subject, &str), Pair<Option<Side>>>::new();
    for (index, site) in sites.into_iter().enumerate() {
        let mut put = |subject, what, values, ttl| {
            rules.entry((subject, what)).or_default()[index] = Some(Side { values, ttl })
        };
        let below = |domain: &Name| Subject::Name(domain.view().child(b"*").unwrap_or(*domain).into());
        for zone in &site.config.zones {
            put(Subject::Zone(zone.apex.into()), "zone", settings(zone), None);
        }
        for hash in &site.config.schemes.hashes {
            let mut allowed: Vec<_> = hash.allow.iter().map(|prefix| format!("allows {prefix}")).collect();
            allowed.sort();
            put(below(&hash.domain.value), "hash", allowed, Some(hash.ttl));
        }
        for token in &site.config.schemes.tokens {
            let checksum = site.synth.token_secrets.get(&token.domain.value).copied().unwrap_or_default();
            let secrets = format!("secrets with the checksum {checksum}");
            put(below(&token.domain.value), "token", vec![secrets], Some(token.ttl));
        }
    }
    let differing = rules.into_iter().filter(|(_, [old, new])| old != new);
    differing
        .map(|((subject, what), [old, new])| Difference {
            subject,
            what: what.into(),
            old,
            new,
            example: None,
        })
        .collect()
}

/// The zone's settings that affect its answers.
fn settings(zone: &ZoneConfig) -> Vec<String> {
    let mut settings = vec![match zone.dnssec {
        true => format!("signed for {} with {} denial", spell(zone.signature_validity), zone.denial.name()),
        false => "unsigned".into(),
    }];
    settings.extend(zone.ilnp_with_addresses.then(|| "ilnp_with_addresses".into()));
    settings.extend(
        zone.upstream()
            .iter()
            .flat_map(|upstream| &upstream.primaries)
            .map(|primary| format!("primary {primary}")),
    );
    settings
}
