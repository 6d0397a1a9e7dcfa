//! Changes to whole RRsets, with their comments and disabled records, as PowerDNS's API makes them.

use std::collections::{BTreeMap, BTreeSet};

use super::edits::Edits;
use super::scope::Scope;
use crate::changes::name_edits::identity;
use crate::changes::notes::{Comment, Content, Note};
use crate::changes::overlay::excludes_alias;
use crate::changes::request::{Edit, Kind, Refusal, Request};
use crate::changes::rules::check_names;
use crate::dns::{Name, NameRef, Rtype};
use crate::site::Zone;

pub struct Patch {
    /// A zone's apex, or a name inside the zone that the client treats as an apex.
    pub top: Name,
    pub changes: Vec<RrsetChange>,
}

pub struct RrsetChange {
    pub owner: Name,
    /// ANY deletes every type.
    pub rtype: Rtype,
    pub action: Action,
    pub ttl: Option<u32>,
    /// `None` keeps the records, and likewise the comments.
    pub records: Option<Vec<Record>>,
    pub comments: Option<Vec<Comment>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Replace,
    Delete,
    Extend,
    Prune,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Record {
    pub data: Vec<u8>,
    pub is_disabled: bool,
}

/// An RRset with its disabled records and its comments.
#[derive(Clone, Default)]
pub struct FullRrset {
    pub ttl: u32,
    /// The records, keyed by their canonical form.
    pub records: BTreeMap<Vec<u8>, Record>,
    pub comments: Vec<Comment>,
}

impl FullRrset {
    /// All that a zone has at one name, by type.
    pub fn all_at(zone: &Zone, owner: NameRef<'_>) -> BTreeMap<Rtype, Self> {
        let mut all = BTreeMap::<_, Self>::new();
        for Note { rtype, content } in Note::all_at(zone, owner) {
            let rrset = all.entry(rtype).or_default();
            match content {
                Content::Comment(comment) => rrset.comments.push(comment),
                Content::Disabled { ttl, data } => {
                    rrset.ttl = ttl;
                    rrset.insert(rtype, Record { data, is_disabled: true });
                }
            }
        }
        for served in zone.store.glue(owner) {
            let rrset = all.entry(served.rtype).or_default();
            rrset.ttl = served.ttl;
            served.records().for_each(|data| {
                rrset.insert(served.rtype, Record { data: data.into(), is_disabled: false })
            });
        }
        all
    }

    fn insert(&mut self, rtype: Rtype, record: Record) {
        self.records.insert(identity(rtype, &record.data), record);
    }

    fn served(&self) -> impl Iterator<Item = &[u8]> {
        self.records.values().filter(|record| !record.is_disabled).map(|record| &record.data[..])
    }

    fn serves(&self, rtype: Rtype, data: &[u8]) -> bool {
        self.records.get(&identity(rtype, data)).is_some_and(|record| !record.is_disabled)
    }

    fn notes(&self, rtype: Rtype) -> impl Iterator<Item = Note> {
        let disabled = self.records.values().filter(|record| record.is_disabled);
        let disabled = disabled.map(|record| Content::Disabled { ttl: self.ttl, data: record.data.clone() });
        disabled
            .chain(self.comments.iter().cloned().map(Content::Comment))
            .map(move |content| Note { rtype, content })
    }

    fn change(&mut self, change: &RrsetChange) -> Result<(), Refusal> {
        let (rtype, records) = (change.rtype, change.records.as_deref().unwrap_or_default());
        match change.action {
            Action::Delete => *self = Self::default(),
            Action::Prune => {
                records.iter().for_each(|record| drop(self.records.remove(&identity(rtype, &record.data))))
            }
            Action::Replace if change.records.is_none() => {}
            // As in PowerDNS, removing the last record also removes the comments.
            Action::Replace if records.is_empty() => *self = Self::default(),
            Action::Replace | Action::Extend => {
                if change.action == Action::Replace {
                    self.records.clear();
                }
                let present = Some(self.ttl).filter(|_| !self.records.is_empty());
                self.ttl = change
                    .ttl
                    .or(present)
                    .ok_or_else(|| invalid(&change.owner, rtype, "`ttl` is missing"))?;
                records.iter().for_each(|record| self.insert(rtype, record.clone()));
            }
        }
        if let Some(comments) = &change.comments {
            self.comments.clone_from(comments);
        }
        Ok(())
    }
}

/// The names at and below `top` that have records or notes, in canonical order, from `start` on.
pub fn names_within(zone: &Zone, top: Name, start: Name) -> impl Iterator<Item = Name> {
    let [mut served, mut noted] = [Some(&zone.store), zone.notes()].map(|store| {
        let names = store.map(|store| store.names_within(top.view(), start.view()));
        names.into_iter().flatten().map(|(name, _)| name).peekable()
    });
    std::iter::from_fn(move || {
        let is_first = |own: &Name| served.peek().is_none_or(|other| own.view() <= other.view());
        noted.next_if(is_first).inspect(|own| _ = served.next_if_eq(own)).or_else(|| served.next())
    })
}

fn invalid(owner: &Name, rtype: Rtype, fault: &str) -> Refusal {
    Kind::Invalid.because(format_args!("{owner} {rtype}: {fault}"))
}

impl Patch {
    pub fn plan(&self, scope: Scope<'_>) -> Result<Vec<Request>, Refusal> {
        let unknown = || Kind::UnknownZone.because(format_args!("no zone of this server holds {}", self.top));
        let zone = scope.zone_of(self.top.view()).ok_or_else(unknown)?;
        // Access is checked first, since the errors below reveal what records a name has.
        check_names(scope.site, scope.client, &self.top, self.changes.iter().map(|change| &change.owner))?;
        let mut by_owner = BTreeMap::<_, Vec<_>>::new();
        for change in &self.changes {
            if change.rtype != Rtype::SOA && !self.repeats_apex_servers(zone, change)? {
                by_owner.entry(change.owner.view()).or_default().push(change);
            }
        }
        let mut edits = Edits::default();
        by_owner
            .into_iter()
            .try_for_each(|(owner, changes)| change_name(zone, owner.to_name(), &changes, &mut edits))?;
        Ok(edits.requests)
    }

