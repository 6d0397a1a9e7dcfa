//! Merges two change stores that each have entries which the other lacks.
//!
//! That happens when a lost leader returns with changes that had reached no other node, or when a leader was restored
//! from a backup while it could not reach the other nodes. For each RRset, a change loses if the other side has seen it
//! and replaced it. If neither side has seen the other's change, the later change wins.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::ControlFlow;

use super::batch::Batch;
use crate::changes::database::{Damage, Database, Result, Source};
use crate::changes::entry::{Author, Change, Entry, Origin, Records, Revision, Step, Version};
use crate::changes::overlay::{excludes_alias, later};
use crate::dns::{Name, Rtype};
use crate::zone::store::key::name_of;

/// When a client last wrote each RRset at one node, counting only writes that the other node has not seen. The key is
/// the zone, the owner in wire format, and the type. This is read from the log, since only the log shows when an RRset
/// was set back to what the zone file has.
struct UnseenWrites(HashMap<(Vec<u8>, Vec<u8>, Rtype), u64>);

impl UnseenWrites {
    fn new(own: &Database, other: &Database) -> Result<Self> {
        let known: HashMap<_, _> = other.runs()?.into_iter().map(|last| (last.run, last.number)).collect();
        let mut times = HashMap::<_, u64>::new();
        own.each_entry_backwards(u64::MAX, |entry| {
            if known.get(&entry.position.run).is_some_and(|last| entry.position.number <= *last) {
                return ControlFlow::Break(());
            }
            if matches!(entry.author, Author::Client(_)) {
                let of_steps = entry
                    .revisions
                    .iter()
                    .flat_map(|own| own.steps.iter().map(|step| (&own.apex, &step.owner, step.rtype)));
                for (apex, owner, rtype) in
                    of_steps.chain(entry.claims.iter().map(|own| (&own.apex, &own.owner, own.rtype)))
                {
                    let time = times.entry((apex.wire().into(), owner.wire().into(), rtype)).or_default();
                    *time = entry.time.max(*time);
                }
            }
            ControlFlow::Continue(())
        })?;
        Ok(Self(times))
    }

    fn time(&self, apex: &Name, owner: &Name, rtype: Rtype) -> Option<u64> {
        let of_type = |rtype| self.0.get(&(apex.wire().into(), owner.wire().into(), rtype)).copied();
        of_type(rtype).max(of_type(Rtype::ANY))
    }
}

/// One of the two change stores.
struct Side<'d> {
    database: &'d Database,
    unseen_writes: UnseenWrites,
}

impl Side<'_> {
    /// When this side last wrote an RRset, if the other side has not seen that write. `own` and `other` are the two
    /// sides' changes to the RRset.
    fn unseen_write_time(
        &self,
        rest: &Self,
        (apex, owner, rtype): (&Name, &Name, Rtype),
        own: Option<&Change>,
        other: Option<&Change>,
    ) -> Result<Option<u64>> {
        let of_row = match (own, other) {
            (Some(own), _) => (!rest.database.includes(own.position)?).then_some(own.origin.time),
            // This side once had the other side's change, and has since dropped it.
            (None, Some(other)) => self.database.includes(other.position)?.then_some(0),
            (None, None) => None,
        };
        Ok(of_row.max(self.unseen_writes.time(apex, owner, rtype)))
    }
}

