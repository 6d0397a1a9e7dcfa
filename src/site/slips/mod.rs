//! The slips that people make in reverse zones. Each is valid DNS, so it is only a warning.

mod pools;

use std::fmt::Display;
use std::net::IpAddr;

use super::snapshot::Site;
use super::zone::Zone;
use crate::dns::reverse::{classless_span, is_reverse, prefix_of};
use crate::dns::text::{HEX_DIGITS, decimal_octet};
use crate::dns::{Name, NameRef, Rrset, Rtype, Span, Time, layout};
use crate::files::repeats::Repeats;
use crate::files::{Place, Problems};
use crate::synth::SchemeKind;
use crate::zone::lookup::{Found, View};

/// How many aliases are followed from a PTR record's target.
const MAX_LINKS: usize = 8;

pub fn find(site: &Site, now: Time, problems: &mut Problems) {
    let mut finder = Finder { site, now, repeats: Repeats::default(), problems };
    for zone in site.zones().filter(|zone| is_reverse(zone.config.apex.view())) {
        finder.zone(zone);
    }
    let Finder { mut repeats, .. } = finder;
    pools::delegated(site, now, &mut repeats, problems);
    pools::overridden(site, now, &mut repeats, problems);
    repeats.sum_up(problems);
}

struct Finder<'a> {
    site: &'a Site,
    now: Time,
    repeats: Repeats,
    problems: &'a mut Problems,
}

/// One static RRset of a reverse zone.
struct Subject<'a> {
    view: &'a View<'a>,
    owner: NameRef<'a>,
    rrset: Rrset<'a>,
    place: Place,
    is_listed: bool,
}

