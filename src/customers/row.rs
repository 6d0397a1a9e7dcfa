//! Parses one row of a customer list. The result holds only validated values, never a cell's raw text.

use std::sync::Arc;

use ipnet::IpNet;

use super::cells;
use super::columns::Columns;
use super::list::{Delegation, Host};
use crate::config::list::{Column, ListSettings};
use crate::dns::reverse::{classless_name, is_reverse, zones_of};
use crate::dns::{Name, NameRef, Span};
use crate::files::sheet::Record;
use crate::files::{Place, Problem};
use crate::synth::pool::SitePool;

/// The kind of a warning, as a plural noun phrase for the summary line, and its text.
pub type Warning = (&'static str, String);

/// A row can have hosts and a delegation, or a pool, or nothing.
#[derive(Default)]
pub struct Row {
    pub hosts: Vec<Host>,
    pub pool: Option<Arc<SitePool>>,
    pub delegation: Option<Delegation>,
    /// Warnings about values that are valid, but unlikely to be meant.
    pub warnings: Vec<Warning>,
}

/// One row of a table, and how it is to be read.
#[derive(Clone, Copy)]
pub struct Cells<'r> {
    pub record: &'r Record,
    pub line: u32,
    pub columns: &'r Columns,
    pub settings: &'r ListSettings,
}

