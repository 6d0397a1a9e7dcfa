//! Lints for the file of a reverse zone.

use std::fmt::Display;
use std::net::IpAddr;

use super::finder::{Finder, at};
use crate::dns::layout::targets;
use crate::dns::reverse::{classless_span, is_reverse, label_bits, prefix_of};
use crate::dns::text::{HEX_DIGITS, decimal_octet};
use crate::dns::{NameRef, Rrset, Rtype};
use crate::files::Place;
use crate::synth::SchemeKind;
use crate::zone::lookup::{Found, View};

/// One RRset of a reverse zone's file.
struct Subject<'a> {
    view: &'a View<'a>,
    owner: NameRef<'a>,
    rrset: Rrset<'a>,
    place: Place,
}

pub fn find(finder: &mut Finder<'_>) {
    for zone in finder.site.zones().filter(|zone| is_reverse(zone.config.apex.view())) {
        let (view, _) = &finder.site.view(zone, finder.now);
        // Service discovery has PTR records of its own, under labels such as _dns-sd (RFC 6763 §11).
        for (owner, rrsets) in view.store.names().filter(|(owner, _)| !is_for_services(owner.view())) {
            for rrset in rrsets
                .filter(|rrset| matches!(rrset.rtype, Rtype::PTR | Rtype::NS | Rtype::CNAME | Rtype::DS))
            {
                let place = view.store.place(rrset.line).unwrap_or_else(|| zone.config.place.clone());
                let subject = Subject { view, owner: owner.view(), rrset, place };
                subject.review(finder);
                if finder.site.config.changes.is_some() && zone.config.upstream().is_none() {
                    subject.warn_if_changes_break_wildcard(finder);
                }
            }
        }
    }
}

