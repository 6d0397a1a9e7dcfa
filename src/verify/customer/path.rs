//! The path that a PTR query for an address takes through the site's own zones.

use std::net::IpAddr;

use crate::dns::reverse::name_of;
use crate::dns::{Name, Rtype, Time, layout};
use crate::site::{Site, Zone};
use crate::verify::answer::Answer;

const MAX_ALIASES: usize = 16;

/// A name on the way, and what its zone answers.
pub struct Hop<'s> {
    pub zone: &'s Zone,
    pub name: Name,
    pub answer: Answer,
}

pub struct Path<'s> {
    /// The name for which a resolver is asked.
    pub entry: Name,
    /// Never empty. The last hop is an alias only if the alias leads out of the site, or into a loop.
    pub hops: Vec<Hop<'s>>,
}

impl<'s> Path<'s> {
    /// `None` if no zone of the site holds the address.
    pub fn of_address(site: &'s Site, address: IpAddr, now: Time) -> Option<Self> {
        let entry = name_of(address.into());
        // For an RFC 2317 zone, the alias may be on the parent's servers and not in this site.
        let mut starts = [entry].into_iter().chain(site.classless.pointer_owners(address));
        starts.find_map(|start| Some(Self { entry, ..Self::of_name(site, start, now)? }))
    }

    pub fn of_name(site: &'s Site, entry: Name, now: Time) -> Option<Self> {
        let (mut hops, mut next) = (Vec::new(), Some(entry));
        while let Some(name) = next.filter(|_| hops.len() <= MAX_ALIASES) {
            let Some(zone) = site.zone_for(name.view(), Rtype::PTR) else { break };
            let (view, _) = site.view(zone, now);
            let answer = Answer::of_zone(&view, name.view(), Rtype::PTR);
            next = match &answer {
                Answer::Records(alias) if alias.rtype == Rtype::CNAME => alias.targets().next(),
                Answer::Redirected(owner) => {
                    let target = view
                        .layers()
                        .glue(owner.view())
                        .get(Rtype::DNAME)
                        .and_then(|own| layout::targets(own).next());
                    target.and_then(|target| name.view().rebase(owner.view(), target.view()))
                }
                _ => None,
            };
            hops.push(Hop { zone, name, answer });
        }
        (!hops.is_empty()).then_some(Self { entry, hops })
    }

    pub fn end(&self) -> &Hop<'s> {
        &self.hops[self.hops.len() - 1]
    }

    /// The apex of the customer's zone, if the address is delegated.
    pub fn cut(&self) -> Option<&Name> {
        if let Answer::Delegated(cut) = &self.end().answer { Some(cut) } else { None }
    }
}