impl Finder<'_> {
    fn warn(&mut self, subject: &Subject<'_>, kind: &'static str, cause: impl Display) {
        self.repeats.warn(self.problems, kind, &subject.place, cause);
    }

    fn zone(&mut self, zone: &Zone) {
        let (view, _) = &self.site.view(zone, self.now);
        for (store, is_listed) in
            [(view.store, false)].into_iter().chain(view.listed.map(|list| (list, true)))
        {
            // Service discovery has PTR records of its own, under labels such as _dns-sd (RFC 6763 §11).
            for (owner, rrsets) in store.names().filter(|(owner, _)| !is_for_services(owner.view())) {
                for rrset in rrsets
                    .filter(|rrset| matches!(rrset.rtype, Rtype::PTR | Rtype::NS | Rtype::CNAME | Rtype::DS))
                {
                    let place = store.place(rrset.line).unwrap_or_else(|| zone.config.place.clone());
                    self.rrset(&Subject { view, owner: owner.view(), rrset, place, is_listed });
                }
            }
        }
    }

    fn rrset(&mut self, subject: &Subject<'_>) {
        let Subject { view, owner, rrset: Rrset { rtype, .. }, .. } = *subject;
        let written = match view.find(owner) {
            Found::Cut { owner: cut, rrsets } if cut != owner || !matches!(rtype, Rtype::NS | Rtype::DS) => {
                let place = view
                    .layers()
                    .place(rrsets, Rtype::NS)
                    .map(|place| format!(" at {place}"))
                    .unwrap_or_default();
                let cause = format_args!(
                    "the {rtype} record of {owner} is not served, since {cut} is delegated{place}"
                );
                return self.warn(subject, "records inside a delegation", cause);
            }
            Found::Cut { rrsets, .. } => rrsets,
            Found::Node(node) => node.written,
            Found::Dname { .. } | Found::Missing { .. } => return,
        };
        if subject.is_listed && (written.own.get(rtype).is_some() || written.listed.get(rtype).is_none()) {
            return;
        }
        let listed_alias = view
            .listed
            .filter(|_| !subject.is_listed)
            .and_then(|list| list.place(list.glue(owner).get(Rtype::CNAME)?.line));
        if let Some(row) = listed_alias.filter(|_| rtype == Rtype::PTR) {
            let cause =
                format_args!("the PTR record of {owner} keeps its address out of the delegation at {row}");
            self.warn(subject, "PTR records inside a list's delegation", cause);
        }
        match rtype {
            Rtype::PTR => self.pointer(subject),
            Rtype::DS if subject.is_listed && written.own.get(Rtype::NS).is_some() => {
                let cause = format_args!(
                    "this DS is served for {owner}, but with the zone file's name servers, not the list's"
                );
                self.warn(subject, "DS records beside other name servers", cause);
            }
            Rtype::NS
                if owner != view.apex()
                    && owner.is_within(NameRef::IP6_ARPA)
                    && prefix_of(owner).is_none() =>
            {
                let cause = format_args!(
                    "{owner} is delegated, but is not a prefix: each label must be one hex digit"
                );
                self.warn(subject, "delegations that are not a prefix", cause);
            }
            _ => {}
        }
        for target in targets(subject.rrset).filter(|target| lacks_final_dot(subject, target.view())) {
            let cause = format_args!("the {rtype} target has no final dot, so it became {target}");
            self.warn(subject, "targets with no final dot", cause);
        }
    }

    fn pointer(&mut self, subject: &Subject<'_>) {
        let owner = subject.owner;
        if let Some(parent) = owner.parent().filter(|_| owner.is_wildcard()) {
            return self.wildcard(subject, parent);
        }
        let Some(address) = self.address_of(owner, subject.view.apex()) else {
            return self.warn(
                subject,
                "PTR owners that are not an address",
                format_args!("{owner} is not an address: {}", fault_of(owner, subject.view.apex())),
            );
        };
        if let Some(block) = owner.parent().and_then(classless_span).filter(|block| !block.contains(address))
        {
            self.warn(
                subject,
                "PTR owners outside their block",
                format_args!("{address} is outside {block}, the block that holds {owner}"),
            );
        }
        for target in targets(subject.rrset).filter(|target| !is_reverse(target.view())) {
            if target.view().bare().parse::<IpAddr>().is_ok() {
                let cause = format_args!("the PTR target {target} is an address, and should be a host name");
                self.warn(subject, "PTR targets that are an address", cause);
            } else if let Some(found) = self.addresses_of(target).filter(|found| !found.contains(&address)) {
                let has = match &found[..] {
                    [] => "no address".into(),
                    _ => format!(
                        "only {}",
                        found.iter().take(3).map(IpAddr::to_string).collect::<Vec<_>>().join(", ")
                    ),
                };
                let cause = format_args!("{address} is not forward-confirmed: its name {target} has {has}");
                self.warn(subject, "PTR records that are not forward-confirmed", cause);
            }
        }
    }

    /// RFC 4592 §2.2.2: a wildcard does not apply to a name that exists, nor below one.
    fn wildcard(&mut self, subject: &Subject<'_>, parent: NameRef<'_>) {
        let synth = subject.view.synth;
        let pool_of =
            |name: NameRef<'_>| synth.find(name, self.now).rule.filter(|rule| rule.kind == SchemeKind::Pool);
        let labels: Vec<Vec<u8>> = match parent.is_within(NameRef::IP6_ARPA) {
            true => HEX_DIGITS.iter().map(|digit| vec![*digit]).collect(),
            false => (0..=255u8).map(|octet| octet.to_string().into()).collect(),
        };
        let pools: Vec<_> = labels.iter().filter_map(|label| pool_of(parent.child(label)?.view())).collect();
        // A wildcard beside a smaller pool is there for the other addresses.
        let span = prefix_of(parent).map(Into::into).or_else(|| self.block_of(parent));
        let is_covered =
            || pools.len() == labels.len() || span.is_some_and(|span| synth.pools.holding(span).is_some());
        if let Some(pool) = pools.first().filter(|_| is_covered()) {
            let addresses = span.map_or("those addresses".into(), |span| span.to_string());
            let cause = format_args!(
                "the pool at {} hides the wildcard {}; give {addresses} a nested pool with a fixed name instead",
                pool.place, subject.owner
            );
            self.warn(subject, "wildcards that a pool hides", cause);
        }
    }

    fn block_of(&self, zone: NameRef<'_>) -> Option<Span> {
        self.site.classless.all().iter().find(|known| known.apex.view() == zone).map(|known| known.span)
    }

    /// The address that a PTR record at `owner` is for, in a plain zone or one of RFC 2317 or RFC 4183.
    fn address_of(&self, owner: NameRef<'_>, apex: NameRef<'_>) -> Option<IpAddr> {
        if let Some(prefix) = prefix_of(owner) {
            return (prefix.prefix_len() == prefix.max_prefix_len()).then(|| prefix.addr());
        }
        let (host, parent) = owner.split().filter(|_| owner.is_within(NameRef::IN_ADDR_ARPA))?;
        let mut network: Vec<_> =
            parent.labels_below(NameRef::IN_ADDR_ARPA).filter_map(decimal_octet).collect();
        // A block's label is usually no number. If it is one, the block is a zone.
        if parent == apex {
            network.truncate(3);
        }
        let is_in_block = parent.labels().count() > NameRef::IN_ADDR_ARPA.labels().count() + 3;
        let has_domain = parent.labels_below(apex).any(|label| label == b"arpa");
        match network[..] {
            [a, b, c] if is_in_block && !has_domain => Some([a, b, c, decimal_octet(host)?].into()),
            _ => None,
        }
    }

    /// A name's A and AAAA records; `None` if this site cannot tell.
    fn addresses_of(&self, mut name: Name) -> Option<Vec<IpAddr>> {
        for _ in 0..MAX_LINKS {
            let zone = self.site.zone_for(name.view(), Rtype::A).filter(|zone| zone.serial().is_some())?;
            name = match self.site.view(zone, self.now).0.find(name.view()) {
                Found::Node(node) => match node.get(Rtype::CNAME) {
                    Some(alias) => targets(alias).next()?,
                    None => {
                        let records = [Rtype::A, Rtype::AAAA]
                            .into_iter()
                            .filter_map(|rtype| node.get(rtype))
                            .flat_map(Rrset::records);
                        return Some(records.filter_map(layout::address).collect());
                    }
                },
                Found::Dname { owner, dname } => name.view().rebase(owner, targets(dname).next()?.view())?,
                Found::Cut { .. } => return None,
                Found::Missing { .. } => return Some(Vec::new()),
            };
        }
        None
    }
}

