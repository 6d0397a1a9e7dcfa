//! Puts one question to both sites, through the lookup that a server uses.

use std::net::IpAddr;

use super::difference::{Difference, Pair, Side, Subject};
use crate::dns::reverse::{name_in_classless, prefix_of};
use crate::dns::text::decimal_octet;
use crate::dns::{NameRef, Rrset, Rtype, Span, Time};
use crate::site::Site;
use crate::zone::lookup::Found;
use crate::zonefile::print;

#[derive(Default)]
struct Answer {
    /// The TTL, and each record's data.
    rrset: Option<(u32, Vec<Vec<u8>>)>,
    is_static: bool,
}

/// `None` if the zone has no copy here, so that nothing is known.
fn answer(site: &Site, name: NameRef<'_>, rtype: Rtype, now: Time) -> Option<Answer> {
    let Some(zone) = site.zone_for(name, rtype) else { return Some(Answer::default()) };
    zone.serial()?;
    let (view, _) = site.view(zone, now);
    let found = |rrset: Option<Rrset<'_>>, is_static| Answer {
        is_static: is_static && rrset.is_some(),
        rrset: rrset.map(|rrset| (rrset.ttl, rrset.records().map(Vec::from).collect())),
    };
    Some(match (view.find(name), rtype) {
        (Found::Node(node), _) => {
            found(node.get(rtype), node.statics.get(rtype).is_some() && !node.is_from_wildcard)
        }
        (Found::Cut { owner, rrsets }, Rtype::NS | Rtype::DS) if owner == name => {
            found(rrsets.get(rtype), true)
        }
        (Found::Cut { .. }, Rtype::A | Rtype::AAAA) => found(view.layers().glue(name).get(rtype), true),
        _ => Answer::default(),
    })
}

/// The types that a wildcard or a scheme gives this name, in either site.
pub fn implied_types(sites: Pair<&Site>, name: NameRef<'_>, now: Time) -> Vec<Rtype> {
    let of_site = |site: &Site| {
        let Found::Node(node) = site.view(site.zone_for(name, Rtype::A)?, now).0.find(name) else {
            return None;
        };
        let of_wildcard = node.statics.rrsets().filter(|_| node.is_from_wildcard);
        Some(
            of_wildcard.chain(node.synthesised.records.rrsets()).map(|rrset| rrset.rtype).collect::<Vec<_>>(),
        )
    };
    sites.into_iter().filter_map(of_site).flatten().collect()
}

/// Which differences are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Any,
    /// Only differences in which neither site answers from a static record.
    Computed,
}

pub fn compare(
    sites: Pair<&Site>,
    name: NameRef<'_>,
    rtype: Rtype,
    wanted: Wanted,
    now: Time,
) -> Option<Difference> {
    let (old, new) = (answer(sites[0], name, rtype, now)?, answer(sites[1], name, rtype, now)?);
    if old.rrset == new.rrset || wanted == Wanted::Computed && (old.is_static || new.is_static) {
        return None;
    }
    let [old, new] = [old, new].map(|answer| {
        let (ttl, records) = answer.rrset?;
        Some(Side { values: records.iter().map(|data| print::data(rtype, data)).collect(), ttl: Some(ttl) })
    });
    Some(Difference { subject: subject(sites, name), what: rtype.to_string(), old, new, example: None })
}

/// The addresses that a reverse name stands for, or else the name.
pub fn subject(sites: Pair<&Site>, name: NameRef<'_>) -> Subject {
    let in_classless = || {
        let (label, parent) = name.split()?;
        let zone =
            sites.iter().flat_map(|site| site.classless.all()).find(|zone| zone.apex.view() == parent)?;
        let IpAddr::V4(first) = zone.span.first() else { return None };
        let [a, b, c, _] = first.octets();
        let address = [a, b, c, decimal_octet(label)?].into();
        (name_in_classless(parent, address)?.view() == name).then_some(Span::from(address))
    };
    let span = prefix_of(name).map(Span::from).or_else(in_classless);
    span.map_or_else(|| Subject::Name(name.to_name().into()), Subject::from)
}
