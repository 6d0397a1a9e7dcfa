//! Compares the answers at every name that either site has a static record for.

use std::collections::HashSet;

use super::answers::{self, Wanted};
use super::difference::{Difference, Pair};
use crate::dns::Time;
use crate::site::Site;

pub fn compare(sites: Pair<&Site>, now: Time) -> Vec<Difference> {
    let (mut found, mut seen) = (Vec::new(), HashSet::new());
    // Equal checksums mean equal static records, except for live changes and transferred zones, which the checksum
    // omits.
    let is_same = sites[0].checksums.site == sites[1].checksums.site
        && sites.iter().all(|site| site.config.changes.is_none());
    let zones =
        sites.into_iter().flat_map(Site::zones).filter(|zone| !is_same || zone.config.upstream().is_some());
    for store in zones.flat_map(|zone| zone.listed.iter().chain([&zone.store])) {
        for (name, rrsets) in store.names() {
            let compare =
                |rtype| Some((rtype, answers::compare(sites, name.view(), rtype, Wanted::Any, now)?));
            let mut differences: Vec<_> = rrsets.filter_map(|rrset| compare(rrset.rtype)).collect();
            // A new record can hide those of other types, which a wildcard or a pool gave the name.
            if !differences.is_empty() {
                differences
                    .extend(answers::implied_types(sites, name.view(), now).into_iter().filter_map(compare));
            }
            let unseen =
                differences.into_iter().filter(|(rtype, _)| seen.insert((name.wire().to_vec(), *rtype)));
            found.extend(unseen.map(|(_, difference)| difference));
        }
    }
    found
}
