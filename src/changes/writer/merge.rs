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

/// By zone, owner in wire format and type: when a client last changed an RRset at one node without the other's knowledge. Only the
/// log shows when an RRset became as the file has it again.
struct Touched(HashMap<(Vec<u8>, Vec<u8>, Rtype), u64>);

impl Touched {
    fn new(own: &Database, other: &Database) -> Result<Self> {
        let known: HashMap<_, _> = other.runs()?.into_iter().map(|last| (last.run, last.number)).collect();
        let mut times = HashMap::<_, u64>::new();
        own.each_entry_backwards(|entry| {
            if known.get(&entry.position.run).is_some_and(|last| entry.position.number <= *last) {
                return ControlFlow::Break(());
            }
            for Revision { apex, steps, .. } in
                entry.revisions.iter().filter(|_| matches!(entry.author, Author::Client(_)))
            {
                for step in steps {
                    let time =
                        times.entry((apex.wire().into(), step.owner.wire().into(), step.rtype)).or_default();
                    *time = entry.time.max(*time);
                }
            }
            ControlFlow::Continue(())
        })?;
        Ok(Self(times))
    }

    fn is_later(&self, apex: &Name, owner: &Name, rtype: Rtype, change: &Change) -> bool {
        self.0
            .get(&(apex.wire().into(), owner.wire().into(), rtype))
            .is_some_and(|time| *time > change.origin.time)
    }
}

/// Adds what `theirs` has to the batch's store. Returns how many RRsets that changes.
pub fn merge(batch: &mut Batch<'_>, node: &str, theirs: &Database) -> Result<usize> {
    let (ours, mut revisions) = (batch.database, Vec::new());
    if ours.includes(theirs.position()?)? {
        return Ok(0);
    }
    let touched = [Touched::new(ours, theirs)?, Touched::new(theirs, ours)?];
    for (apex, other) in theirs.versions()? {
        let from = ours.version(apex.view())?;
        if from != Some(other) {
            let own = from.unwrap_or(other);
            // If this node has missed a push, its older file must not pass for an edit that overrides the other's changes.
            let of_file = if other.pushed > own.pushed { other } else { own };
            let to = Version { serial: later(own.serial, other.serial).wrapping_add(1), ..of_file };
            let steps = steps(batch, theirs, apex, &touched)?;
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

fn steps(
    batch: &Batch<'_>,
    theirs: &Database,
    apex: Name,
    [here, there]: &[Touched; 2],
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
                None => !here.is_later(&apex, &owner, *rtype, other),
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
        let owner = name_of(key, apex.view());
        for (rtype, own) in changes.iter().filter(|(rtype, _)| !kept.contains(rtype)) {
            if theirs.includes(own.position)? || there.is_later(&apex, &owner, *rtype, own) {
                set(owner, *rtype, Some(own), None);
            }
        }
        Ok(())
    })?;
    Ok(steps)
}
