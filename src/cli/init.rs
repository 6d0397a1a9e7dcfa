//! `nibbled init`.

use std::path::{Path, PathBuf};

use super::new_site::{self, AddressOptions, SetupOptions, host_name, template};
use super::outcome::Outcome;
use crate::adopt::allocation::plan;
use crate::adopt::new_site::{KEYS, Setup};
use crate::dns::Name;
use crate::files::atomic::{self, Access};
use crate::files::undo::Undo;
use crate::server::file_access::PACKAGE_FOLDER;

/// Write a new site: its configuration, zone files and keys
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
    addresses: AddressOptions,

    /// The zone for the host names
    #[arg(long, value_parser = host_name)]
    domain: Name,

    /// The template for the host names, which must end in DOMAIN [default: {hex}.DOMAIN]
    #[arg(long, value_name = "TEMPLATE", value_parser = template)]
    name: Option<String>,

    /// The names of the servers that will run nibbled
    #[arg(long, required = true, num_args = 1.., value_name = "NAME", value_parser = host_name)]
    ns: Vec<Name>,

    #[command(flatten)]
    setup: SetupOptions,
}

impl Init {
    pub(super) fn run(self) -> Outcome {
        let setup = self.setup.setup();
        let allocation =
            plan::for_new_site(&setup, &self.addresses.addresses(), self.domain, self.name, self.ns)?;
        let path = Setup::config_path(&self.dir)?;
        let text = setup.config_text(&allocation.zone_tables(), &allocation.pool_tables(), true);
        let mut undo = Undo::default();
        setup.write_files(&self.dir, &mut undo)?;
        let (_, records) = new_site::write_allocation(&allocation, &path, &text, &mut undo)?;
        atomic::create(&path, Access::Public, &text)?;
        undo.keep();
        records.iter().try_for_each(|line| say!("{line}"))?;
        let path = path.display();
        let unit = if self.dir == Path::new(PACKAGE_FOLDER) { "the package's service or " } else { "" };
        if setup.is_fleet() {
            tell!(
                "Wrote {path}. This folder holds the KSKs, so run no server from it and copy it to no node."
            );
            tell!(
                "Check each `push_to`, run `nibbled push`, and start the nodes. Then give each parent its records; see docs/tasks/nodes.md."
            );
        } else if setup.split {
            tell!("Wrote {path}. This folder holds the KSKs, so keep it off the nodes.");
            tell!(
                "Add a [[node]] table for each node, and run `nibbled push`. Then give each parent its records; see docs/tasks/nodes.md."
            );
        } else {
            tell!("Wrote {path}. Start {unit}`nibbled serve -c {path}`, then give each parent its records.");
        }
        new_site::tell_cautions(&self.dir.join(KEYS));
        Ok(())
    }
}