/// Adds what `theirs` has to the batch's store. Returns how many RRsets that changes.
pub fn merge(batch: &mut Batch<'_>, node: &str, theirs: &Database) -> Result<usize> {
    let (ours, mut revisions) = (batch.database, Vec::new());
    if ours.includes(theirs.position()?)? {
        return Ok(0);
    }
    let here = Side { database: ours, unseen_writes: UnseenWrites::new(ours, theirs)? };
    let there = Side { database: theirs, unseen_writes: UnseenWrites::new(theirs, ours)? };
    for (apex, other) in theirs.versions()? {
        let from = ours.version(apex.view())?;
        if from != Some(other) {
            let own = from.unwrap_or(other);
            // Use the file of the later push. If this node has missed a push, its older file must not be mistaken for
            // an edit that overrides the other node's changes.
            let of_file = if other.pushed > own.pushed { other } else { own };
            let to = Version { serial: later(own.serial, other.serial).wrapping_add(1), ..of_file };
            let steps = steps(batch, apex, &here, &there)?;
            revisions.push(Revision { apex, from, to, steps });
        }
    }
    theirs.each_entry_after(0, Damage::Blank, |entry| {
        if !matches!(entry.author, Author::Client(_)) || entry.is_copy || ours.includes(entry.position)? {
            return Ok(());
        }
        let mut copy = Entry {
            time: entry.time,
            claims: entry.claims,
            is_copy: true,
            ..batch.entry(entry.author, entry.revisions)?
        };
        ours.append(&mut copy, Source::Here)
    })?;
    let count = revisions.iter().map(|revision| revision.steps.len()).sum();
    let entry = Entry { merged: theirs.runs()?, ..batch.entry(Author::Merge(node.into()), revisions)? };
    batch.append(&mut [entry], Source::Here).map(|()| count)
}

/// The changes to one name.
type Node = BTreeMap<Rtype, Change>;

fn steps(batch: &Batch<'_>, apex: Name, here: &Side<'_>, there: &Side<'_>) -> Result<Vec<Step>> {
    let (zone, mut steps) = (batch.zone(&apex), Vec::new());
    let mut join = |key: &[u8], own: Node, other: Node| {
        let (owner, mut joined) = (name_of(key, apex.view()), Node::new());
        let types: BTreeSet<_> = own.keys().chain(other.keys()).copied().collect();
        for rtype in types.iter().copied() {
            let (rrset, own, other) = ((&apex, &owner, rtype), own.get(&rtype), other.get(&rtype));
            let takes_other = own != other
                && there.unseen_write_time(here, rrset, other, own)?
                    > here.unseen_write_time(there, rrset, own, other)?;
            joined.extend(if takes_other { other } else { own }.map(|change| (rtype, change.clone())));
        }
        resolve_alias_clash(&mut joined);
        for rtype in types.into_iter().filter(|rtype| own.get(rtype) != joined.get(rtype)) {
            let of_file =
                || Records::of(zone.and_then(|zone| zone.unchanged().glue(owner.view()).get(rtype)));
            let [before, after] =
                [&own, &joined].map(|node| node.get(&rtype).map_or_else(of_file, |own| own.records.clone()));
            steps.push(Step {
                owner,
                rtype,
                before,
                after,
                origin: joined.get(&rtype).map(|own| own.origin.clone()),
            });
        }
        Ok(())
    };
    there.database.each_name(apex.view(), |key, other| {
        join(
            key,
            Node::from_iter(here.database.changes_at(apex.view(), key)?),
            other.iter().cloned().collect(),
        )
    })?;
    here.database.each_name(apex.view(), |key, own| {
        match there.database.changes_at(apex.view(), key)?[..] {
            [] => join(key, own.iter().cloned().collect(), Node::new()),
            _ => Ok(()),
        }
    })?;
    Ok(steps)
}

/// If one side has set a CNAME and the other has set other data, the earlier of them is deleted.
fn resolve_alias_clash(node: &mut Node) {
    let latest = |is_alias: bool| {
        let of_kind = node
            .iter()
            .filter(|(rtype, _)| if is_alias { **rtype == Rtype::CNAME } else { excludes_alias(**rtype) });
        of_kind
            .map(|(_, change)| change)
            .filter(|change| !change.records.is_empty())
            .max_by_key(|change| change.origin.time)
            .cloned()
    };
    let (Some(alias), Some(data)) = (latest(true), latest(false)) else { return };
    let alias_wins = alias.origin.time > data.origin.time;
    let winner = if alias_wins { alias.origin } else { data.origin };
    node.retain(|rtype, change| {
        let loses = if alias_wins { excludes_alias(*rtype) } else { *rtype == Rtype::CNAME };
        if loses {
            (change.records, change.origin) =
                (Records::default(), Origin { file: change.origin.file, ..winner.clone() });
        }
        // A deletion is kept only where the file has the RRset.
        !loses || change.origin.file != 0
    });
}
