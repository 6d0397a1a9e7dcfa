//! The rules for a request: who may make it, what it may contain, and which steps it results in.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::entry::{Origin, Records, Step, fingerprint};
use super::name_edits::{OpenName, is_of_signer};
use super::notes::{Content, NOTES, Note};
use super::request::{Condition, Edit, Kind, Refusal, Request};
use crate::config::client::ClientConfig;
use crate::dns::reverse::is_reverse;
use crate::dns::{Name, NameRef, Rrset, Rtype, Time, layout};
use crate::site::{Site, Zone};
use crate::synth::SchemeKind;
use crate::zone::store::{MAX_RRSET, MAX_ZONE, Position, Role, Store};
use crate::zone::validate;

/// The most record types at one name, well above what any real name has. Each query for a name scans its types.
pub const MAX_TYPES: usize = 100;

pub struct Rules<'r> {
    pub site: &'r Site,
    /// The zone, with all changes so far applied.
    pub zone: &'r Zone,
    pub client: &'r ClientConfig,
    pub max_ttl: u32,
    pub now: Time,
}

/// The checks that need no zone.
pub fn check_access(site: &Site, client: &ClientConfig, request: &Request) -> Result<(), Refusal> {
    if client.read_only {
        return Err(Kind::Forbidden.because("the client is read-only"));
    }
    let conditions = request.conditions.iter().map(|(owner, _)| owner);
    check_names(site, client, &request.zone, conditions.chain(request.edits.iter().map(|(owner, _)| owner)))
}

/// Each name must be in the zone, and inside the client's `allow`.
pub fn check_names<'n>(
    site: &Site,
    client: &ClientConfig,
    zone: &Name,
    owners: impl Iterator<Item = &'n Name>,
) -> Result<(), Refusal> {
    for owner in owners {
        if !owner.view().is_within(zone.view()) {
            return Err(Kind::OutsideZone.because(format_args!("{owner} is not in the zone {zone}")));
        }
        if !client.allow.holds(owner.view(), &site.classless) {
            return Err(Refusal::outside_allow(owner));
        }
    }
    Ok(())
}

fn too_many_notes(owner: NameRef<'_>) -> Refusal {
    Kind::Invalid
        .because(format_args!("the comments and disabled records of {owner} exceed 64,000 octets together"))
}