fn targets(rrset: Rrset<'_>) -> impl Iterator<Item = Name> {
    rrset.records().filter_map(move |data| layout::target(rrset.rtype, data))
}

fn is_for_services(name: NameRef<'_>) -> bool {
    name.labels().any(|label| label.starts_with(b"_"))
}

/// Whether the zone's name was put after a target that was meant to be complete.
fn lacks_final_dot(subject: &Subject<'_>, target: NameRef<'_>) -> bool {
    let view = subject.view;
    if !target.is_within(view.apex()) || is_for_services(target) {
        return false;
    }
    // What follows an $ORIGIN is a part of a reverse name, and so digits or an RFC 2317 block.
    let is_word = |label: &[u8]| label.len() > 1 && label[0].is_ascii_alphabetic();
    let has_word = target.labels_below(view.apex()).any(is_word);
    match (subject.rrset.rtype, view.find(target)) {
        (Rtype::PTR, _) => true,
        (Rtype::NS, _) => has_word && view.layers().glue(target).rrsets().next().is_none(),
        (_, Found::Missing { .. }) => has_word,
        (_, found) => matches!(found, Found::Node(node) if node.is_from_wildcard) && has_word,
    }
}

/// Why a name under ip6.arpa or in-addr.arpa is not that of an address.
fn fault_of(owner: NameRef<'_>, apex: NameRef<'_>) -> String {
    let (top, wanted, part, parts) = match owner.is_within(NameRef::IP6_ARPA) {
        true => (NameRef::IP6_ARPA, 32, "one hex digit", "nibbles"),
        false => (NameRef::IN_ADDR_ARPA, 4, "a number up to 255 with no leading zero", "octets"),
    };
    let mut labels: Vec<_> = apex.labels_below(top).collect();
    let is_part = |label: &[u8]| top.child(label).is_some_and(|name| prefix_of(name.view()).is_some());
    // The label of an RFC 2317 zone is no part of an address.
    labels.retain(|label| is_part(label));
    labels.extend(owner.labels_below(apex));
    match labels.iter().find(|label| !is_part(label)) {
        _ if labels.contains(&&b"arpa"[..]) => {
            "the owner has no final dot, so the zone's name was put after it".into()
        }
        Some(odd) => format!("the label {} is not {part}", odd.escape_ascii()),
        None => format!(
            "it has {} {parts}, not {wanted}; an owner is what the zone's name lacks, in reverse order",
            labels.len()
        ),
    }
}

#[cfg(test)]
mod tests;
