//! `nibbled hash`.

use std::collections::HashMap;

use ipnet::Ipv6Net;

use super::outcome::{Failure, Outcome, failure, settle};
use crate::config::schemes::parse_ipv6_prefix;
use crate::files::{Place, Problem, Problems, text};
use crate::synth::hash;

const MAX_INPUT: u64 = 1 << 30;

/// Print the IPv6 address that each name hashes to; needs no configuration
///
/// Prints one address per line. If two names get the same address, that is reported and the exit status is 1.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled hash laptop printer --prefix 2001:db8::/64\n  \
    nibbled hash --prefix 2001:db8::/64 --dname hash.example.net")]
pub struct Hash {
    /// The names to hash: the part of a host name before HEX.LENGTH.domain [default: read one name per line from
    /// standard input]
    #[arg(value_name = "NAME")]
    names: Vec<String>,

    /// The IPv6 prefix of the addresses
    #[arg(long, value_parser = parse_ipv6_prefix)]
    prefix: Ipv6Net,

    /// Instead of addresses, print the DNAME target for the prefix under this [[hash]] domain
    #[arg(long, value_name = "DOMAIN", conflicts_with = "names")]
    dname: Option<String>,
}

impl Hash {
    pub(super) fn run(self) -> Outcome {
        if let Some(domain) = &self.dname {
            return say!("{}", hash::dname_target(self.prefix, domain).map_err(failure)?);
        }
        let input;
        let names: Vec<(Option<Place>, &str)> = if self.names.is_empty() {
            input = String::from_utf8_lossy(&text::read_from(std::io::stdin(), MAX_INPUT)?).into_owned();
            let file = Place::file("standard input");
            let lines = (1..).zip(input.lines().map(str::trim)).filter(|(_, name)| !name.is_empty());
            lines.map(|(line, name)| (Some(file.at(line)), name)).collect()
        } else {
            self.names.iter().map(|name| (None, name.as_str())).collect()
        };
        let problem =
            |place: &Option<Place>, cause: String| Problem { place: place.clone(), ..Problem::new(cause) };
        // Nothing is printed unless every name is good, so that line N of the output is for name N.
        let mut problems = Problems::default();
        let hashed = |(place, name): &(_, &str)| {
            hash::address(name, self.prefix).map_err(|e| problem(place, e.to_string()))
        };
        let addresses = names.iter().filter_map(|entry| problems.keep(hashed(entry))).collect();
        let addresses: Vec<_> = settle(Some(addresses), &problems)?;

        let (mut owners, mut has_collision) = (HashMap::new(), false);
        for ((place, name), address) in names.iter().zip(addresses) {
            say!("{address}")?;
            let first = *owners.entry(address).or_insert(*name);
            if !first.trim_end_matches('.').eq_ignore_ascii_case(name.trim_end_matches('.')) {
                tell!(
                    "{}",
                    problem(
                        place,
                        format!("collision: {first} and {name} both get {address}; add a label to one")
                    )
                );
                has_collision = true;
            }
        }
        if has_collision { Err(Failure::Told) } else { Ok(()) }
    }
}
