//! Customer lists: names and delegations by address and prefix, as an address manager exports them.

mod columns;
mod kept;
mod pack;
mod row;

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use self::columns::Columns;
use self::kept::{Delegation, Host, Rows};
use self::pack::{Packer, Source};
use self::row::Row;
use crate::config::schemes::ListConfig;
use crate::dns::reverse::{classless_name, name_in_classless, name_of, zones_of};
use crate::dns::rrset::Line;
use crate::dns::{Name, NameMap, NameRef};
use crate::files::inputs::Inputs;
use crate::files::repeats::Repeats;
use crate::files::sheet::{MAX_TITLE_ROWS, Sheet};
use crate::files::{Place, Problems, text};
use crate::synth::Served;
use crate::synth::pool::Member;
use crate::zone::store::Store;

/// For each list.
const MAX_FILE: u64 = 1 << 30;
const MAX_ERRORS: usize = 100;
/// For all lists together.
const MAX_ROWS: usize = 5_000_000;
const MAX_LISTS: usize = 10_000;
/// A row can stand for 128 zones.
const MAX_NAMES: usize = 20_000_000;

/// What the lists give.
#[derive(Default)]
pub struct Customers {
    pub pools: Vec<Member>,
    /// The records of each zone that has any.
    pub stores: NameMap<Arc<Store>>,
    pub inputs: Inputs,
}

struct Reader<'a> {
    served: &'a Served,
    problems: &'a mut Problems,
    repeats: Repeats,
    rows: Rows,
    pools: Vec<Member>,
    zones: NameMap<Packer>,
    row_count: usize,
    name_count: usize,
}

pub fn read(lists: &[ListConfig], served: &Served, problems: &mut Problems) -> Customers {
    if let Some(extra) = lists.get(MAX_LISTS) {
        problems.push(extra.file.place.error(format_args!("there can be at most {MAX_LISTS} lists")));
        return Customers::default();
    }
    let (repeats, rows, pools, zones) = Default::default();
    let mut reader = Reader { served, problems, repeats, rows, pools, zones, row_count: 0, name_count: 0 };
    let mut inputs = Inputs::default();
    for (file, list) in (0..).zip(lists) {
        reader.read_list(list, file, &mut inputs);
    }
    let Reader { mut repeats, rows, pools, zones, .. } = reader;
    let files: Vec<Arc<Path>> = lists.iter().map(|list| list.file.value.as_path().into()).collect();
    let mut packers: Vec<_> = zones.into_values().collect();
    // The largest first, while the others take the least memory.
    packers.sort_by(|a, b| b.size().cmp(&a.size()).then_with(|| a.apex().cmp(&b.apex())));
    let mut stores = NameMap::default();
    for packer in packers {
        let context = pack::Context { rows: &rows, lists, files: &files, repeats: &mut repeats, problems };
        let store = Arc::new(packer.finish(context));
        stores.insert(store.apex(), store.clone());
    }
    repeats.sum_up(problems);
    Customers { pools, stores, inputs }
}

