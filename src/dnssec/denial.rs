//! NSEC records made at query time.
//!
//! One invariant governs them: no NSEC covers a name that exists, and an NSEC whose owner exists lists exactly that
//! name's types, whatever was asked.

use smallvec::SmallVec;

use crate::config::zone::Denial;
use crate::dns::name::MAX_LABEL;
use crate::dns::{Name, NameRef, RrsetsBuf, Rtype, Time, write_type_bitmap};
use crate::zone::lookup::{Found, Node, Types, View};
use crate::zone::static_records::StaticRecords;

type Label = SmallVec<[u8; 64]>;

#[derive(Clone, Debug)]
pub struct Nsec {
    pub owner: Name,
    pub next: Name,
    /// The owner's types, apart from RRSIG and NSEC.
    types: Types,
    /// When the owner stops existing.
    pub expires: Option<Time>,
}

impl Nsec {
    /// Proves which types a name has.
    pub fn at_node(view: &View<'_>, name: NameRef<'_>, node: &Node<'_>) -> Self {
        let (next, expires) = (successor(view.apex(), name), node.synthesised.expires);
        Self { owner: name.to_name(), next, types: node.types(), expires }
    }

    /// Proves that a delegation has no DS. The names below it are the child's, so the span skips them.
    pub fn at_unsigned_cut(view: &View<'_>, cut: NameRef<'_>) -> Self {
        let next = next_sibling(view.apex(), cut);
        Self { owner: cut.to_name(), next, types: Types::from_slice(&[Rtype::NS]), expires: None }
    }

    /// RFC 9824 §3.1: says that a name is missing, by claiming that it exists with only NXNAME.
    pub fn compact(view: &View<'_>, name: NameRef<'_>) -> Self {
        let next = successor(view.apex(), name);
        Self { owner: name.to_name(), next, types: Types::from_slice(&[Rtype::NXNAME]), expires: None }
    }

    /// Proves that a name is missing.
    pub fn of_missing(
        view: &View<'_>,
        denial: Denial,
        name: NameRef<'_>,
        next_closer: NameRef<'_>,
    ) -> (Self, Option<Self>) {
        match denial {
            Denial::WhiteLies => Self::name_error(view, next_closer, Self::just_around),
            Denial::Compact => (Self::compact(view, name), None),
            Denial::Wide => Self::name_error(view, next_closer, |view, missing| {
                Self::widely_around(view, missing).unwrap_or_else(|| Self::just_around(view, missing))
            }),
        }
    }

    /// RFC 4035 §3.1.3.2: spans around the next closer name and the wildcard beside it.
    fn name_error(
        view: &View<'_>,
        next_closer: NameRef<'_>,
        around: impl Fn(&View<'_>, NameRef<'_>) -> Self,
    ) -> (Self, Option<Self>) {
        let (label, encloser) = next_closer.split().unwrap_or((b"", next_closer));
        let Some(wildcard) = &encloser.child(b"*") else { return (around(view, next_closer), None) };
        let mut names = [next_closer, wildcard.view()];
        if label >= &b"*"[..] {
            names.reverse();
        }
        let mut proof = (around(view, names[0]), Some(around(view, names[1])));
        // Overlapping spans are merged. Otherwise each would have an end inside the other, and so claim that a name
        // exists which the other denies.
        if let (low, Some(high)) = &mut proof
            && (low.next.view() == view.apex() || high.owner.view() < low.next.view())
        {
            (low.next, proof.1) = (high.next, None);
        }
        proof
    }

    /// RFC 4470: the span that covers a missing name and all below it, and no name that exists.
    fn just_around(view: &View<'_>, missing: NameRef<'_>) -> Self {
        Self::from_before(view, missing, next_sibling(view.apex(), missing), &[])
    }

    /// The span that covers every label with the same label prefix as the missing name, if no such label exists.
    fn widely_around(view: &View<'_>, missing: NameRef<'_>) -> Option<Self> {
        let prefix = wide_prefix(view, missing)?;
        let (label, parent) = prefix.view().split()?;
        // The span ends just before the next label prefix, since Unbound drops cached spans that touch a new span.
        let end = parent.child(&padded(label.into(), parent))?;
        // TXT is listed because BIND treats an NSEC with only RRSIG and NSEC as a white lie, and does not reuse it.
        Some(Self::from_before(view, prefix.view(), end, &[Rtype::TXT]))
    }