impl Rules<'_> {
    /// The steps that a request results in. The request must have passed [`check_access`]. There is no step for an
    /// RRset that ends up unchanged.
    pub fn steps(&self, request: &Request) -> Result<Vec<Step>, Refusal> {
        request.edits.iter().try_for_each(|(owner, edit)| self.check_edit(owner.view(), edit))?;
        request.edits.iter().try_for_each(|(owner, edit)| self.check_zone(owner.view(), edit))?;
        self.check_conditions(&request.conditions)?;
        let mut open_names = BTreeMap::new();
        for (owner, edit) in &request.edits {
            let open_name =
                open_names.entry(owner.view()).or_insert_with(|| OpenName::new(self.rrsets(owner.view())));
            open_name.edit(edit, *owner == request.zone);
        }
        let mut steps = Vec::new();
        for (owner, open_name) in open_names {
            let old = || self.rrsets(owner);
            if open_name.types().len() > MAX_TYPES.max(old().count()) {
                return Err(
                    Kind::Invalid.because(format_args!("{owner} would have more than {MAX_TYPES} types"))
                );
            }
            let types: BTreeSet<_> = old().map(|rrset| rrset.rtype).chain(open_name.types()).collect();
            steps.extend(
                types.into_iter().filter_map(|rtype| self.step(owner, rtype, open_name.records(rtype))),
            );
        }
        steps.iter().try_for_each(|step| self.check_step(step))?;
        Ok(steps)
    }

    /// A name's RRsets, including the RRset of its notes.
    fn rrsets(&self, owner: NameRef<'_>) -> impl Iterator<Item = Rrset<'_>> {
        let notes = self.zone.notes().map(|notes| notes.glue(owner)).unwrap_or_default();
        self.zone.store.glue(owner).chain(notes)
    }

    fn step(&self, owner: NameRef<'_>, rtype: Rtype, after: Records) -> Option<Step> {
        let before = Records::of(self.rrsets(owner).find(|rrset| rrset.rtype == rtype));
        if before == after {
            return None;
        }
        let of_file = self.zone.unchanged().glue(owner).get(rtype);
        let origin = || Origin {
            client: self.client.name.clone(),
            time: self.now.micros(),
            file: fingerprint(of_file),
        };
        let origin = (after != Records::of(of_file)).then(origin);
        Some(Step { owner: owner.to_name(), rtype, before, after, origin })
    }

    /// RFC 2136 §3.2.5.
    fn check_conditions(&self, conditions: &[(Name, Condition)]) -> Result<(), Refusal> {
        let mut expected = HashMap::<_, BTreeSet<_>>::new();
        for (owner, condition) in conditions {
            let rrsets = self.zone.store.glue(owner.view());
            let (kind, state) = match condition {
                Condition::NameExists if rrsets.0.is_empty() => (Kind::NameIsAbsent, "has no records".into()),
                Condition::NameIsAbsent if !rrsets.0.is_empty() => (Kind::NameExists, "has records".into()),
                Condition::RrsetExists(rtype) if rrsets.get(*rtype).is_none() => {
                    (Kind::RrsetDiffers, format!("has no {rtype} record"))
                }
                Condition::RrsetIsAbsent(rtype) if rrsets.get(*rtype).is_some() => {
                    (Kind::RrsetExists, format!("has {rtype} records"))
                }
                Condition::RrsetHas(rtype, data) => {
                    expected
                        .entry((owner.view(), *rtype))
                        .or_default()
                        .insert(layout::canonical(*rtype, data));
                    continue;
                }
                _ => continue,
            };
            return Err(kind.because(format_args!("{owner} {state}")));
        }
        for ((owner, rtype), expected) in expected {
            let records = self.zone.store.glue(owner).get(rtype).into_iter().flat_map(Rrset::records);
            if !records.map(|data| layout::canonical(rtype, data)).eq(expected) {
                return Err(Kind::RrsetDiffers.because(format_args!("{owner} has other {rtype} records")));
            }
        }
        Ok(())
    }

    fn check_edit(&self, owner: NameRef<'_>, edit: &Edit) -> Result<(), Refusal> {
        let Some(rtype) = edit.rtype().filter(|rtype| *rtype != Rtype::SOA) else { return Ok(()) };
        let fault = match edit {
            _ if is_of_signer(rtype) => Err(
                "records of this type are generated by the server's DNSSEC signing, and cannot be changed"
                    .into(),
            ),
            Edit::Add { ttl, .. } if *ttl > self.max_ttl => {
                Err(format!("the TTL {ttl} is above `max_ttl`, {}", self.max_ttl))
            }
            Edit::Add { rtype: NOTES, data, .. } => return self.check_note(owner, data),
            Edit::Add { data, .. } => validate::record(owner, owner == self.zone.store.apex(), rtype, data),
            _ => Ok(()),
        };
        fault.map_err(|fault| Kind::Invalid.because(format_args!("{owner} {rtype}: {fault}")))
    }

    /// A disabled record must be one that could be served.
    fn check_note(&self, owner: NameRef<'_>, data: &[u8]) -> Result<(), Refusal> {
        match Note::decode(data).filter(|_| data.len() <= MAX_RRSET) {
            Some(Note { rtype, content: Content::Disabled { ttl, data } }) => {
                self.check_edit(owner, &Edit::Add { rtype, ttl, data })
            }
            Some(_) => Ok(()),
            None => Err(too_many_notes(owner)),
        }
    }

    /// Refuses a record that belongs to another zone of this server, since it would never be served.
    fn check_zone(&self, owner: NameRef<'_>, edit: &Edit) -> Result<(), Refusal> {
        let child = self
            .site
            .zone_for(owner, Rtype::A)
            .map(|zone| zone.config.apex)
            .filter(|apex| *apex != self.zone.config.apex);
        let (Some(child), Edit::Add { rtype, .. }) = (child, edit) else { return Ok(()) };
        let is_delegation = match *rtype {
            Rtype::NS | Rtype::DS | NOTES => owner == child.view(),
            Rtype::A | Rtype::AAAA => self.zone.store.glue(child.view()).get(Rtype::NS).is_some(),
            _ => false,
        };
        if is_delegation {
            Ok(())
        } else {
            Err(Kind::OutsideZone.because(format_args!("{owner} is in the zone {child}")))
        }
    }

    fn check_step(&self, step: &Step) -> Result<(), Refusal> {
        let Step { owner, rtype, before, after, .. } = step;
        let size = |records: &Records| records.iter().map(|data| data.len() + 12).sum::<usize>();
        let notes_size = self.zone.notes().map_or(0, |notes| notes.size());
        let fault = if *rtype == NOTES && size(after) > MAX_RRSET {
            return Err(too_many_notes(owner.view()));
        } else if *rtype == Rtype::NS && *owner == self.zone.config.apex {
            "only the zone file can change the zone's own name servers"
        } else if size(after) > MAX_RRSET {
            "the records exceed 64,000 octets together"
        } else if size(after) > size(before) && self.zone.store.size() + notes_size > MAX_ZONE {
            "the zone is larger than 2 GiB"
        } else if self.takes_over(step) {
            "a pool or a customer list gives this name to another address"
        } else if self.hides_hosts(step) {
            "this would hide the names that a pool or a customer list has below it"
        } else {
            return Ok(());
        };
        Err(Kind::Invalid.because(format_args!("{owner} {rtype}: {fault}")))
    }

    /// Whether the step puts a DNAME or a delegation above host names that a pool or a customer list gives to
    /// addresses.
    fn hides_hosts(&self, Step { owner, rtype, before, after, .. }: &Step) -> bool {
        let owner = owner.view();
        let is_of_pool =
            || self.site.synth.find(owner, self.now).rule.is_some_and(|rule| rule.kind == SchemeKind::Pool);
        let is_listed = |listed: &Arc<Store>| matches!(listed.position(owner), Position::Exact(Role::Plain, none) if none.0.is_empty());
        matches!(*rtype, Rtype::DNAME | Rtype::NS)
            && before.is_empty()
            && !after.is_empty()
            && !is_reverse(owner)
            && (is_of_pool() || self.zone.listed.as_ref().is_some_and(is_listed))
    }

    /// Whether the step redirects a host name that a pool or a customer list gives to an address. That address's PTR
    /// record would then no longer be forward-confirmed.
    fn takes_over(&self, Step { owner, rtype, before, after, .. }: &Step) -> bool {
        const ADDRESSES: [Rtype; 2] = [Rtype::A, Rtype::AAAA];
        if !ADDRESSES.contains(rtype) && !matches!(*rtype, Rtype::CNAME | Rtype::DNAME | Rtype::NS) {
            return false;
        }
        let computed = self.site.synth.find(owner.view(), self.now);
        let is_of_pool = computed.rule.is_some_and(|rule| rule.kind == SchemeKind::Pool);
        let listed = self.zone.listed.iter().flat_map(|listed| listed.glue(owner.view()));
        let beneath = computed.records.rrsets().filter(|_| is_of_pool).chain(listed);
        let addresses: Vec<_> =
            beneath.filter(|rrset| ADDRESSES.contains(&rrset.rtype)).flat_map(Rrset::records).collect();
        let is_known = |data: &[u8]| {
            ADDRESSES.contains(rtype) && addresses.contains(&data) || before.iter().any(|old| old == data)
        };
        !addresses.is_empty() && !after.iter().all(is_known)
    }
}
