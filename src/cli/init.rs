//! `nibbled init`.

use std::path::{Path, PathBuf};

use super::access::PACKAGE_FOLDER;
use super::allocation::{self, Addresses, Allocation, KEYS, Servers, Setup, Undo, host_name, template};
use super::outcome::{Outcome, failure};
use crate::dns::Name;
use crate::dns::reverse::{ZoneName, classless_zone};
use crate::files::atomic::{self, Access};

/// Write a configuration, zone files and keys for a real deployment
///
/// Prints the NS and DS records to give each parent. Overwrites nothing.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled init /etc/nibbled --prefix 2001:db8::/29 192.0.2.0/26 \\\n    \
    --domain user.example.net --ns ns1.example.net ns2.example.net\n  \
    nibbled init site --prefix 192.0.2.0/23 --domain dyn.example.net \\\n    \
    --name '{4}.{3}.{2}.{1}.dyn.example.net' --ns ns1.example.net\n  \
    nibbled init /etc/nibbled --prefix 2001:db8::/32 --domain user.example.net \\\n    \
    --ns ns1.example.net ns2.example.net --node ns1=192.0.2.11 ns2=192.0.2.12")]
pub struct Init {
    /// The folder to write to
    dir: PathBuf,

    #[command(flatten)]
    addresses: Addresses,

    /// The zone for the host names
    #[arg(long, value_parser = host_name)]
    domain: Name,

    /// The template for the host names, which ends in DOMAIN [default: {hex}.DOMAIN]
    #[arg(long, value_name = "TEMPLATE", value_parser = template)]
    name: Option<String>,

    /// The names of the servers that will run nibbled
    #[arg(long, required = true, num_args = 1.., value_name = "NAME", value_parser = host_name)]
    ns: Vec<Name>,

    #[command(flatten)]
    setup: Setup,
}

impl Init {
    pub(super) fn run(self) -> Outcome {
        let (allocation, path) = (self.allocation()?, Setup::config_path(&self.dir)?);
        let text = self.setup.config_text(&allocation.zone_tables(), &allocation.pool_tables(), true);
        let mut undo = Undo::default();
        self.setup.write_files(&self.dir, &mut undo)?;
        let records = allocation.for_parents(&allocation.write(&path, &text, &mut undo)?)?;
        atomic::create(&path, Access::Public, &text)?;
        undo.keep();
        records.iter().try_for_each(|line| say!("{line}"))?;
        let path = path.display();
        let unit = if self.dir == Path::new(PACKAGE_FOLDER) { "the package's service or " } else { "" };
        if self.setup.is_fleet() {
            tell!(
                "Wrote {path}. This folder holds the KSKs, so run no server from it and copy it to no node."
            );
            tell!(
                "Check each `push_to`, run `nibbled push`, and start the nodes. Then give each parent its records; see docs/tasks/nodes.md."
            );
        } else if self.setup.split {
            tell!("Wrote {path}. This folder holds the KSKs, so keep it off the nodes.");
            tell!(
                "Add a [[node]] table for each, and run `nibbled push`. Then give each parent its records; see docs/tasks/nodes.md."
            );
        } else {
            tell!("Wrote {path}. Start {unit}`nibbled serve -c {path}`, then give each parent its records.");
        }
        allocation::tell_cautions(&self.dir.join(KEYS));
        Ok(())
    }

    fn allocation(&self) -> Outcome<Allocation> {
        let (prefixes, domain) = (self.addresses.prefixes(), self.domain.view());
        let (template, flag) = match &self.name {
            Some(template) => (template.clone(), "--name"),
            None => (format!("{{hex}}.{}", domain.bare()), "--domain"),
        };
        if self.addresses.forward_domain(&template, flag)?.is_some_and(|own| !own.view().is_within(domain)) {
            return Err(failure(format_args!(
                "--name: {template} does not end in the --domain, {}",
                domain.bare()
            )));
        }
        let pools_in = |prefix| {
            self.addresses.pools_in(prefix).into_iter().map(move |span| (span, classless_zone(prefix)))
        };
        Ok(Allocation {
            zones: prefixes
                .iter()
                .copied()
                .map(ZoneName::Prefix)
                .chain([ZoneName::Domain(self.domain.into())])
                .collect(),
            pools: prefixes.iter().copied().flat_map(pools_in).collect(),
            template,
            servers: Servers::new(self.ns.clone()),
            records: Vec::new(),
            keys: self.setup.keys(),
            lifetimes: self.setup.lifetimes(),
        })
    }
}