impl Reader<'_> {
    fn read_list(&mut self, list: &ListConfig, file: u16, inputs: &mut Inputs) {
        let (path, errors) = (&list.file.value, self.problems.errors());
        let text = inputs
            .read(path, MAX_FILE)
            .and_then(text::decode_export)
            .map_err(|cause| list.file.place.error(format_args!("cannot read {}: {cause}", path.display())));
        let Some(text) = self.problems.keep(text) else { return };
        let whole = Place::file(path);
        let Some(mut sheet) = Sheet::at_header(&text, columns::is_header) else {
            return self.problems.push(whole.at(1).error(format_args!(
                "none of the first {MAX_TITLE_ROWS} rows is a header with `address` or `prefix`, and `name` or `ns`"
            )));
        };
        let columns = Columns::new(&sheet, &whole.at(sheet.line()), self.problems);
        let (mut outside, mut first_outside) = (0, None);
        while sheet.advance() {
            let place = whole.at(sheet.line());
            self.row_count += 1;
            if self.row_count > MAX_ROWS || self.name_count > MAX_NAMES {
                let cause =
                    format!("the lists can have at most {MAX_ROWS} rows, and give at most {MAX_NAMES} names");
                return self.problems.push(place.error(cause));
            }
            if self.problems.errors() - errors == MAX_ERRORS {
                return self
                    .problems
                    .push(place.error("too many errors; the rest of the list is not checked"));
            }
            match Row::read(&sheet, &columns) {
                Ok(row) => {
                    if !self.add(row, &place, Line { file, number: sheet.line() }, list.ttl) {
                        outside += 1;
                        first_outside.get_or_insert(place);
                    }
                }
                Err(_) if columns.excuses(&sheet) => {}
                Err(_) if columns::is_header(&sheet) => {
                    return self.problems.push(
                        place.error("a table with other columns starts here; give it a file of its own"),
                    );
                }
                Err(cause) => self.problems.push(place.error(cause)),
            }
        }
        self.problems.extend(first_outside.map(|place| match outside {
            1 => place.warning("this row is outside every served zone, and is ignored"),
            _ => place.warning(format_args!(
                "{outside} rows, from this one on, are outside every served zone, and are ignored"
            )),
        }));
    }

    /// Returns false if the row has something to give, and no zone to give it to.
    fn add(&mut self, row: Row<'_>, place: &Place, line: Line, ttl: u32) -> bool {
        let (names, mut is_wanted) = (self.name_count, false);
        for (kind, cause) in row.doubts() {
            self.repeats.warn(self.problems, kind, place, cause);
        }
        if let Some((address, name)) = row.host {
            self.add_host(address.addr(), &name, line);
            is_wanted = true;
        }
        if let Some(delegation) = row.delegation {
            let (prefix, before) = (delegation.prefix, self.name_count);
            self.add_delegation(delegation, line);
            let is_ours = || {
                self.served.zone_of(name_of(prefix).view()).is_some()
                    || self.served.classless.overlapping(prefix.into()).next().is_some()
            };
            if self.name_count == before && is_ours() {
                let cause = format_args!(
                    "{prefix} is not delegated: that takes records in the parent zone, which is not served here"
                );
                self.repeats.warn(self.problems, "delegations that only a parent can make", place, cause);
            } else {
                is_wanted = true;
            }
        }
        if let Some((prefix, name)) = row.pool {
            let Some(pool) = self.problems.keep(Member::listed(prefix.into(), name, place, ttl)) else {
                return true;
            };
            if !pool.is_served(self.served) {
                return false;
            }
            self.pools.push(pool);
        }
        !is_wanted || self.name_count > names
    }

    fn add_host(&mut self, address: IpAddr, name: &Name, line: Line) {
        let index = self.rows.hosts.len() as u32;
        let classless = self
            .served
            .classless
            .zone_of(address)
            .and_then(|zone| name_in_classless(zone.apex.view(), address));
        for owner in classless.iter().chain([&name_of(address.into())]) {
            self.put(owner.view(), owner.view(), Source::Pointer(index));
        }
        self.put(name.view(), name.view(), Source::Address(index));
        self.rows.hosts.push(Host { address, name: name.wire().into(), line });
    }

    fn add_delegation(&mut self, row: row::Delegation, line: Line) {
        let (index, prefix) = (self.rows.delegations.len() as u32, row.prefix);
        let classless = classless_name(prefix);
        let parts = zones_of(prefix).into_iter().map(name_of);
        let (cuts, aliases): (Vec<_>, Vec<_>) = if classless.is_some() {
            (classless.into_iter().collect(), parts.collect())
        } else {
            (parts.collect(), Vec::new())
        };
        for cut in &cuts {
            // A cut belongs to the zone above it, even if this server has the zone below it too.
            self.put(cut.view(), cut.view().parent().unwrap_or(cut.view()), Source::Cut(index));
        }
        for alias in &aliases {
            self.put(alias.view(), alias.view().parent().unwrap_or(alias.view()), Source::Alias(index));
        }
        let servers = row.servers.iter().flat_map(Name::wire).copied().collect();
        self.rows.delegations.push(Delegation { prefix, servers, ds: row.ds.map(Into::into), line });
    }

    /// Notes a record of `owner` for the zone that holds `within`, if that is served.
    fn put(&mut self, owner: NameRef<'_>, within: NameRef<'_>, source: Source) {
        if let Some(apex) = self.served.zone_of(within) {
            self.zones.get_or_insert(apex, || Packer::new(apex)).add(owner, source);
            self.name_count += 1;
        }
    }
}

#[cfg(test)]
mod tests;
