//! The `[[client]]` tables: who may make live changes, and where.

use std::net::IpAddr;
use std::path::PathBuf;

use ipnet::{IpNet, Ipv4Net};

use super::classless::Classless;
use super::node::parse_name;
use super::table::{Located, Parsed, Table, boolean, number, text, values};
use crate::dns::reverse::{
    ZoneName, classless_span, is_reverse, name_in_classless, name_of, parse_domain, prefix_of, zones_of,
};
use crate::dns::text::decimal_octet;
use crate::dns::{Name, NameRef, Span, Time};
use crate::files::Place;

pub const DEFAULT_MAX_RECORDS: u32 = 1_000_000;
const DEFAULT_MAX_RATE: u32 = 5000;

#[derive(Debug)]
pub struct ClientConfig {
    /// In lower case.
    pub name: String,
    pub place: Place,
    pub tsig: Option<Located<Name>>,
    pub token_file: Option<Located<PathBuf>>,
    pub allow: Allow,
    pub read_only: bool,
    pub max_records: u32,
    /// HTTP requests a second.
    pub max_rate: u32,
    /// The client cannot see history from before this time.
    pub history_from: Time,
}

impl ClientConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let name = table.required("name", text(parse_client_name));
        let tsig = table.located("tsig", text(parse_domain));
        let token_file = table.located("token_file", table.path());
        table.demand("allow");
        let allow = table.filled_list("allow", text(parse_allowed));
        let read_only = table.optional("read_only", boolean).unwrap_or(false);
        let max_records = table.optional("max_records", number(0..=u32::MAX)).unwrap_or(DEFAULT_MAX_RECORDS);
        let max_rate = table.optional("max_rate", number(1..=1_000_000)).unwrap_or(DEFAULT_MAX_RATE);
        let history_from = table.optional("history_from", text(parse_moment)).unwrap_or_default();
        if !table.has("tsig") && !table.has("token_file") {
            table.problems.push(table.place.error("[[client]] needs the key `tsig` or `token_file`"));
        }
        let (name, allow) = (name?, Allow::new(values(allow?)));
        Some(Self {
            name: name.value,
            place: name.place,
            tsig,
            token_file,
            allow,
            read_only,
            max_records,
            max_rate,
            history_from,
        })
    }

    /// A client that has no `[[client]]` table, and may change everything.
    pub fn unrestricted(name: String) -> Self {
        Self {
            place: Place::file(&name),
            name,
            tsig: None,
            token_file: None,
            allow: Allow::new([ZoneName::Domain(Name::ROOT.into())]),
            read_only: false,
            max_records: u32::MAX,
            max_rate: u32::MAX,
            history_from: Time::EPOCH,
        }
    }
}

fn parse_moment(text: &str) -> Parsed<Time> {
    let moment =
        humantime::parse_rfc3339(text).or_else(|_| humantime::parse_rfc3339(&format!("{text}T00:00:00Z")));
    moment.map(Time::from).map_err(|_| {
        format!("{text:?} is not a day such as \"2026-03-01\", or a time such as \"2026-03-01T12:00:00Z\"")
    })
}

/// The name is restricted because it is used in file names, in the name of the client's TSIG key, and in the history.
pub fn parse_client_name(text: &str) -> Parsed<String> {
    parse_name(text).map_err(|_| {
        format!("{text:?} is not a name such as billing, of up to 63 letters, digits, dashes and dots")
    })
}

/// An address, a prefix or a domain.
pub fn parse_allowed(text: &str) -> Parsed<ZoneName> {
    match text.parse::<IpAddr>() {
        Ok(address) => Ok(ZoneName::Prefix(address.into())),
        Err(_) if text.bytes().all(|byte| b"0123456789.-".contains(&byte)) && text != "." => {
            Err(format!("{text:?} is not an address, a prefix or a domain"))
        }
        Err(_) if text.split('.').any(|label| label == "*") => {
            Err(format!("{text:?} has a `*`; name the domain alone, which includes all names below it"))
        }
        Err(_) => text.parse(),
    }
}

/// A set of names: those at and below some domains, and the reverse names of some prefixes.
#[derive(Debug, Default)]
pub struct Allow {
    domains: Vec<Name>,
    /// Adjacent prefixes are merged, so that the two halves of a prefix allow the whole.
    prefixes: Vec<IpNet>,
}

impl Allow {
    pub fn new(parts: impl IntoIterator<Item = ZoneName>) -> Self {
        let mut allow = Self::default();
        for part in parts {
            match part {
                ZoneName::Domain(domain) => allow.domains.push(*domain),
                ZoneName::Prefix(prefix) => allow.prefixes.push(prefix),
            }
        }
        Self { prefixes: IpNet::aggregate(&allow.prefixes), ..allow }
    }

    /// Whether the set includes `name`. If it does, it also includes every name below `name`.
    pub fn holds(&self, name: NameRef<'_>, classless: &Classless) -> bool {
        let has_prefix = |prefix: &IpNet| self.prefixes.iter().any(|own| own.contains(prefix));
        let has_addresses = || {
            let nearest = name.ancestors().find_map(|above| addresses_of(above, classless));
            nearest.is_some_and(|span| span.prefixes().iter().all(has_prefix))
        };
        self.domains.iter().any(|domain| name.is_within(domain.view()))
            || !self.prefixes.is_empty() && has_addresses()
    }