impl Subject<'_> {
    fn warn(&self, finder: &mut Finder<'_>, kind: &'static str, cause: impl Display) {
        finder.warn(&self.place, kind, cause);
    }

    /// Warns of a wildcard that a live change would break. A new name makes its ancestors exist, and the wildcard does
    /// not apply below those (RFC 4592 §2.2.2).
    fn warn_if_changes_break_wildcard(&self, finder: &mut Finder<'_>) {
        let above =
            self.owner.parent().filter(|_| self.owner.is_wildcard() && self.rrset.rtype == Rtype::PTR);
        let prefix =
            above.filter(|above| self.view.synth.find(*above, finder.now).rule.is_none()).and_then(prefix_of);
        if let Some(prefix) =
            prefix.filter(|prefix| prefix.prefix_len() + label_bits(*prefix) < prefix.max_prefix_len())
        {
            let cause = format_args!(
                "once a client names an address in {prefix}, the addresses near it lose this wildcard's name; use a pool with a fixed name instead"
            );
            self.warn(finder, "wildcards that live changes would break", cause);
        }
    }

    fn review(&self, finder: &mut Finder<'_>) {
        let Self { view, owner, rrset: Rrset { rtype, .. }, .. } = *self;
        match view.find(owner) {
            Found::Cut { owner: cut, rrsets } if cut != owner || !matches!(rtype, Rtype::NS | Rtype::DS) => {
                let place = at(view, rrsets, Rtype::NS);
                let cause = format_args!(
                    "the {rtype} record of {owner} is not served, since {cut} is delegated{place}"
                );
                return self.warn(finder, "records inside a delegation", cause);
            }
            Found::Cut { .. } | Found::Node(_) => {}
            Found::Dname { .. } | Found::Missing { .. } => return,
        }
        let listed_alias = view.listed.and_then(|list| list.place(list.glue(owner).get(Rtype::CNAME)?.line));
        if let Some(row) = listed_alias.filter(|_| rtype == Rtype::PTR) {
            let cause =
                format_args!("the PTR record of {owner} keeps its address out of the delegation at {row}");
            self.warn(finder, "PTR records inside a list's delegation", cause);
        }
        if rtype == Rtype::PTR {
            self.pointer(finder);
        }
        if rtype == Rtype::NS
            && owner != view.apex()
            && owner.is_within(NameRef::IP6_ARPA)
            && prefix_of(owner).is_none()
        {
            let cause =
                format_args!("{owner} is delegated, but is not a prefix: each label must be one hex digit");
            self.warn(finder, "delegations that are not a prefix", cause);
        }
        for target in targets(self.rrset).filter(|target| lacks_final_dot(self, target.view())) {
            let cause = format_args!("the {rtype} target has no final dot, so it became {target}");
            self.warn(finder, "targets with no final dot", cause);
        }
    }

    fn pointer(&self, finder: &mut Finder<'_>) {
        let (owner, apex) = (self.owner, self.view.apex());
        if let Some(parent) = owner.parent().filter(|_| owner.is_wildcard()) {
            return self.wildcard(finder, parent);
        }
        let Some(address) = address_of(owner, apex) else {
            let cause = format_args!("{owner} is not an address: {}", fault_of(owner, apex));
            return self.warn(finder, "PTR owners that are not an address", cause);
        };
        if let Some(block) = owner.parent().and_then(classless_span).filter(|block| !block.contains(address))
        {
            let cause = format_args!("{address} is outside {block}, the block that holds {owner}");
            self.warn(finder, "PTR owners outside their block", cause);
        }
        for target in targets(self.rrset).filter(|target| !is_reverse(target.view())) {
            if target.view().bare().parse::<IpAddr>().is_ok() {
                let cause = format_args!("the PTR target {target} is an address, and should be a host name");
                self.warn(finder, "PTR targets that are an address", cause);
            } else if let Some(cause) = finder.unconfirmed(address, target) {
                self.warn(finder, "PTR records that are not forward-confirmed", cause);
            }
        }
    }

    /// RFC 4592 §2.2.2: a wildcard does not apply to a name that exists, nor below one.
    fn wildcard(&self, finder: &mut Finder<'_>, parent: NameRef<'_>) {
        let synth = self.view.synth;
        let pool_of = |name: NameRef<'_>| {
            synth.find(name, finder.now).rule.filter(|rule| rule.kind == SchemeKind::Pool)
        };
        let labels: Vec<Vec<u8>> = match parent.is_within(NameRef::IP6_ARPA) {
            true => HEX_DIGITS.iter().map(|digit| vec![*digit]).collect(),
            false => (0..=255u8).map(|octet| octet.to_string().into()).collect(),
        };
        let pools: Vec<_> = labels.iter().filter_map(|label| pool_of(parent.child(label)?.view())).collect();
        // A wildcard beside a smaller pool is there for the other addresses.
        let block = || {
            finder
                .site
                .classless
                .all()
                .iter()
                .find(|known| known.apex.view() == parent)
                .map(|known| known.span)
        };
        let span = prefix_of(parent).map(Into::into).or_else(block);
        let is_held = |span| {
            synth
                .pools
                .holding(span)
                .is_some_and(|pool| pool.excluded().iter().all(|hole| !hole.value.contains(span)))
        };
        let is_covered = || pools.len() == labels.len() || span.is_some_and(is_held);
        if let Some(pool) = pools.first().filter(|_| is_covered()) {
            let addresses = span.map_or("those addresses".into(), |span| span.to_string());
            let cause = format_args!(
                "the pool at {} hides the wildcard {}; give {addresses} a nested pool with a fixed name instead",
                pool.place, self.owner
            );
            self.warn(finder, "wildcards that a pool hides", cause);
        }
    }
}

/// The address that a PTR record at `owner` is for, in a plain zone or one of RFC 2317 or RFC 4183.
fn address_of(owner: NameRef<'_>, apex: NameRef<'_>) -> Option<IpAddr> {
    if let Some(prefix) = prefix_of(owner) {
        return (prefix.prefix_len() == prefix.max_prefix_len()).then(|| prefix.addr());
    }
    let (host, parent) = owner.split().filter(|_| owner.is_within(NameRef::IN_ADDR_ARPA))?;
    let mut network: Vec<_> = parent.labels_below(NameRef::IN_ADDR_ARPA).filter_map(decimal_octet).collect();
    // An RFC 2317 block's label is usually not a number. If it is a number, the block is the zone itself, and its label
    // is dropped here.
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

fn is_for_services(name: NameRef<'_>) -> bool {
    name.labels().any(|label| label.starts_with(b"_"))
}

/// Whether the zone's name was appended to a target that was meant to be absolute.
fn lacks_final_dot(subject: &Subject<'_>, target: NameRef<'_>) -> bool {
    let view = subject.view;
    if !target.is_within(view.apex()) || is_for_services(target) {
        return false;
    }
    // A deliberately relative target is a part of a reverse name, so its labels are digits or an RFC 2317 block, not
    // words.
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
            "the owner has no final dot, so the zone's name was appended to it".into()
        }
        Some(odd) => format!("the label {} is not {part}", odd.escape_ascii()),
        None => format!(
            "it has {} {parts}, not {wanted}; \
             write the part of the address that is not in the zone's name, in reverse order",
            labels.len()
        ),
    }
}
