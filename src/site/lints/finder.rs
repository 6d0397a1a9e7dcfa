//! Helpers for all lints: they follow a name as a resolver would, and describe what hides a record.

use std::collections::HashMap;
use std::fmt::Display;
use std::net::IpAddr;

use crate::dns::layout::targets;
use crate::dns::reverse::{is_reverse, prefix_of};
use crate::dns::{Name, NameRef, Rrset, Rtype, Span, Time, layout};
use crate::files::repeated_warnings::RepeatedWarnings;
use crate::files::{Place, Problems};
use crate::site::snapshot::Site;
use crate::zone::lookup::{Found, View};
use crate::zone::static_records::StaticRecords;
use crate::zone::store::Position;

/// How many aliases are followed.
const MAX_LINKS: usize = 8;

pub struct Finder<'a> {
    pub site: &'a Site,
    pub now: Time,
    repeats: RepeatedWarnings,
    problems: &'a mut Problems,
    /// Caches whether a pool covers each of these spans.
    is_pooled: HashMap<Span, bool>,
}

impl<'a> Finder<'a> {
    pub fn new(site: &'a Site, now: Time, problems: &'a mut Problems) -> Self {
        Self { site, now, repeats: RepeatedWarnings::default(), problems, is_pooled: HashMap::new() }
    }

    /// `kind` is a plural noun phrase, used in the summary when there are many such warnings.
    pub fn warn(&mut self, place: &Place, kind: &'static str, cause: impl Display) {
        self.repeats.warn(self.problems, kind, place, cause);
    }

    pub fn finish(self) {
        self.repeats.sum_up(self.problems);
    }

    /// The zone that holds `name`, if its records are here.
    pub fn view(&self, name: NameRef<'_>) -> Option<View<'a>> {
        let zone = self.site.zone_for(name, Rtype::PTR).filter(|zone| zone.serial().is_some())?;
        Some(self.site.view(zone, self.now).0)
    }

    /// Every zone whose records are here.
    pub fn views(&self) -> Vec<View<'a>> {
        self.site
            .zones()
            .filter(|zone| zone.serial().is_some())
            .map(|zone| self.site.view(zone, self.now).0)
            .collect()
    }

    /// The data of a name's records of these types, at the end of its aliases. `None` if this site cannot tell.
    fn resolve(&self, mut name: Name, types: &[Rtype]) -> Option<Vec<Vec<u8>>> {
        for _ in 0..MAX_LINKS {
            name = match self.view(name.view())?.find(name.view()) {
                Found::Node(node) => match node.get(Rtype::CNAME) {
                    Some(alias) => targets(alias).next()?,
                    None => {
                        let rrsets = types.iter().filter_map(|rtype| node.get(*rtype));
                        return Some(rrsets.flat_map(Rrset::records).map(<[u8]>::to_vec).collect());
                    }
                },
                Found::Dname { owner, dname } => name.view().rebase(owner, targets(dname).next()?.view())?,
                Found::Cut { .. } => return None,
                Found::Missing { .. } => return Some(Vec::new()),
            };
        }
        None
    }

    /// Whether a question for `name` ends at this record.
    pub fn leads_to(&self, name: NameRef<'_>, rtype: Rtype, data: &[u8]) -> bool {
        self.resolve(name.to_name(), &[rtype]).is_some_and(|found| found.iter().any(|own| own == data))
    }

    /// Why `name` does not forward-confirm `address`. `None` if it does, or if this site cannot tell.
    pub fn unconfirmed(&self, address: IpAddr, name: Name) -> Option<String> {
        let found = self.resolve(name, &[Rtype::A, Rtype::AAAA])?;
        let found: Vec<_> = found.iter().filter_map(|data| layout::address(data)).collect();
        let has = match &found[..] {
            _ if found.contains(&address) => return None,
            [] => "no address".into(),
            _ => {
                format!("only {}", found.iter().take(3).map(IpAddr::to_string).collect::<Vec<_>>().join(", "))
            }
        };
        Some(format!("{address} is not forward-confirmed: its name {name} has {has}"))
    }