    /// Whether the change only repeats the zone's own NS records at `top`. A control panel that treats a part of a zone
    /// as a zone does that. Such records must be skipped, because they would delegate the part and so hide it.
    fn repeats_apex_servers(&self, zone: &Zone, change: &RrsetChange) -> Result<bool, Refusal> {
        let adds = matches!(change.action, Action::Replace | Action::Extend);
        let records = change.records.as_deref().unwrap_or_default();
        if change.rtype != Rtype::NS
            || change.owner != self.top
            || self.top == zone.config.apex
            || !adds
            || records.is_empty()
        {
            return Ok(false);
        }
        let is_own = |record: &Record| {
            zone.store.name_servers().any(|own| own.wire().eq_ignore_ascii_case(&record.data))
        };
        let fault = format!(
            "these records would delegate the name that the URL gives as the zone; \
             if you mean to delegate it, patch {}",
            zone.config.apex
        );
        if records.iter().all(is_own) { Ok(true) } else { Err(invalid(&change.owner, Rtype::NS, &fault)) }
    }
}

fn change_name(zone: &Zone, owner: Name, changes: &[&RrsetChange], edits: &mut Edits) -> Result<(), Refusal> {
    let old = FullRrset::all_at(zone, owner.view());
    let (mut new, mut replaced) = (old.clone(), BTreeSet::new());
    for change in changes {
        if change.rtype == Rtype::ANY {
            new.retain(|rtype, _| owner == zone.config.apex && matches!(*rtype, Rtype::SOA | Rtype::NS));
            continue;
        }
        new.entry(change.rtype).or_default().change(change)?;
        if change.action == Action::Delete || change.action == Action::Replace && change.records.is_some() {
            replaced.insert(change.rtype);
        }
    }
    check_aliases(&owner, &new)?;
    // All deletions come first, since an UPDATE's rules ignore a CNAME beside other data.
    replaced.iter().for_each(|rtype| edits.push(zone, owner, Edit::DeleteRrset(*rtype)));
    for (rtype, rrset) in old.iter().filter(|(rtype, _)| !replaced.contains(rtype)) {
        let gone = rrset.served().filter(|data| new.get(rtype).is_none_or(|new| !new.serves(*rtype, data)));
        gone.for_each(|data| edits.push(zone, owner, Edit::DeleteRecord(*rtype, data.into())));
    }
    for (rtype, rrset) in &new {
        let kept = old.get(rtype).filter(|old| !replaced.contains(rtype) && old.ttl == rrset.ttl);
        let added = rrset.served().filter(|data| kept.is_none_or(|kept| !kept.serves(*rtype, data)));
        added.for_each(|data| edits.add(zone, owner, *rtype, rrset.ttl, data));
    }
    edits.set_notes(
        zone,
        owner,
        &new.iter().flat_map(|(rtype, rrset)| rrset.notes(*rtype)).collect::<Vec<_>>(),
    );
    Ok(())
}

/// Refuses a CNAME beside other data, and a second CNAME or DNAME. An UPDATE raises no error for these, but PowerDNS's
/// API does.
fn check_aliases(owner: &Name, rrsets: &BTreeMap<Rtype, FullRrset>) -> Result<(), Refusal> {
    let count = |rtype: &Rtype| rrsets.get(rtype).map_or(0, |rrset| rrset.served().count());
    if let Some(rtype) = [Rtype::CNAME, Rtype::DNAME].into_iter().find(|rtype| count(rtype) > 1) {
        return Err(invalid(owner, rtype, "a name can have only one such record"));
    }
    match rrsets.keys().find(|rtype| excludes_alias(**rtype) && count(rtype) > 0) {
        Some(rtype) if count(&Rtype::CNAME) > 0 => {
            Err(invalid(owner, Rtype::CNAME, &format!("it conflicts with the name's {rtype} records")))
        }
        _ => Ok(()),
    }
}
