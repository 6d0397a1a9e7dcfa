//! Which column of a customer list is which.

use crate::files::sheet::Sheet;
use crate::files::{Place, Problems};

/// The headings of each column, without blanks or marks. Those in an earlier group are more telling:
/// beside `IP Address`, a plain `address` is likely a street.
type Headings = &'static [&'static [&'static str]];

const ADDRESS: Headings = &[&["ipaddress"], &["address"], &["ipaddr", "ip"]];
const PREFIX: Headings = &[&["prefix"], &["subnet"], &["network"]];
const NAME: Headings = &[&["dnsname"], &["hostname"], &["name"], &["fqdn"]];
const SERVERS: Headings = &[&["ns"], &["nameservers"]];
const DS: Headings = &[&["ds"]];

pub struct Columns {
    pub address: Option<usize>,
    pub prefix: Option<usize>,
    pub name: Option<usize>,
    pub servers: Option<usize>,
    pub ds: Option<usize>,
    /// How many cells the header has.
    pub width: usize,
}

/// The columns with one of these headings, and the group of each.
fn matching(header: &Sheet<'_>, headings: Headings) -> Vec<(usize, usize)> {
    let group = |cell: &str| {
        let letters = || cell.chars().filter(|c| !" _-#".contains(*c)).map(|c| c.to_ascii_lowercase());
        headings.iter().position(|group| group.iter().any(|heading| heading.chars().eq(letters())))
    };
    header.cells().enumerate().filter_map(|(column, cell)| Some((group(cell)?, column))).collect()
}

pub fn is_header(row: &Sheet<'_>) -> bool {
    let has = |headings| !matching(row, headings).is_empty();
    (has(ADDRESS) || has(PREFIX)) && (has(NAME) || has(SERVERS))
}

impl Columns {
    pub fn new(header: &Sheet<'_>, place: &Place, problems: &mut Problems) -> Self {
        let mut find = |headings| {
            let mut found = matching(header, headings);
            found.sort_unstable();
            if let [(group, first), (next_group, second), ..] = found[..] {
                let (first, second) = (header.cell(first), header.cell(second));
                problems.push(match group == next_group {
                    true => place.error(format_args!("the columns {first:?} and {second:?} mean the same; rename one")),
                    false => place.warning(format_args!(
                        "the column {first:?} is read, and {second:?} is not; rename the one that is not meant"
                    )),
                });
            }
            found.first().map(|(_, column)| *column)
        };
        let [address, prefix, name, servers, ds] = [ADDRESS, PREFIX, NAME, SERVERS, DS].map(&mut find);
        Self { address, prefix, name, servers, ds, width: header.cells().count() }
    }
}
