//! Which column of a customer list is which.

use crate::config::list::{Column, ListSettings};
use crate::files::sheet::{Record, Sheet};

/// Groups of headings, in the form that [`normalise_heading`] gives. An earlier group is a better match: in a table
/// that has `IP Address`, a plain `address` column probably holds a street address.
type Headings = &'static [&'static [&'static str]];

/// These headings are used only in a table with no `address` or `prefix` column. A row can have both families.
const IPV4_ADDRESSES: Headings =
    &[&["ipv4address", "ipv4addresses", "clientipaddress"], &["ipaddresses", "addresses", "ipv4"]];
const IPV6_ADDRESSES: Headings = &[&["ipv6address", "ipv6addresses", "clientipv6address"], &["ipv6"]];
/// The most headings that a message shows.
const SHOWN: usize = 30;

fn headings(column: Column) -> Headings {
    match column {
        Column::Address => &[&["ipaddress"], &["address"], &["ipaddr", "ip"]],
        Column::Prefix => &[&["prefix"], &["subnet"], &["network"]],
        Column::Mask => &[&["prefixlength", "prefixlen"], &["mask", "netmask", "subnetmask", "cidr"]],
        Column::Range => &[&["iprange", "addressrange"], &["range"]],
        Column::Start => {
            &[&["startaddress", "startipaddress", "startip", "startrange", "rangestart"], &["start", "first"]]
        }
        Column::End => &[&["endaddress", "endipaddress", "endip", "endrange", "rangeend"], &["end", "last"]],
        Column::Name => &[&["dnsname"], &["hostname"], &["fqdn"], &["name"], &["dname"]],
        Column::Servers => &[&["ns"], &["nameservers", "nameserver"]],
        Column::Ds => &[&["ds"]],
        Column::Classless => &[&["classless"]],
    }
}

/// A heading in lower case, without spaces or the characters `_-#*`.
pub fn normalise_heading(heading: &str) -> String {
    heading.chars().filter(|c| !" _-#*".contains(*c)).flat_map(char::to_lowercase).collect()
}

/// The column with a heading that the operator has named.
pub fn position(header: &Sheet<'_>, heading: &str) -> Option<usize> {
    let (exact, loose) = (heading.to_lowercase(), normalise_heading(heading));
    let by_normalised =
        || header.cells().position(|cell| !loose.is_empty() && normalise_heading(cell) == loose);
    header.cells().position(|cell| cell.to_lowercase() == exact).or_else(by_normalised)
}

/// Headings as a message shows them.
pub fn quoted<'h>(headings: impl Iterator<Item = &'h str>) -> String {
    let mut headings = headings.map(|heading| format!("{:?}", heading.chars().take(40).collect::<String>()));
    let shown = headings.by_ref().take(SHOWN).collect::<Vec<_>>().join(", ");
    match headings.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// Where a table has each of its columns.
pub struct Columns {
    places: [Option<usize>; Column::ALL.len()],
    /// The column of IPv6 addresses, where each family has its own.
    pub second_address: Option<usize>,
    /// How many cells the header has.
    pub width: usize,
    /// Warnings about columns that were not chosen.
    pub warnings: Vec<String>,
    /// An error, if two columns match equally well.
    pub fault: Option<String>,
}

impl Columns {
    /// `None` if the row is not a header.
    pub fn find(header: &Sheet<'_>, settings: &ListSettings) -> Option<Self> {
        let (places, warnings, width) = (Default::default(), Vec::new(), header.cells().count());
        let mut columns = Self { places, second_address: None, width, warnings, fault: None };
        let mut free: Vec<_> = header.cells().map(normalise_heading).collect();
        for (column, heading) in &settings.columns {
            columns.places[*column as usize] = position(header, heading);
            free.get_mut(columns.get(*column).unwrap_or(width)).map(String::clear);
        }
        for (_, column) in Column::ALL {
            if columns.get(column).is_none() {
                columns.choose(column, &matching(header, &free, headings(column)), header);
            }
        }
        let [ipv4, ipv6] = [IPV4_ADDRESSES, IPV6_ADDRESSES]
            .map(|headings| Some(matching(header, &free, headings).first()?.1));
        if columns.has(Column::Address) || columns.has(Column::Prefix) {
            let plain = [&IPV4_ADDRESSES[..1], &IPV6_ADDRESSES[..1]]
                .into_iter()
                .flat_map(|headings| matching(header, &free, headings));
            columns.warnings.extend(plain.map(|(_, unread)| {
                let heading = header.cell(unread);
                format!(
                    "the column {heading:?} is not read; to read it, set `columns = {{ address = {heading:?} }}` \
                     in this [[customers]] table, or in a second one for the same file"
                )
            }));
        } else {
            (columns.places[Column::Address as usize], columns.second_address) =
                (ipv4.or(ipv6), ipv4.and(ipv6));
        }
        let is_numbered_server = |heading: &String| {
            let stem = heading.trim_end_matches(|c: char| c.is_ascii_digit());
            stem != heading && headings(Column::Servers).concat().contains(&stem)
        };
        columns.warnings.extend(free.iter().position(is_numbered_server).map(|unread| {
            format!(
                "the column {:?} is not read; put all name servers in one column, `ns`",
                header.cell(unread)
            )
        }));
        let has_addresses =
            [Column::Address, Column::Prefix, Column::Range].into_iter().any(|column| columns.has(column))
                || columns.has(Column::Start) && columns.has(Column::End);
        (has_addresses && (columns.has(Column::Name) || columns.has(Column::Servers))).then_some(columns)
    }

    /// Picks the best match among the columns in `found`, and reports it if there is a second match.
    fn choose(&mut self, column: Column, found: &[(usize, usize)], header: &Sheet<'_>) {
        self.places[column as usize] = found.first().map(|(_, place)| *place);
        // The other columns are read only where a row needs them.
        let is_always_read =
            matches!(column, Column::Address | Column::Prefix | Column::Name | Column::Servers | Column::Ds);
        let (&[(group, first), (next_group, second), ..], true) = (found, is_always_read) else { return };
        let (first, second, key) = (header.cell(first), header.cell(second), column.key());
        let advice = format!("say which is meant with `columns = {{ {key} = \"…\" }}`");
        if group == next_group {
            self.fault.get_or_insert(format!("the columns {first:?} and {second:?} mean the same; {advice}"));
        } else {
            self.warnings.push(format!("the column {first:?} is read, and {second:?} is not; {advice}"));
        }
    }

    pub fn get(&self, column: Column) -> Option<usize> {
        self.places[column as usize]
    }

    pub fn has(&self, column: Column) -> bool {
        self.get(column).is_some()
    }

    pub fn is_read(&self, place: usize) -> bool {
        self.places.contains(&Some(place)) || self.second_address == Some(place)
    }

    /// `None` if the cell is empty, or the table has no such column.
    pub fn cell<'r>(&self, row: &'r Record, column: Column) -> Option<&'r str> {
        Some(row.cell(self.get(column)?)).filter(|cell| !cell.is_empty())
    }

    /// The cell that says which addresses the row is about.
    pub fn location<'r>(&self, row: &'r Record) -> Option<&'r str> {
        let places = [self.get(Column::Address), self.second_address];
        let others = [Column::Prefix, Column::Range, Column::Start].map(|column| self.get(column));
        places.into_iter().chain(others).flatten().map(|place| row.cell(place)).find(|cell| !cell.is_empty())
    }
}

/// The group and the column index of each of `cells` that matches `headings`, best match first. A heading that is
/// marked with `*` in `header` ranks after every unmarked one.
fn matching(header: &Sheet<'_>, cells: &[String], headings: Headings) -> Vec<(usize, usize)> {
    let group = |place: usize| {
        let group = headings.iter().position(|group| group.contains(&cells[place].as_str()))?;
        Some((group + if header.cell(place).contains('*') { headings.len() } else { 0 }, place))
    };
    let mut found: Vec<_> = (0..cells.len()).filter_map(group).collect();
    found.sort_unstable();
    found
}
