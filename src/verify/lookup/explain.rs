//! Says where an answer comes from.

use crate::changes::database::Database;
use crate::changes::entry::{Change, fingerprint};
use crate::dns::rrset::Line;
use crate::dns::{Name, NameRef, Rtype, Time};
use crate::files::problem::Plain;
use crate::site::Zone;
use crate::zone::lookup::{Found, View};
use crate::zone::static_records::StaticRecords;

/// Finds who made the live changes to one zone.
pub struct ChangeAuthors<'c> {
    pub zone: &'c Zone,
    pub changes: Option<&'c Database>,
}

impl ChangeAuthors<'_> {
    /// "the change by billing at …", for an RRset whose change is in effect.
    fn of(&self, owner: NameRef<'_>, rtype: Rtype) -> Option<(String, Change)> {
        let change = self.changes?.change(self.zone.config.apex.view(), owner, rtype).ok()??;
        let (client, time) = (Plain(&change.origin.client), Time::from_micros(change.origin.time));
        let is_in_effect = change.origin.file == fingerprint(self.zone.unchanged().glue(owner).get(rtype));
        is_in_effect.then(|| format!("the change by {client} at {time}")).map(|words| (words, change))
    }

    /// Where the zone file has this RRset.
    fn in_file(&self, owner: NameRef<'_>, rtype: Rtype) -> Option<String> {
        let file = self.zone.unchanged();
        file.place(file.glue(owner).get(rtype)?.line).map(|place| place.to_string())
    }
}

/// Where a name's records of one type come from, or why there are none.
pub fn explain(view: &View<'_>, authors: &ChangeAuthors<'_>, name: NameRef<'_>, rtype: Rtype) -> String {
    let explanation = source(view, authors, name, rtype);
    match authors
        .of(name, rtype)
        .filter(|(_, change)| change.records.is_empty())
        .zip(authors.in_file(name, rtype))
    {
        Some(((change, _), place)) => {
            format!("{explanation}; {change} deleted the {rtype} record of {place}")
        }
        None => explanation,
    }
}

/// The wildcard that gives a name its records.
fn wildcard_of(view: &View<'_>, name: NameRef<'_>) -> Option<Name> {
    let above = name.ancestors().skip(1).take_while(|above| above.is_within(view.apex()));
    above.filter_map(|above| above.child(b"*")).find(|star| !view.store.glue(star.view()).0.is_empty())
}

fn source(view: &View<'_>, authors: &ChangeAuthors<'_>, name: NameRef<'_>, rtype: Rtype) -> String {
    let file = |owner: NameRef<'_>, written: StaticRecords<'_>, rtype| {
        let is_changed = written.own.get(rtype).is_some_and(|own| own.line == Line::CHANGED);
        let change = authors.of(owner, rtype).filter(|_| is_changed).map(|(words, _)| words);
        change
            .or_else(|| Some(view.layers().place(written, rtype)?.to_string()))
            .unwrap_or("the zone's data".into())
    };
    let node = match view.find(name) {
        Found::Node(node) => node,
        Found::Cut { rrsets, .. } if rtype == Rtype::DS && rrsets.get(rtype).is_some() => {
            return format!("from {}", file(name, rrsets, rtype));
        }
        Found::Cut { owner, rrsets } => {
            return format!("{owner} is delegated at {}", file(owner, rrsets, Rtype::NS));
        }
        Found::Dname { owner, .. } => {
            return format!(
                "made from the DNAME of {owner} at {}",
                file(owner, view.layers().glue(owner), Rtype::DNAME)
            );
        }
        Found::Missing { next_closer } => {
            let because = |name, (rule, why)| format!("{name} does not exist, since {why} ({rule})");
            let of_pools = view.synth.pools.why_missing(name).map(|found| because(name, found));
            let of_others = || Some(because(next_closer, view.synth.why_missing(next_closer, view.now)?));
            return of_pools
                .or_else(of_others)
                .unwrap_or_else(|| format!("no file or rule has a name at or below {next_closer}"));
        }
    };
    let (synthesised, written) = (&node.synthesised, node.statics.get(rtype));
    let by_rule = synthesised.rule.filter(|_| synthesised.records.rrsets().get(rtype).is_some());
    let until = synthesised.expires.map(|expires| format!(", until {expires}")).unwrap_or_default();
    let mut types = node.types();
    types.sort_unstable();
    types.dedup();
    let types: Vec<_> = types.iter().map(Rtype::to_string).collect();
    let wildcard = node.is_from_wildcard.then(|| wildcard_of(view, name)).flatten();
    let file_of_type = file(wildcard.as_ref().map_or(name, Name::view), node.statics, rtype);
    let overridden = match node.statics.listed.get(rtype).filter(|_| node.statics.own.get(rtype).is_some()) {
        Some(_) => {
            Some(file(name, StaticRecords { listed: node.statics.listed, ..StaticRecords::default() }, rtype))
        }
        None => by_rule.map(ToString::to_string),
    };
    let overridden = authors.of(name, rtype).and(authors.in_file(name, rtype)).or(overridden);
    let explanation = match (written, by_rule, synthesised.rule) {
        (Some(_), ..) if node.is_from_wildcard => format!("from the wildcard at {file_of_type}"),
        (Some(_), ..) => match overridden {
            Some(hidden) => format!("from {file_of_type}, which overrides {hidden}"),
            None => format!("from {file_of_type}"),
        },
        (None, Some(source), _) => format!("from {source}{until}"),
        _ if rtype == Rtype::NSEC || node.get(rtype).is_some() => "made by the signer".into(),
        (None, None, Some(source)) if types.is_empty() => {
            format!("{name} has no records, only names below it from {source}")
        }
        _ if types.is_empty() => format!("{name} has no records, only static names below it"),
        _ => format!("{name} has no {rtype}, only {}", types.join(", ")),
    };
    // Explain why no pool has the name only if the answer is empty, or comes from a wildcard.
    let is_wanted = synthesised.rule.is_none() && (written.is_none() || node.is_from_wildcard);
    match is_wanted.then(|| view.synth.pools.why_missing(name)).flatten() {
        Some((rule, why)) => format!("{explanation}; no pool gives it a record, since {why} ({rule})"),
        None => explanation,
    }
}
