//! Compares the answers at every name that either site has a static record for.

use std::collections::HashSet;

use super::answers::{self, Wanted};
use super::difference::{Difference, Pair};
use crate::dns::Time;
use crate::site::Site;

pub fn compare(sites: Pair<&Site>, now: Time) -> Vec<Difference> {
    let (mut found, mut seen) = (Vec::new(), HashSet::new());
    // The checksum leaves out only the records that come from a primary.
    let is_same = sites[0].checksums.site == sites[1].checksums.site;
    let zones =
        sites.into_iter().flat_map(Site::zones).filter(|zone| !is_same || zone.config.upstream().is_some());
    for store in zones.flat_map(|zone| zone.listed.iter().chain([&zone.store])) {
        for (name, rrsets) in store.names() {
            for rtype in rrsets.map(|rrset| rrset.rtype) {
                let difference = answers::compare(sites, name.view(), rtype, Wanted::Any, now);
                found.extend(difference.filter(|_| seen.insert((name.wire().to_vec(), rtype))));
            }
        }
    }
    found
}
