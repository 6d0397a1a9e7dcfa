//! Lints for rows of a customer list that have no effect, or that change other records. Rows that define pools are
//! checked in `pools`.

use super::finder::{self, Finder, at, hidden, hidden_from_above};
use crate::customers::list::{Delegation, Host};
use crate::dns::reverse::is_reverse;
use crate::dns::{NameRef, Rrset, Rtype, layout};
use crate::files::Place;
use crate::synth::SchemeKind;
use crate::zone::lookup::{Found, View};
use crate::zone::store::Position;

pub fn find(finder: &mut Finder<'_>) {
    let customers = &finder.site.customers;
    let left_out = customers.clashing_rows();
    for list in customers.slots.iter().map(|slot| &slot.list) {
        let place = |line| Some(list.place(line)).filter(|place| !left_out.contains(place));
        for (row, place) in list.hosts.iter().filter_map(|row| Some((row, place(row.line)?))) {
            let has_pointer = pointer(finder, row, &place);
            address(finder, row, &place, has_pointer);
        }
        for (row, place) in list.delegations.iter().filter_map(|row| Some((row, place(row.line)?))) {
            delegation(finder, row, &place);
        }
    }
}

/// Returns whether the row's PTR record is served.
fn pointer(finder: &mut Finder<'_>, row: &Host, place: &Place) -> bool {
    let owners = finder.site.classless.pointer_owners(row.address);
    let mut served: Vec<_> = owners.filter_map(|owner| Some((finder.view(owner.view())?, owner))).collect();
    // A resolver starts at the usual name. If that is delegated, its alias can still lead to an RFC 2317 zone here.
    let has_both = served.len() == 2;
    served.pop_if(|(view, owner)| has_both && matches!(view.find(owner.view()), Found::Cut { .. }));
    let Some((view, owner)) = served.last() else { return false };
    match hidden(view, owner.view(), Rtype::PTR) {
        None => finder.warn_if_wildcard_is_cut(view, owner.view(), row.address.into(), place),
        Some(_) if finder.leads_to(owner.view(), Rtype::PTR, &row.name) => {}
        Some(why) => {
            let cause = format_args!("the PTR record of {} is not served, since {why}", row.address);
            finder.warn(place, "rows whose PTR record is not served", cause);
            return false;
        }
    }
    true
}

fn address(finder: &mut Finder<'_>, row: &Host, place: &Place, has_pointer: bool) {
    let (name, (rtype, data)) = (row.name(), layout::address_record(row.address));
    // A row whose host name is a reverse name already got a warning when it was read.
    let Some(view) = finder.view(name.view()).filter(|_| !is_reverse(name.view())) else { return };
    if !row.has_forward {
        if let Some(cause) = finder.unconfirmed(row.address, name).filter(|_| has_pointer) {
            let cause = format_args!("{cause}, and is not below a name in `forward`");
            finder.warn(place, "rows that are not forward-confirmed", cause);
        }
        return;
    }
    match hidden(&view, name.view(), rtype) {
        Some(_) if finder.leads_to(name.view(), rtype, &data) => {}
        Some(why) => {
            let cause = format_args!(
                "{} is not forward-confirmed: the row's {rtype} record is not served, since {why}",
                row.address
            );
            finder.warn(place, "rows that are not forward-confirmed", cause);
        }
        None => {
            finder::warn_if_row_adds_type(finder, &view, name.view(), rtype, place);
            finder.warn_if_wildcard_is_cut(&view, name.view(), row.address.into(), place);
            // Rows that override a pool's own record are reported by `pools`.
            let made = view.synth.find(name.view(), finder.now);
            let is_changed =
                |kind| made.records.rrsets().any(|rrset| rrset.rtype != rtype || kind != SchemeKind::Pool);
            let is_repeated = made.records.rrsets().get(rtype).is_some_and(|rrset| rrset.first() == data);
            if let Some(rule) = made.rule.filter(|rule| is_changed(rule.kind) && !is_repeated) {
                let cause =
                    format_args!("this row changes {name}, which is a name of the rule at {}", rule.place);
                finder.warn(place, "rows that change a computed name", cause);
            }
        }
    }
}