impl Cells<'_> {
    pub fn get(&self, column: Column) -> Option<&str> {
        self.columns.cell(self.record, column)
    }

    pub fn read(&self, place: &Place) -> Result<Row, Problem> {
        let mut row = Row::default();
        let pool = self.fill(&mut row).map_err(|cause| place.error(cause))?;
        if let Some((span, template)) = pool {
            let pool = SitePool::listed(span, &template, place, self.settings.ttl)?;
            let (domain, varying_labels) = pool.domain();
            let parent = if varying_labels > 0 { Some(domain.view()) } else { domain.view().parent() };
            row.pool =
                Some(if self.allows_forward_below(parent) { pool } else { pool.reverse_only() }.into());
        }
        Ok(row)
    }

    /// Returns the addresses and the template of the row's pool, if it has one.
    fn fill(&self, row: &mut Row) -> Result<Option<(Span, String)>, String> {
        if let Some(extra) = self.record.cells().skip(self.columns.width).find(|cell| !cell.is_empty()) {
            return Err(format!(
                "{extra:?} is beyond the last heading; put quotes around a cell that holds the separator"
            ));
        }
        let (mut addresses, second) =
            (Vec::new(), self.columns.second_address.map(|place| self.record.cell(place)));
        for text in self.get(Column::Address).into_iter().chain(second.filter(|text| !text.is_empty())) {
            cells::addresses(text, &mut addresses).map_err(blame_column(Column::Address))?;
        }
        row.delegation = self.delegation(&mut row.warnings)?;
        if self.get(Column::Classless).is_some()
            && row.delegation.as_ref().is_none_or(|row| row.classless.is_none())
        {
            let cause =
                "`classless` is read only where it names the zone of a delegated IPv4 prefix longer than /24";
            row.warnings.push(("`classless` cells that are not read", cause.into()));
        }
        // In a row that has an address, the prefix only names that address's network, so it is ignored.
        let prefix = self.prefix().filter(|_| addresses.is_empty()).transpose()?;
        let Some(text) = self.get(Column::Name) else { return Ok(None) };
        let name = cells::completed(text, self.settings.domain.as_ref());
        if name.starts_with("*.") {
            let cause =
                format!("{text:?} is a wildcard, which cannot be a host's name, so the row gives no name");
            row.warnings.push(("wildcard names", cause));
            return Ok(None);
        }
        if !addresses.is_empty() {
            let name = cells::host_name(&name).map_err(blame_column(Column::Name))?;
            self.add_hosts(&addresses, &name, row);
            return Ok(None);
        }
        let span = match (prefix, self.range()) {
            (Some(_), _) if row.delegation.is_some() => {
                return Err("a prefix can have a name or name servers, not both; empty one of the two".into());
            }
            (Some(prefix), Some(Ok(range))) if range != prefix.into() => {
                let cause = format!(
                    "the name is for all of {prefix}, since a range is read only in a row with no prefix"
                );
                row.warnings.push(("ranges beside a prefix", cause));
                prefix.into()
            }
            (Some(prefix), _) => prefix.into(),
            (None, Some(range)) => range?,
            (None, None) => return Err(format!("the name {text:?} has no address or prefix")),
        };
        cells::check_template(&name).map_err(blame_column(Column::Name))?;
        row.warnings.extend(name_warning(&name));
        Ok(Some((span, name.into_owned())))
    }

    fn add_hosts(&self, addresses: &[IpNet], name: &Name, row: &mut Row) {
        let (line, has_forward) = (self.line, self.allows_forward_below(name.view().parent()));
        if name.view().labels().nth(1).is_none() || is_reverse(name.view()) {
            row.warnings.extend(name_warning(&name.view().bare()));
        }
        if name.view().labels().next() == Some(b"bad_address") {
            let cause = "BAD_ADDRESS is how Windows DHCP marks a declined address, but the row is served; pick the rows with `only`";
            row.warnings.push(("declined addresses", cause.into()));
        }
        for address in addresses {
            if *address == address.trunc() && address.prefix_len() + 1 < address.max_prefix_len() {
                let cause = format!(
                    "{address} is read as the one address {}; a whole network goes in the column `prefix`",
                    address.addr()
                );
                row.warnings.push(("networks in the column of addresses", cause));
            }
            row.hosts.push(Host { address: address.addr(), name: name.wire().into(), has_forward, line });
        }
    }

    fn prefix(&self) -> Option<Result<IpNet, String>> {
        Some(
            cells::prefix(self.get(Column::Prefix)?, self.get(Column::Mask))
                .map_err(blame_column(Column::Prefix)),
        )
    }

    fn range(&self) -> Option<Result<Span, String>> {
        let range = match (self.get(Column::Range), self.get(Column::Start), self.get(Column::End)) {
            (Some(range), ..) => range.parse(),
            (None, Some(start), Some(end)) => cells::range(start, end),
            (None, None, None) => return None,
            (None, ..) => Err("a range needs both its start and its end".into()),
        };
        Some(range.map_err(blame_column(Column::Range)))
    }

    /// The addresses that a row is about. This is a best effort, and works even on many bad rows.
    pub fn span(&self) -> Option<Span> {
        let mut found = Vec::new();
        let _ = cells::addresses(self.columns.location(self.record)?, &mut found);
        match (self.get(Column::Address).is_some(), self.prefix()) {
            (true, _) => Some(found.first()?.addr().into()),
            (false, Some(prefix)) => prefix.ok().or(found.first().copied()).map(Span::from),
            (false, None) => self.range()?.ok(),
        }
    }

    fn delegation(&self, warnings: &mut Vec<Warning>) -> Result<Option<Delegation>, String> {
        let (servers, ds) = (self.get(Column::Servers), self.get(Column::Ds));
        if servers.or(ds).is_none() {
            return Ok(None);
        }
        let whole_range =
            || self.range()?.ok().filter(|range| range.contains(range.hull())).map(|range| Ok(range.hull()));
        let prefix = self.prefix().or_else(whole_range);
        let prefix =
            prefix.ok_or("a delegation needs a prefix; write one address or a range as a prefix")??;
        let servers = cells::servers(servers.unwrap_or_default(), self.settings.domain.as_ref());
        let servers = servers.map_err(blame_column(Column::Servers))?;
        let lone_label = servers.iter().find(|server| server.view().labels().nth(1).is_none());
        warnings.extend(lone_label.and_then(|server| name_warning(&server.view().bare())));
        if ds.is_some()
            && classless_name(prefix).is_none()
            && let zones @ [first, _, ..] = &zones_of(prefix)[..]
        {
            return Err(format!(
                "ds: {prefix} is {} zones, and each has a DS of its own; give each a row, starting with {first}",
                zones.len()
            ));
        }
        let classless = self.get(Column::Classless).map(|text| cells::classless(text, prefix));
        let classless = classless.transpose().map_err(blame_column(Column::Classless))?.flatten();
        Ok(Some(Delegation {
            prefix,
            servers: servers.iter().flat_map(Name::wire).copied().collect(),
            ds: ds.map(cells::ds_data).transpose().map_err(blame_column(Column::Ds))?.map(Into::into),
            has_cut: classless.is_none_or(|zone| {
                is_reverse(zone.view()) || self.allows_forward_below(zone.view().parent())
            }),
            classless: classless.map(|zone| zone.wire().into()),
            line: self.line,
        }))
    }

    fn allows_forward_below(&self, parent: Option<NameRef<'_>>) -> bool {
        let holds = |domain: &Name| parent.is_some_and(|parent| parent.is_within(domain.view()));
        self.settings.forward.as_ref().is_none_or(|domains| domains.iter().any(holds))
    }
}

fn blame_column(column: Column) -> impl Fn(String) -> String {
    move |cause| format!("{}: {cause}", column.key())
}

/// `text` is a host's name or a template.
fn name_warning(text: &str) -> Option<Warning> {
    let name = text.trim_end_matches('.').to_ascii_lowercase();
    if !name.contains('.') {
        return Some((
            "names with no domain",
            format!("the name {name}. has no domain; set `domain` to complete such names"),
        ));
    }
    (name.ends_with(".in-addr.arpa") || name.ends_with(".ip6.arpa")).then(|| {
        let cause = format!(
            "the PTR record points at {name}., which is a reverse name; if the host's name is in another column, \
             say so with `columns = {{ name = \"…\" }}`"
        );
        ("names that are reverse names", cause)
    })
}