    /// The span from just before a missing name to `next`. If the NSEC's owner does not really exist, it lists the
    /// types `if_invented`.
    fn from_before(view: &View<'_>, missing: NameRef<'_>, next: Name, if_invented: &[Rtype]) -> Self {
        let (mut owner, is_sibling) = previous_sibling_or_parent(missing);
        let (types, expires) = loop {
            match view.find(owner.view()) {
                // RFC 4471 §3.1.1: a span from here would cover the names below this one, so it starts at the last of
                // them.
                Found::Node(node)
                    if is_sibling && owner.view().room() > 0 && node.get(Rtype::DNAME).is_none() =>
                {
                    owner.prepend(&[0xff; MAX_LABEL][..owner.view().room()]);
                }
                Found::Node(node) => break (node.types(), node.synthesised.expires),
                Found::Cut { rrsets, .. } => break (types_at_cut(rrsets), None),
                Found::Dname { .. } | Found::Missing { .. } => break (if_invented.into(), None),
            }
        };
        Self { owner, next, types, expires }
    }

    /// The NSEC record. Its TTL is the zone's negative TTL, cut short if the owner expires sooner.
    pub fn record(&self, view: &View<'_>) -> RrsetsBuf {
        let mut types = Types::from_slice(&self.types);
        types.extend_from_slice(&[Rtype::RRSIG, Rtype::NSEC]);
        types.sort_unstable();
        let mut data = SmallVec::<[u8; 320]>::from_slice(self.next.wire());
        write_type_bitmap(&types, &mut data);
        let left = self.expires.map_or(u64::MAX, |expires| view.now.until(expires).as_secs());
        RrsetsBuf::single(Rtype::NSEC, left.min(view.store.negative_ttl().into()) as u32, &data)
    }
}

/// The label prefix that a wide span around a missing name covers, as a sibling of that name. `None` if no wide span
/// can cover the name.
pub fn wide_prefix(view: &View<'_>, missing: NameRef<'_>) -> Option<Name> {
    let (prefix, (label, parent)) = (view.vacant_label_prefix(missing)?, missing.split()?);
    let rest = &label[prefix.view().split()?.0.len()..];
    // The last label with that prefix is the span's upper end, which the span does not cover.
    (label.len() < parent.room() || rest.iter().any(|octet| *octet != 0xff)).then_some(prefix)
}

/// RFC 4035 §2.3: all else at a cut belongs to the child.
fn types_at_cut(written: StaticRecords<'_>) -> Types {
    written
        .rrsets()
        .map(|rrset| rrset.rtype)
        .filter(|rtype| matches!(*rtype, Rtype::NS | Rtype::DS))
        .collect()
}

/// The very next name in canonical order.
fn successor(apex: NameRef<'_>, name: NameRef<'_>) -> Name {
    name.child(b"\0").unwrap_or_else(|| next_sibling(apex, name))
}

/// The first name after `name` and all below it. After the zone's last name comes the apex.
fn next_sibling(apex: NameRef<'_>, name: NameRef<'_>) -> Name {
    let beside = |name: NameRef<'_>| {
        let (label, parent) = name.split()?;
        let mut label = Label::from_slice(label);
        if label.len() < parent.room() {
            label.push(0);
        } else {
            let last = label.iter().rposition(|octet| *octet != 0xff)?;
            label.truncate(last + 1);
            // Upper-case letters sort as lower-case ones, so they are not in the order at all.
            label[last] = if label[last] == b'@' { b'[' } else { label[last] + 1 };
        }
        parent.child(&label)
    };
    name.ancestors().take_while(|above| *above != apex).find_map(beside).unwrap_or_else(|| apex.to_name())
}

/// The sibling just before `name` and true, or its parent and false if `name` is the first child.
fn previous_sibling_or_parent(name: NameRef<'_>) -> (Name, bool) {
    let (label, parent) = name.split().unwrap_or((b"", name));
    let mut label = Label::from_slice(label);
    if let Some(last @ 1..) = label.pop() {
        label.push(if last == b'[' { b'@' } else { last - 1 });
        label = padded(label, parent);
    }
    parent.child(&label).map_or_else(|| (parent.to_name(), false), |sibling| (sibling, true))
}

/// The last label under `parent` that starts with `prefix`.
fn padded(mut prefix: Label, parent: NameRef<'_>) -> Label {
    prefix.extend_from_slice(&[0xff; MAX_LABEL][prefix.len()..parent.room()]);
    prefix
}
