//! NSEC records made on the spot.
//!
//! One invariant governs them: no NSEC covers a name that exists, and an NSEC whose owner exists
//! lists exactly that name's types, whatever was asked.

use smallvec::SmallVec;

use crate::dns::name::MAX_LABEL;
use crate::dns::{Name, NameRef, RrsetsBuf, Rtype, Time, write_type_bitmap};
use crate::zone::lookup::{Found, Node, Types, View};
use crate::zone::written::Written;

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

    /// RFC 4470: spans that just cover the next closer name and the wildcard beside it.
    pub fn white_lies(view: &View<'_>, next_closer: NameRef<'_>) -> (Self, Option<Self>) {
        let closer = Self::covering(view, next_closer);
        let Some(wildcard) = next_closer.parent().and_then(|encloser| encloser.child(b"*")) else {
            return (closer, None);
        };
        let star = Self::covering(view, wildcard.view());
        let is_closer_first = next_closer.labels().next() < Some(b"*");
        let (low, high) = if is_closer_first { (closer, star) } else { (star, closer) };
        // Where they overlap, each has an end that claims that the other's name exists.
        if low.next.view() == view.apex() || high.owner.view() < low.next.view() {
            (Self { next: high.next, ..low }, None)
        } else {
            (low, Some(high))
        }
    }

    /// The span that covers a missing name and all below it, and no name that exists.
    fn covering(view: &View<'_>, missing: NameRef<'_>) -> Self {
        let (mut owner, is_sibling) = previous_sibling_or_parent(missing);
        let (types, expires) = loop {
            match view.find(owner.view()) {
                // RFC 4471 §3.1.1: starting here would swallow this name's subtree, so start at its end.
                Found::Node(node)
                    if is_sibling && owner.view().room() > 0 && node.get(Rtype::DNAME).is_none() =>
                {
                    owner.prepend(&[0xff; MAX_LABEL][..owner.view().room()]);
                }
                Found::Node(node) => break (node.types(), node.synthesised.expires),
                Found::Cut { rrsets, .. } => break (types_at_cut(rrsets), None),
                Found::Dname { .. } | Found::Missing { .. } => break (Types::new(), None),
            }
        };
        Self { owner, next: next_sibling(view.apex(), missing), types, expires }
    }

    /// The record. Its TTL is the zone's negative one, but ends when its owner does.
    pub fn record(&self, view: &View<'_>) -> RrsetsBuf {
        let mut types = self.types.clone();
        types.extend_from_slice(&[Rtype::RRSIG, Rtype::NSEC]);
        types.sort_unstable();
        let mut data = SmallVec::<[u8; 320]>::from_slice(self.next.wire());
        write_type_bitmap(&types, &mut data);
        let left = self.expires.map_or(u64::MAX, |expires| view.now.until(expires).as_secs());
        RrsetsBuf::single(Rtype::NSEC, left.min(view.store.negative_ttl().into()) as u32, &data)
    }
}

/// RFC 4035 §2.3: all else at a cut belongs to the child.
fn types_at_cut(written: Written<'_>) -> Types {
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
        label.extend_from_slice(&[0xff; MAX_LABEL][label.len()..parent.room()]);
    }
    parent.child(&label).map_or_else(|| (parent.to_name(), false), |sibling| (sibling, true))
}
