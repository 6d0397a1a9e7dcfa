//! The addresses that get zones and names.

use ipnet::IpNet;

use crate::dns::{Name, Span};
use crate::files::Problem;
use crate::synth::pool;

pub struct Addresses {
    pub prefix: Vec<IpNet>,
    /// If there are any ranges, only their addresses get names.
    pub range: Vec<Span>,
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

    /// Checks the ranges and the template. `flag` is the option to blame for a bad template. Returns the domain that
    /// needs a zone for the forward records, if the template makes any.
    pub fn forward_domain(&self, template: &str, flag: &str) -> Result<Option<Name>, Problem> {
        let pools: Vec<_> = self.prefixes().into_iter().flat_map(|prefix| self.pools_in(prefix)).collect();
        if let Some(range) = self.range.iter().find(|range| !pools.contains(range)) {
            return Err(Problem::new(format_args!("--range: {range} is not inside one --prefix")));
        }
        let domain = |span| {
            pool::forward_domain(template, span)
                .map_err(|cause| Problem::new(format_args!("{flag}: {cause}")))
        };
        let domains = pools.into_iter().map(domain).collect::<Result<Vec<_>, _>>()?;
        Ok(domains.into_iter().flatten().min_by_key(|domain| domain.wire().len()))
    }
}
