//! Which column of a customer list is which.

use crate::files::sheet::Sheet;
use crate::files::{Place, Problems};

/// The headings of each column, without blanks or marks. Those in an earlier group are more telling:
/// beside `IP Address`, a plain `address` is likely a street.
type Headings = &'static [&'static [&'static str]];

const ADDRESS: Headings = &[&["ipaddress"], &["address"], &["ipaddr", "ip"]];
const PREFIX: Headings = &[&["prefix"], &["subnet"], &["network"]];
const NAME: Headings = &[&["dnsname"], &["hostname"], &["fqdn"], &["name"]];
const SERVERS: Headings = &[&["ns"], &["nameservers", "nameserver"]];
const DS: Headings = &[&["ds"]];

#[derive(PartialEq, Eq)]
pub struct Columns {
    pub address: Option<usize>,
    pub prefix: Option<usize>,
    pub name: Option<usize>,
    pub servers: Option<usize>,
    pub ds: Option<usize>,
    /// How many cells the header has.
    pub width: usize,
}

fn letters(heading: &str) -> impl Iterator<Item = char> {
    heading.chars().filter(|c| !" _-#".contains(*c)).map(|c| c.to_ascii_lowercase())
}

/// The columns with one of these headings, and the group of each.
fn matching(header: &Sheet<'_>, headings: Headings) -> Vec<(usize, usize)> {
    let group = |cell: &str| {
        headings.iter().position(|group| group.iter().any(|heading| heading.chars().eq(letters(cell))))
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
        let is_numbered_server = |cell: &&str| {
            let letters: String = letters(cell).collect();
            let stem = letters.trim_end_matches(|c: char| c.is_ascii_digit());
            stem != letters && SERVERS.concat().contains(&stem)
        };
        problems.extend(header.cells().find(is_numbered_server).map(|cell| {
            place.warning(format_args!(
                "the column {cell:?} is not read; put all name servers in one column, `ns`"
            ))
        }));
        Self { address, prefix, name, servers, ds, width: header.cells().count() }
    }

    /// Whether a row that cannot be read is a comment, or this header again as in joined exports.
    pub fn excuses(&self, row: &Sheet<'_>) -> bool {
        let is_comment =
            row.cell(0).starts_with('#') && [self.address, self.prefix, self.name].contains(&Some(0));
        let is_same_header =
            || is_header(row) && Self::new(row, &Place::file(""), &mut Problems::default()) == *self;
        !row.has_swallowed_rows() && (is_comment || is_same_header())
    }
}
