//! Builds a store: either a new one, or the next version of an existing one.

use std::path::Path;
use std::sync::Arc;

use super::names::{Sent, Store};
use super::table::{Rewrite, Role, StoredName};
use crate::dns::rrset::SoaNumbers;
use crate::dns::{Name, NameRef, Rrsets, Rtype};

pub struct Draft<'b> {
    apex: Name,
    files: Arc<[Arc<Path>]>,
    visible: Rewrite<'b>,
    hidden: Rewrite<'b>,
    longer_lived: Rewrite<'b>,
    left_out: Rewrite<'b>,
    /// The key of a name that has gained or lost a delegation or a DNAME. The names below it must be divided between
    /// `visible` and `hidden` again.
    to_reclassify: Option<Vec<u8>>,
    /// The octets of the names and records that have been put.
    pub size: usize,
}

impl Store {
    /// A zone that has its apex and no record.
    pub fn empty(apex: NameRef<'_>) -> Self {
        Draft::whole(apex, Arc::default()).finish()
    }
}

impl<'b> Draft<'b> {
    /// For a store that is never changed, only replaced.
    pub fn whole(apex: NameRef<'_>, files: Arc<[Arc<Path>]>) -> Self {
        let (visible, hidden, longer_lived, left_out) = Default::default();
        Self {
            apex: apex.to_name(),
            files,
            visible,
            hidden,
            longer_lived,
            left_out,
            to_reclassify: None,
            size: 0,
        }
    }

    /// For a store that is cheap to change. Names of `base` are kept unless [`Self::put`] replaces them.
    pub fn paged(apex: NameRef<'_>, files: Arc<[Arc<Path>]>, base: Option<&'b Store>) -> Self {
        Self {
            visible: Rewrite::paged(base.map(|base| &base.visible)),
            hidden: Rewrite::paged(base.map(|base| &base.hidden)),
            longer_lived: Rewrite::paged(base.map(|base| &base.longer_lived)),
            left_out: Rewrite::paged(base.map(|base| &base.left_out)),
            ..Self::whole(apex, base.map_or(files, |base| base.files.clone()))
        }
    }

    /// Sets all of a name's records. Keys must come in ascending order. If a zone cut or a DNAME above the name hides
    /// it, returns the role of that ancestor.
    pub fn put(&mut self, key: &[u8], role: Role, sent: Sent<'_>) -> Option<Role> {
        for (table, records) in
            [(&mut self.longer_lived, sent.longer_lived), (&mut self.left_out, sent.left_out)]
        {
            table.remove(key);
            if !records.0.is_empty() {
                table.push(key, Role::Plain, records);
            }
        }
        self.reclassify(Some(key));
        let was = self.visible.remove(key).or(self.hidden.remove(key)).map_or(Role::Plain, StoredName::role);
        let has_old_names = self.visible.peek().or(self.hidden.peek()).is_some();
        if (was == Role::Plain) != (role == Role::Plain) && has_old_names {
            self.to_reclassify.get_or_insert_with(|| key.into());
        }
        self.size += key.len() + sent.served.0.len();
        if sent.served.0.is_empty() { None } else { self.place(key, role, sent.served) }
    }

    fn place(&mut self, key: &[u8], role: Role, rrsets: Rrsets<'_>) -> Option<Role> {
        if !key.is_empty() {
            self.ensure_apex();
        }
        let above =
            self.visible.last().filter(|last| last.role() != Role::Plain && key.starts_with(last.key()));
        let hider = above.map(StoredName::role);
        if hider.is_some() { &mut self.hidden } else { &mut self.visible }.push(key, role, rrsets);
        hider
    }

    /// The apex exists even with no records.
    fn ensure_apex(&mut self) {
        if self.visible.last().is_none() && self.visible.peek().is_none_or(|next| !next.key().is_empty()) {
            self.visible.push(&[], Role::Plain, Rrsets::default());
        }
    }

    /// Moves the old names below `to_reclassify` into the right table: those before `end`, or all
    /// of them if it is `None`.
    fn reclassify(&mut self, end: Option<&[u8]>) {
        let Some(top) = self.to_reclassify.take() else { return };
        loop {
            let [visible, hidden] =
                [&self.visible, &self.hidden].map(|table| table.peek().map(StoredName::key));
            let is_hidden_next = hidden.is_some_and(|hidden| visible.is_none_or(|visible| hidden < visible));
            let table = if is_hidden_next { &mut self.hidden } else { &mut self.visible };
            let Some(stored) = table.take_if(|key| key.starts_with(&top) && end.is_none_or(|end| key < end))
            else {
                break;
            };
            self.place(stored.key(), stored.role(), stored.rrsets());
        }
        self.to_reclassify = Some(top).filter(|top| end.is_some_and(|end| end.starts_with(top)));
    }

    pub fn finish(mut self) -> Store {
        self.reclassify(None);
        self.ensure_apex();
        let [visible, hidden, longer_lived, left_out] =
            [self.visible, self.hidden, self.longer_lived, self.left_out].map(Rewrite::finish);
        let (shown, soa) = (visible.totals(), visible.first().and_then(|apex| apex.rrsets().get(Rtype::SOA)));
        let all = shown.and(hidden.totals());
        Store {
            apex: self.apex,
            files: self.files,
            has_wildcards: shown.has_wildcards,
            soa_numbers: soa.and_then(|soa| SoaNumbers::read(soa.first())).unwrap_or_default(),
            soa_ttl: soa.map_or(0, |soa| soa.ttl),
            longest_ttl: all.longest_ttl,
            record_count: all.records,
            left_out_count: left_out.totals().records,
            was_signed: false,
            visible,
            hidden,
            longer_lived,
            left_out,
        }
    }
}
