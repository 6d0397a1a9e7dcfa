//! The options that say which addresses get zones and names.

use ipnet::IpNet;

use crate::cli::outcome::{Outcome, failure};
use crate::dns::reverse::parse_prefix;
use crate::dns::{Name, Span};
use crate::synth::pool;

#[derive(clap::Args)]
pub struct Addresses {
    /// Prefixes whose addresses get names, IPv6 or IPv4
    #[arg(long, required = true, num_args = 1.., value_parser = parse_prefix)]
    prefix: Vec<IpNet>,

    /// Name only these addresses of the prefixes, as for a DHCP range
    #[arg(long, num_args = 1.., value_name = "FIRST-LAST", value_parser = Span::parse_range)]
    range: Vec<Span>,
}

impl Addresses {
    /// The prefixes in order, without those inside another.
    pub fn prefixes(&self) -> Vec<IpNet> {
        let mut prefixes = self.prefix.clone();
        prefixes.sort();
        prefixes.dedup_by(|later, earlier| earlier.contains(&*later));
        prefixes
    }

    pub fn has_ranges(&self) -> bool {
        !self.range.is_empty()
    }

    /// The pools that one of the prefixes gets.
    pub fn pools_in(&self, prefix: IpNet) -> Vec<Span> {
        let whole = Span::from(prefix);
        match self.range.is_empty() {
            true => vec![whole],
            false => self.range.iter().copied().filter(|range| whole.contains(*range)).collect(),
        }
    }

    /// Checks the ranges and the template, which `flag` gave. Returns the domain that needs a zone for the
    /// template's forward records, if it has any.
    pub fn forward_domain(&self, template: &str, flag: &str) -> Outcome<Option<Name>> {
        let pools: Vec<_> = self.prefixes().into_iter().flat_map(|prefix| self.pools_in(prefix)).collect();
        if let Some(range) = self.range.iter().find(|range| !pools.contains(range)) {
            return Err(failure(format_args!("--range: {range} is not inside one --prefix")));
        }
        let domain = |span| {
            pool::forward_domain(template, span).map_err(|cause| failure(format_args!("{flag}: {cause}")))
        };
        let domains = pools.into_iter().map(domain).collect::<Outcome<Vec<_>>>()?;
        Ok(domains.into_iter().flatten().min_by_key(|domain| domain.wire().len()))
    }
}