    /// Warns if a row's record at `name` takes names away from a wildcard of the zone file. `span` is the row's
    /// addresses.
    pub fn warn_if_wildcard_is_cut(&mut self, view: &View<'_>, name: NameRef<'_>, span: Span, row: &Place) {
        let Position::Absent { closest_encloser } = view.store.position(name) else { return };
        let wildcard = view
            .store
            .wildcard(closest_encloser)
            .and_then(|mut rrsets| view.store.place(rrsets.next()?.line));
        // RFC 4592 §2.2.2: a wildcard does not apply to a name that exists, nor below one.
        let (Some(wildcard), Some(top)) =
            (wildcard, name.ancestors().find(|above| above.parent() == Some(closest_encloser)))
        else {
            return;
        };
        if !is_reverse(name) {
            // A rule of the configuration can make the name exist anyway.
            if view.synth.find(top, self.now).rule.is_none_or(|rule| rule.is_listed) {
                let cause = format_args!(
                    "this row takes {top} and the names below it away from the wildcard at {wildcard}; \
                     use `forward` to keep the list out of that domain"
                );
                self.warn(row, "rows that take names from a wildcard", cause);
            }
            return;
        }
        let Some(around) = prefix_of(top).map(Span::from).filter(|around| !span.contains(*around)) else {
            return;
        };
        let pools = &view.synth.pools;
        if pools.behind(top).is_none_or(|pool| pool.is_listed())
            && !*self.is_pooled.entry(around).or_insert_with(|| pools.cover(top))
        {
            let cause = format_args!(
                "this row cuts the other addresses of {around} off from the wildcard at {wildcard}, so they get NXDOMAIN; \
                 replace the wildcard with a [[pool]] that has a fixed name"
            );
            self.warn(row, "rows that cut addresses off from a wildcard", cause);
        }
    }
}

/// " at `file:line`" for a static RRset, if it has a line.
pub fn at(view: &View<'_>, statics: StaticRecords<'_>, rtype: Rtype) -> String {
    view.layers().place(statics, rtype).map(|place| format!(" at {place}")).unwrap_or_default()
}

/// The delegation at or above `name`, or the DNAME above it, as the end of a sentence.
pub fn hidden_from_above(view: &View<'_>, name: NameRef<'_>) -> Option<String> {
    match view.find(name) {
        Found::Cut { owner, rrsets } => Some(format!("{owner} is delegated{}", at(view, rrsets, Rtype::NS))),
        Found::Dname { owner, .. } => {
            Some(format!("{owner} has a DNAME{}", at(view, view.layers().glue(owner), Rtype::DNAME)))
        }
        Found::Node(_) | Found::Missing { .. } => None,
    }
}

/// What keeps a list's or a pool's record of this type from being served, as the end of a sentence.
pub fn hidden(view: &View<'_>, name: NameRef<'_>, rtype: Rtype) -> Option<String> {
    hidden_from_above(view, name).or_else(|| {
        let statics = view.layers().glue(name);
        let winner = statics.get(Rtype::CNAME).or(statics.own.get(rtype))?.rtype;
        let place = at(view, statics, winner);
        Some(match statics.own.get(winner) {
            Some(_) => format!("the zone file has its own {winner} record for {name}{place}"),
            None => format!("the address is delegated{place}"),
        })
    })
}

/// Warns if a row gives a record of a new type to a name of the zone file.
pub fn warn_if_row_adds_type(
    finder: &mut Finder<'_>,
    view: &View<'_>,
    name: NameRef<'_>,
    rtype: Rtype,
    row: &Place,
) {
    let own = StaticRecords { own: view.store.glue(name), ..StaticRecords::default() };
    if let Some(first) = own.rrsets().next().filter(|_| own.get(rtype).is_none()) {
        let cause = format_args!(
            "this row adds an {rtype} record to {name}, a name of the zone file{}; \
             use `forward` to keep the list from adding to that name",
            at(view, own, first.rtype)
        );
        finder.warn(row, "rows that add to a name of the zone file", cause);
    }
}
