//! The invariant of denial, checked from outside: only questions show what exists.

use proptest::prelude::*;
use proptest::sample::Index;

use super::sites::{Node, of_type};
use crate::dns::message::{Rcode, Record};
use crate::dns::{Name, NameRef, Rtype, read_type_bitmap};

pub const DENIALS: [&str; 3] = ["white-lies", "compact", "wide"];

/// An NSEC's next name, and its types apart from RRSIG and NSEC.
pub fn read_nsec(data: &[u8]) -> (Name, Vec<Rtype>) {
    let next = Name::from_wire(data).unwrap();
    let mut listed = read_type_bitmap(&data[next.wire().len()..]).unwrap();
    listed.retain(|rtype| ![Rtype::RRSIG, Rtype::NSEC].contains(rtype));
    (next, listed)
}

/// Whether an NSEC may list these types at a name that does not exist.
pub fn may_be_invented(denial: &str, listed: &[Rtype]) -> bool {
    matches!(
        (denial, listed),
        ("compact", [Rtype::NXNAME]) | ("wide", [Rtype::TXT]) | ("white-lies" | "wide", [])
    )
}

pub fn fill(mut name: Name, octet: u8) -> Name {
    while name.prepend(&vec![octet; name.view().room()]).is_some() {}
    name
}

/// A recipe for a name just beside or below a known name, or one of its ancestors.
#[derive(Clone, Debug)]
pub struct Edge {
    known: Index,
    climb: Option<Index>,
    edits: Vec<(u8, u8)>,
}

pub fn edge() -> impl Strategy<Value = Edge> {
    let octet = prop::sample::select(b"\0\x01)*+0@[af\xfe\xff".to_vec());
    (any::<Index>(), any::<Option<Index>>(), prop::collection::vec((0..6u8, octet), 0..4))
        .prop_map(|(known, climb, edits)| Edge { known, climb, edits })
}

impl Edge {
    fn name(&self, known: &[Name]) -> Name {
        let known = self.known.get(known).view();
        let steps = self.climb.map_or(0, |up| up.index(known.labels().count() - 1));
        self.edits.iter().fold(known.ancestors().nth(steps).unwrap().to_name(), |name, &(edit, octet)| {
            let (label, parent) = name.view().split().unwrap();
            let edited = match edit {
                0 => name.view().child(&[octet]),
                1 => parent.child(&[label, &[octet]].concat()),
                2 => parent.child(&[&label[..label.len() - 1], &[octet]].concat()),
                3 => parent.child(&[label, &vec![octet; parent.room() - label.len()]].concat()),
                4 => parent.child(&[label, b"\0"].concat()),
                _ => Some(fill(name, octet)),
            };
            edited.unwrap_or(name)
        })
    }
}

/// A name's types as plain questions to the zone show them; `None` if the zone has no such name of its own.
fn observed_types(node: &mut Node, name: NameRef<'_>) -> Option<Vec<Rtype>> {
    use Rtype as T;
    let (text, mut types) = (name.to_string(), Vec::new());
    let probe = node.ask(&text, T::CNAME);
    let owns =
        |section: &[Record], rtype| of_type(section, rtype).first().map(|record| record.owner.view() == name);
    match (owns(&probe.authority, T::NS), owns(&probe.answer, T::DNAME)) {
        (Some(true), _) => return Some([T::NS, T::DS][..1 + node.ask(&text, T::DS).answer.len()].to_vec()),
        (Some(false), _) | (_, Some(false)) => return None,
        _ if probe.rcode() != Rcode::NOERROR => return None,
        _ => {}
    }
    for rtype in [T::A, T::NS, T::CNAME, T::SOA, T::PTR, T::MX, T::TXT, T::AAAA, T::DNAME, T::DNSKEY] {
        types.extend((owns(&node.ask(&text, rtype).answer, rtype) == Some(true)).then_some(rtype));
    }
    Some(types)
}

/// Asks for the name of the first edge, and checks each NSEC against the `known` names and the other edges.
pub fn check_proofs(
    node: &mut Node,
    denial: &str,
    known: &[Name],
    edges: &[Edge],
) -> Result<(), TestCaseError> {
    let others: Vec<_> = edges.iter().map(|edge| edge.name(known)).collect();
    let asked = others[0];
    prop_assume!(node.site.zone_for(asked.view(), Rtype::A).is_some());
    let apex = node.site.zone_for(asked.view(), Rtype::A).unwrap().config.apex;
    let reply = node.ask_signed(&asked.to_string(), Rtype::HINFO);
    let proofs = of_type(&reply.authority, Rtype::NSEC);
    let mut targets =
        of_type(&reply.answer, Rtype::CNAME).into_iter().filter_map(|alias| Name::from_wire(&alias.data));
    let leaves_the_zone = targets.any(|target| !target.view().is_within(apex.view()));
    let needs_no_proof = leaves_the_zone
        || reply.rcode() == Rcode::YXDOMAIN
        || !of_type(&reply.authority, Rtype::DS).is_empty();
    prop_assert_eq!(proofs.is_empty(), needs_no_proof);
    for Record { owner, data, .. } in proofs {
        let (next, listed) = read_nsec(&data);
        match observed_types(node, owner.view()) {
            Some(types) => prop_assert_eq!(listed, types, "at {}", owner),
            None => prop_assert!(may_be_invented(denial, &listed), "{:?} at {}", listed, owner),
        }
        let below =
            [b"\0", b"0", b"f", b"*", b"\xff"].into_iter().filter_map(|label| owner.view().child(label));
        let witnesses: Vec<_> = known.iter().chain(&others).copied().chain(below).chain([next]).collect();
        for witness in witnesses.iter().flat_map(|name| name.view().ancestors()) {
            let is_covered = owner.view() < witness && (witness < next.view() || next == apex);
            if is_covered && witness.is_within(apex.view()) {
                prop_assert_eq!(
                    observed_types(node, witness),
                    None,
                    "{} to {} covers {}",
                    owner,
                    next,
                    witness
                );
            }
        }
    }
    Ok(())
}
