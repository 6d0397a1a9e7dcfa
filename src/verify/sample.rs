//! Picks a question that shows whether a zone's pools are served, and works out the answer.

use std::net::IpAddr;

use crate::dns::reverse::{name_in_classless, name_of, prefix_of};
use crate::dns::{Name, Rtype, Span, Time, layout};
use crate::site::{Site, Zone};
use crate::synth::pool::SitePool;
use crate::zone::lookup::Outcome;

/// How many pools are tried for a zone.
const TRIED: usize = 64;

pub struct Sample {
    /// What to ask a node.
    pub owner: Name,
    /// What to ask a resolver. For an RFC 2317 zone, this is the alias at the parent.
    pub entry: Name,
    pub rtype: Rtype,
    /// The answer's data, in canonical form and order.
    pub records: Vec<Vec<u8>>,
    /// For a PTR, the host name and the address to which that name must resolve.
    pub forward: Option<(Name, IpAddr)>,
}

impl Sample {
    /// A pool's PTR, or else a pool's host, or else the zone's NS records.
    pub fn of(site: &Site, zone: &Zone, now: Time) -> Option<Self> {
        let (apex, pools) = (zone.config.apex, &site.synth.pools);
        let sample = |owner: Name, rtype: Rtype| {
            site.zone_for(owner.view(), rtype).filter(|holder| holder.config.apex == apex)?;
            let Outcome::Answer(node, _) = site.view(zone, now).0.lookup(owner.view(), rtype) else {
                return None;
            };
            let records = node.get(rtype)?.records().map(|data| layout::canonical(rtype, data)).collect();
            Some(Self { owner, entry: owner, rtype, records, forward: None })
        };
        let pointer = |span: Span, is_classless: bool, pool: &SitePool| {
            pools.samples(pool, span).find_map(|(address, host)| {
                let entry = name_of(address.into());
                let owner = if is_classless { name_in_classless(apex.view(), address)? } else { entry };
                let found = sample(owner, Rtype::PTR).filter(|found| found.records == [host.wire()])?;
                Some(Self { entry, forward: pool.makes_addresses().then_some((host, address)), ..found })
            })
        };
        let classless =
            site.classless.all().iter().filter(|zone| zone.apex == apex).map(|zone| (zone.span, true));
        let mut spans = classless.chain(prefix_of(apex.view()).map(|prefix| (prefix.into(), false)));
        let host = || {
            let firsts = pools.all().filter_map(|pool| pools.samples(pool, pool.span()).next());
            let inside = firsts.filter(|(_, host)| host.view().is_within(apex.view()));
            inside.take(TRIED).find_map(|(address, host)| sample(host, layout::address_type(address)))
        };
        spans
            .find_map(|(span, is_classless)| {
                pools.overlapping(span).take(TRIED).find_map(|pool| pointer(span, is_classless, pool))
            })
            .or_else(host)
            .or_else(|| sample(apex, Rtype::NS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Folder, HEAD, at, name, pointer};

    #[test]
    fn a_sample_is_a_pool_s_own_answer_where_there_is_one() {
        let zones = ["192.0.2.64/26", "198.51.100.0/23", "example.net", "example.org"];
        let zones =
            zones.map(|zone| format!("[[zone]]\nname = '{zone}'\nfile = 'z'\ndnssec = false\n")).concat();
        let pools = "[[pool]]\nprefix = '192.0.2.64/26'\nname = 'a{4}.example.net'
            [[pool]]\nprefix = '198.51.100.0/23'\nname = 'b{hex}.example.net'\ndirection = 'reverse'";
        let site =
            Folder::new(&(zones + pools), &[("z", &format!("{HEAD}1 PTR other.example.\n"))]).serve().site;
        let samples: Vec<_> = site.zones().map(|zone| Sample::of(&site, zone, at(0)).unwrap()).collect();
        let expected = [
            (pointer("192.0.2.65"), Rtype::PTR, true),
            (pointer("198.51.100.255"), Rtype::PTR, false),
            (pointer("198.51.101.255"), Rtype::PTR, false),
            ("a65.example.net.".into(), Rtype::A, false),
            ("example.org.".into(), Rtype::NS, false),
        ];
        let found: Vec<_> =
            samples.iter().map(|one| (one.entry.to_string(), one.rtype, one.forward.is_some())).collect();
        assert_eq!(found, expected);
        assert_eq!(samples[0].owner, name("65.64-127.2.0.192.in-addr.arpa"));
    }
}