    /// Whether the set includes the PTR record of every address in `prefix`.
    pub fn holds_prefix(&self, prefix: IpNet, classless: &Classless) -> bool {
        let holds = |name: Name| self.holds(name.view(), classless);
        zones_of(prefix).into_iter().all(|part| match part.prefix_len() == part.max_prefix_len() {
            true => classless.pointer_owners(part.addr()).any(holds),
            false => holds(name_of(part)),
        })
    }

    /// Whether the set includes `name`, or any name below it.
    pub fn reaches(&self, name: NameRef<'_>, classless: &Classless) -> bool {
        let is_below = |other: &Name| other.view().is_within(name);
        let own_span = addresses_of(name, classless);
        let reaches_by = |prefix: &IpNet| {
            is_below(&name_of(*prefix))
                || own_span.is_some_and(|span| span.overlaps((*prefix).into()))
                || classless.overlapping((*prefix).into()).any(|zone| is_below(&zone.apex))
        };
        self.holds(name, classless)
            || self.domains.iter().any(is_below)
            || self.prefixes.iter().any(reaches_by)
    }

    pub fn prefixes(&self) -> &[IpNet] {
        &self.prefixes
    }

    pub fn domains(&self) -> &[Name] {
        &self.domains
    }
}

/// The addresses that a name stands for, as a reverse name, an RFC 2317 zone, or an address in such a zone.
pub fn addresses_of(name: NameRef<'_>, classless: &Classless) -> Option<Span> {
    // Several pools can share one zone. The zone then covers everything from their first address to their last.
    let of_zone = |apex: NameRef<'_>| {
        let spans = || classless.all().iter().filter(|zone| zone.apex.view() == apex).map(|zone| zone.span);
        let served = || Span::new(spans().map(Span::first).min()?, spans().map(Span::last).max()?);
        classless_span(apex).or_else(served)
    };
    let in_zone = || {
        let (label, parent) = name.split()?;
        let (octet, zone) = (decimal_octet(label)?, of_zone(parent)?);
        let IpAddr::V4(first) = zone.first() else { return None };
        let [a, b, c, _] = first.octets();
        let address = IpAddr::from([a, b, c, octet]);
        (zone.contains(address) && name_in_classless(parent, address)?.view() == name).then(|| address.into())
    };
    match prefix_of(name) {
        // Some parents name an RFC 2317 zone after its first address.
        Some(IpNet::V4(one)) if one.prefix_len() == 32 => {
            let mut blocks = classless.overlapping(IpNet::V4(Ipv4Net::new_assert(one.addr(), 24)).into());
            blocks
                .any(|block| block.apex.view() == name)
                .then(|| of_zone(name))
                .flatten()
                .or(Some(IpNet::V4(one).into()))
        }
        Some(prefix) => Some(prefix.into()),
        // RFC 2317 §5.2: the PTR records can also be in a forward zone. The other names of such a
        // zone are not addresses.
        None => in_zone().or_else(|| is_reverse(name).then(|| of_zone(name)).flatten()),
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::testing::name;

    #[rstest]
    #[case("192.0.2.128/29", "130.2.0.192.in-addr.arpa", true)]
    #[case("192.0.2.128/29", "x.130.2.0.192.in-addr.arpa", true)]
    #[case("192.0.2.128/29", "136.2.0.192.in-addr.arpa", false)]
    #[case("192.0.2.128/29", "0130.2.0.192.in-addr.arpa", false)]
    #[case("192.0.2.128/29", "*.2.0.192.in-addr.arpa", false)]
    #[case("192.0.2.128/29", "2.0.192.in-addr.arpa", false)]
    #[case("192.0.2.128/29", "128-135.2.0.192.in-addr.arpa", true)]
    #[case("192.0.2.128/29", "128/28.2.0.192.in-addr.arpa", false)]
    #[case("192.0.2.128/29", "130.128/25.2.0.192.in-addr.arpa", true)]
    #[case("192.0.2.128/29", "140.128/25.2.0.192.in-addr.arpa", false)]
    #[case("192.0.2.128/29", "130.0/25.2.0.192.in-addr.arpa", false)]
    #[case("192.0.2.7", "7.2.0.192.in-addr.arpa", true)]
    #[case("192.0.2.0/25 192.0.2.128/25", "2.0.192.in-addr.arpa", true)]
    #[case("2001:db8:40::/46", "3.4.0.0.8.b.d.0.1.0.0.2.ip6.arpa", true)]
    #[case("2001:db8:40::/46", "4.4.0.0.8.b.d.0.1.0.0.2.ip6.arpa", false)]
    #[case("2001:db8:40::/46", "4.0.0.8.b.d.0.1.0.0.2.ip6.arpa", false)]
    #[case("::/0", "2.0.192.in-addr.arpa", false)]
    #[case("user.example.net", "a.b.USER.example.net", true)]
    #[case("user.example.net", "xuser.example.net", false)]
    #[case(".", "example.org", true)]
    fn allow_holds_only_the_names_inside_it(#[case] allow: &str, #[case] asked: &str, #[case] is_held: bool) {
        let allow = Allow::new(allow.split(' ').map(|part| parse_allowed(part).unwrap()));
        assert_eq!(allow.holds(name(asked).view(), &Classless::default()), is_held);
    }
}
