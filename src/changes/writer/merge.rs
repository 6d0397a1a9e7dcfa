//! Joins two stores that each have entries which the other lacks.
//!
//! That happens when a lost primary returns with changes that had reached no other node, and when a primary was restored from a
//! backup while it could not ask the others. For each RRset, a change that the other side has seen and replaced gives way. Of two
//! that know nothing of each other, the later one wins.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use super::batch::Batch;
use crate::changes::database::{Database, Result, Source};
use crate::changes::entry::{Author, Change, Entry, Records, Revision, Step, Version};
use crate::changes::overlay::later;
use crate::dns::{Name, Rtype};
use crate::zone::store::key::name_of;

/// For a zone, an owner in wire format and a type, when this node last changed that RRset without the other's knowledge.
type Touched = HashMap<Name, HashMap<(Vec<u8>, Rtype), u64>>;

/// Adds what `theirs` has to the batch's store. Returns how many RRsets that changes.
pub fn merge(batch: &mut Batch<'_>, node: &str, theirs: &Database) -> Result<usize> {
    let (ours, mut revisions) = (batch.database, Vec::new());
    if ours.includes(theirs.position()?)? {
        return Ok(0);
    }
    let mut touched = touched(ours, theirs)?;
    for (apex, other) in theirs.versions()? {
        let from = ours.version(apex.view())?;
        if from != Some(other) {
            let own = from.unwrap_or(other);
            let to = Version { serial: later(own.serial, other.serial).wrapping_add(1), ..own };
            let steps = steps(batch, theirs, apex, &touched.remove(&apex).unwrap_or_default())?;
            revisions.push(Revision { apex, from, to, steps });
        }
    }
    theirs.each_entry_after(0, |entry| {
        if !matches!(entry.author, Author::Client(_)) || entry.is_copy || ours.includes(entry.position)? {
            return Ok(());
        }
        let mut copy =
            Entry { time: entry.time, is_copy: true, ..batch.entry(entry.author, entry.revisions)? };
        ours.append(&mut copy, Source::Here)
    })?;
    let count = revisions.iter().map(|revision| revision.steps.len()).sum();
    let entry = Entry { merged: theirs.runs()?, ..batch.entry(Author::Merge(node.into()), revisions)? };
    batch.append(&mut [entry], Source::Here).map(|()| count)
}

fn touched(ours: &Database, theirs: &Database) -> Result<Touched> {
    let (mut touched, known) = (Touched::new(), theirs.runs()?);
    let known: HashMap<_, _> = known.into_iter().map(|last| (last.run, last.number)).collect();
    ours.each_entry_backwards(|entry| {
        if known.get(&entry.position.run).is_some_and(|last| entry.position.number <= *last) {
            return ControlFlow::Break(());
        }
        for revision in
            entry.revisions.iter().filter(|_| matches!(entry.author, Author::Client(_)) && !entry.is_copy)
        {
            for step in &revision.steps {
                touched
                    .entry(revision.apex)
                    .or_default()
                    .entry((step.owner.wire().into(), step.rtype))
                    .or_insert(entry.time);
            }
        }
        ControlFlow::Continue(())
    })?;
    Ok(touched)
}

fn steps(
    batch: &Batch<'_>,
    theirs: &Database,
    apex: Name,
    touched: &HashMap<(Vec<u8>, Rtype), u64>,
) -> Result<Vec<Step>> {
    let (ours, zone, mut steps) = (batch.database, batch.zone(&apex), Vec::new());
    let mut set = |owner: Name, rtype, own: Option<&Change>, other: Option<&Change>| {
        let of_file = || Records::of(zone.and_then(|zone| zone.unchanged().glue(owner.view()).get(rtype)));
        let [before, after] =
            [own, other].map(|change| change.map_or_else(of_file, |change| change.records.clone()));
        steps.push(Step { owner, rtype, before, after, origin: other.map(|change| change.origin.clone()) });
    };
    theirs.each_name(apex.view(), |key, changes| {
        let owner = name_of(key, apex.view());
        for (rtype, other) in changes {
            let own = ours.change(apex.view(), owner.view(), *rtype)?;
            let wins = match &own {
                _ if ours.includes(other.position)? => false,
                Some(own) => theirs.includes(own.position)? || own.origin.time < other.origin.time,
                None => {
                    touched.get(&(owner.wire().into(), *rtype)).is_none_or(|time| *time < other.origin.time)
                }
            };
            if wins {
                set(owner, *rtype, own.as_ref(), Some(other));
            }
        }
        Ok(())
    })?;
    ours.each_name(apex.view(), |key, changes| {
        let kept: HashSet<_> =
            theirs.changes_at(apex.view(), key)?.into_iter().map(|(rtype, _)| rtype).collect();
        for (rtype, own) in changes {
            if !kept.contains(rtype) && theirs.includes(own.position)? {
                set(name_of(key, apex.view()), *rtype, Some(own), None);
            }
        }
        Ok(())
    })?;
    Ok(steps)
}
