//! The site that gives the same answers as the old zones.

use std::collections::HashMap;

use super::infer::{Inferred, Pool};
use super::old::OldZones;
use super::tables::{self, Suggestion};
use super::zone_text::{self, ZoneText};
use crate::dns::reverse::{ZoneName, is_reverse};
use crate::dns::text::is_host_character;
use crate::dns::{Name, Rtype, Span, layout};

pub struct Plan {
    /// One for each `[[zone]]` table.
    pub zones: Vec<ZoneName>,
    pub pools: Vec<Pool>,
    /// Each zone's file.
    pub files: Vec<(Name, ZoneText)>,
}

impl Plan {
    pub fn new(old: &OldZones) -> Self {
        let inferred = Inferred::from(old);
        let files =
            old.all().iter().map(|zone| (zone.apex(), zone_text::write(old, zone, &inferred))).collect();
        Self {
            zones: tables::zone_names(old.all().iter().map(|zone| zone.apex())),
            pools: inferred.pools,
            files,
        }
    }

    pub fn pool_tables(&self) -> String {
        self.pools.iter().map(tables::pool_table).collect::<Vec<_>>().join("\n")
    }

    /// Suggests a pool for each outermost IPv6 prefix whose addresses are not all named already by a pool, a wildcard
    /// or a rule of the old server.
    pub fn suggestions(&self, old: &OldZones) -> Vec<Suggestion> {
        let prefixes = self.zones.iter().filter_map(|zone| match zone {
            ZoneName::Prefix(prefix) if prefix.addr().is_ipv6() => Some(*prefix),
            _ => None,
        });
        let mut prefixes: Vec<_> = prefixes.collect();
        prefixes.sort();
        prefixes.dedup_by(|later, earlier| earlier.contains(&*later));
        let names_all = |apex: &Name| {
            old.get(apex.view())
                .is_some_and(|zone| zone.computes_names || zone.store.wildcard(apex.view()).is_some())
        };
        prefixes.retain(|prefix| {
            !self.pools.iter().any(|pool| pool.span == Span::from(*prefix))
                && !ZoneName::Prefix(*prefix).apexes().iter().any(names_all)
        });
        let template = format!("{{hex}}.ip6.{}", host_domain(old));
        prefixes.into_iter().map(|prefix| Suggestion { prefix, template: template.clone() }).collect()
    }
}

/// The adopted zone that holds the most host names; or else the domain of a name server.
fn host_domain(old: &OldZones) -> String {
    let mut counts = HashMap::<Name, usize>::new();
    for zone in old.all() {
        counts.entry(zone.apex()).or_default();
        let hosts =
            zone.store.names().filter_map(|(_, rrsets)| layout::targets(rrsets.get(Rtype::PTR)?).next());
        for holder in hosts.filter_map(|host| old.holding(host.view())) {
            *counts.entry(holder.apex()).or_default() += 1;
        }
    }
    let forward = counts.into_iter().filter(|(apex, _)| !is_reverse(apex.view()));
    let commonest = forward.max_by(|(a, of_a), (b, of_b)| of_a.cmp(of_b).then(b.view().cmp(&a.view())));
    let of_server = || Some(old.all().first()?.store.name_servers().next()?.view().parent()?.to_name());
    let domain = commonest.map(|(apex, _)| apex).or_else(of_server).map(|name| name.view().bare());
    // The domain is printed in a shell command, so it must have no special characters.
    domain.filter(|text| text != "." && text.chars().all(is_host_character)).unwrap_or("example.net".into())
}