fn delegation(finder: &mut Finder<'_>, row: &Delegation, place: &Place) {
    if row.parent().is_some_and(|parent| finder.view(parent.view()).is_none()) {
        return;
    }
    if let Some(zone) =
        row.classless_zone().filter(|zone| !row.has_cut && view_above(finder, zone.view()).is_some())
    {
        let cause = format_args!("{zone} is not delegated, since it is not below a name in `forward`");
        finder.warn(place, "delegations that are not served", cause);
    }
    let of_cuts = row.cuts().find_map(|cut| fault_of_cut(&view_above(finder, cut.view())?, cut.view(), row));
    let of_aliases =
        || row.aliases().find_map(|alias| fault_of_alias(&view_above(finder, alias.view())?, alias.view()));
    if let Some(cause) = of_cuts.or_else(of_aliases) {
        finder.warn(place, "delegations that are not served as they are listed", cause);
    } else if let Some(name) = row.aliases().chain(row.cuts()).next()
        && let Some(view) = view_above(finder, name.view())
    {
        finder.warn_if_wildcard_is_cut(&view, name.view(), row.prefix.into(), place);
    }
}

/// A cut or an alias is in the zone above its name.
fn view_above<'s>(finder: &Finder<'s>, name: NameRef<'_>) -> Option<View<'s>> {
    finder.view(name.parent()?)
}

fn fault_of_cut(view: &View<'_>, cut: NameRef<'_>, row: &Delegation) -> Option<String> {
    let statics = match view.find(cut) {
        Found::Cut { owner, rrsets } if owner == cut => rrsets,
        _ => {
            return Some(format!(
                "the delegation of {cut} is not served, since {}",
                hidden(view, cut, Rtype::NS)?
            ));
        }
    };
    let lacks =
        |rtype, data: &[u8]| statics.own.get(rtype).is_some_and(|own| own.records().all(|one| one != data));
    let has_own_servers = statics.own.get(Rtype::NS).is_some();
    let has_other_servers = row.servers().any(|server| lacks(Rtype::NS, server));
    if has_other_servers && row.ds.is_some() && statics.own.get(Rtype::DS).is_none() {
        let place = at(view, statics, Rtype::NS);
        Some(format!(
            "this DS is served for {cut}, but with the zone file's name servers{place}, not the list's"
        ))
    } else if has_other_servers || row.ds.as_ref().is_some_and(|ds| lacks(Rtype::DS, ds)) {
        let rtype = if has_other_servers { Rtype::NS } else { Rtype::DS };
        let place = at(view, statics, rtype);
        Some(format!(
            "the row's {rtype} records are not served, since the zone file has its own for {cut}{place}"
        ))
    } else if !is_reverse(cut) && !has_own_servers && matches!(view.store.position(cut), Position::Exact(..))
    {
        Some(format!("the delegation of {cut} hides what the zone file has at and below that name"))
    } else {
        None
    }
}

fn fault_of_alias(view: &View<'_>, alias: NameRef<'_>) -> Option<String> {
    let listed = view.listed?.glue(alias).get(Rtype::CNAME)?;
    let statics = view.layers().glue(alias);
    // A conflicting PTR record is reported by `records`, at its own line.
    let differs = |own: &Rrset<'_>| own.rtype != Rtype::PTR && own.first() != listed.first();
    let by_file = || {
        Some(format!(
            "the zone file has its own record there{}",
            at(view, statics, { statics.own }.find(differs)?.rtype)
        ))
    };
    let why = hidden_from_above(view, alias).or_else(by_file)?;
    Some(format!("the CNAME record of {alias} is not served, since {why}"))
}
