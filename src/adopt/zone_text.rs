//! Writes the records of an old zone that no pool makes, as a zone file that a person can go on editing.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt::Write;

use super::infer::Inferred;
use super::old::{OldZone, OldZones};
use crate::dns::reverse::is_reverse;
use crate::dns::text::decimal_octet;
use crate::dns::{Name, NameRef, Rrset, Rtype};
use crate::files::problem::Plain;
use crate::zone::validate::Provenance;
use crate::zonefile::print;

pub struct ZoneText {
    pub text: String,
    /// How many records the file has, and how many of the old zone's the pools make instead.
    pub kept: usize,
    pub pooled: usize,
}

/// Whether a record of the old zone is carried over, as a record or by a pool. Records made by the old DNSSEC signer
/// are not.
pub fn is_carried_over(apex: NameRef<'_>, owner: NameRef<'_>, rtype: Rtype) -> bool {
    !Provenance::Primary.is_signer_output(rtype, owner == apex)
}

pub fn write(zones: &OldZones, zone: &OldZone, inferred: &Inferred) -> ZoneText {
    let (apex, mut kept, mut pooled) = (zone.store.apex(), Vec::new(), 0);
    for (owner, rrsets) in zone.store.names() {
        for rrset in rrsets.filter(|rrset| is_carried_over(apex, owner.view(), rrset.rtype)) {
            match inferred.makes(owner.view(), rrset) && zones.serves(zone, owner.view()) {
                true => pooled += 1,
                false => kept.push((order(apex, &owner, rrset.rtype), relative(apex, &owner), rrset)),
            }
        }
    }
    kept.sort_by(|a, b| a.0.cmp(&b.0));
    let usual_ttl = commonest_ttl(kept.iter().map(|(.., rrset)| *rrset));
    let mut text = format!(
        "; Adopted from {}. Records here override the pools, type by type.\n$ORIGIN {apex}\n$TTL {usual_ttl}\n",
        Plain(&zone.source)
    );
    // Writing to a String cannot fail.
    for (_, owner, rrset) in &kept {
        let ttl = if rrset.ttl == usual_ttl { String::new() } else { rrset.ttl.to_string() };
        for data in rrset.records() {
            let (rtype, data) = (print::type_name(rrset.rtype), print::data(rrset.rtype, data));
            let _ = writeln!(text, "{owner:<15} {ttl:>6} {rtype:<5} {data}");
        }
    }
    for (owner, one) in zone.store.left_out() {
        let _ = writeln!(
            text,
            "; Not valid here: {}",
            print::record(owner.view(), one.ttl, one.rtype, one.first())
        );
    }
    for script in &zone.scripts {
        let _ = writeln!(text, "; Computed by PowerDNS: {script}");
    }
    ZoneText { text, kept: kept.iter().map(|(.., rrset)| rrset.records().count()).sum(), pooled }
}

/// The SOA record comes first, and octets sort as numbers.
fn order(apex: NameRef<'_>, owner: &Name, rtype: Rtype) -> impl Ord + use<> {
    let label = |label: &[u8]| {
        (decimal_octet(label).filter(|_| is_reverse(apex)).map_or(256, u16::from), label.to_vec())
    };
    (
        owner.view().labels_below(apex).map(label).collect::<Vec<_>>(),
        rtype != Rtype::SOA,
        rtype != Rtype::NS,
        rtype,
    )
}

fn relative(apex: NameRef<'_>, owner: &Name) -> String {
    match owner.view().rebase(apex, NameRef::ROOT).filter(|below| *below != Name::ROOT) {
        Some(below) => below.view().bare(),
        None => "@".into(),
    }
}

fn commonest_ttl<'r>(rrsets: impl Iterator<Item = Rrset<'r>>) -> u32 {
    let mut counts = HashMap::<u32, usize>::new();
    rrsets.for_each(|rrset| *counts.entry(rrset.ttl).or_default() += 1);
    counts.into_iter().max_by_key(|(ttl, count)| (*count, Reverse(*ttl))).map_or(0, |(ttl, _)| ttl)
}
