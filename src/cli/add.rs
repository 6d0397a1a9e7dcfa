//! `nibbled add`.

use std::path::Path;

use super::new_site::{self, AddressOptions, host_name, template};
use super::outcome::{Outcome, failure, settle};
use crate::adopt::allocation::plan;
use crate::config::lock::LockedConfig;
use crate::dns::{Name, Time};
use crate::files::text;
use crate::files::undo::Undo;
use crate::keys::algorithm::Algorithm;
use crate::server::config_source::ConfigSource;
use crate::site::{Loader, Site};

/// Add prefixes to a site, with their zones, pools and keys
///
/// Appends to the configuration, and prints the NS and DS records to give each parent. Existing zones are not changed.
/// New zones get the same key lifetimes as the existing ones. If any part would fail, nothing is changed.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  nibbled add --prefix 198.51.100.0/22 --name 'ip-{dashed}.user.example.net'\n  \
    nibbled add --prefix 192.0.2.0/24 --range 192.0.2.50-192.0.2.70 --name 'dhcp{index}.example.net'"
)]
pub struct Add {
    #[command(flatten)]
    addresses: AddressOptions,

    /// The template for the host names. If its domain is in none of the site's zones, a zone is added for it
    ///
    /// Without --name no pool is added, and the new zones have only the records that you write into them.
    #[arg(long, value_name = "TEMPLATE", value_parser = template)]
    name: Option<String>,

    /// The name servers of the new zones [default: those of the site's first reverse zone]
    #[arg(long, num_args = 1.., value_name = "NAME", value_parser = host_name)]
    ns: Vec<Name>,

    /// The new keys' algorithm [default: ED25519 if every signed zone uses it, otherwise ECDSAP256SHA256]
    #[arg(long)]
    algorithm: Option<Algorithm>,
}

impl Add {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let ConfigSource::File(path) = source else {
            return source.config().and(Err(failure(
                "this command edits a configuration file, so it cannot be used with --from-env",
            )));
        };
        let file = LockedConfig::open(path)?;
        let records =
            self.append(source, path, &file).map_err(|cause| cause.and_so("nothing was changed"))?;
        records.iter().try_for_each(|line| say!("{line}")).inspect_err(|_| {
            tell!("The allocation is added, but its records were not printed; `nibbled keys ds` prints the DS records.");
        })
    }

    /// Returns the records for the parents.
    fn append(self, source: &ConfigSource, path: &Path, file: &LockedConfig) -> Outcome<Vec<String>> {
        let allocation = plan::for_existing_site(
            &present_site(source)?,
            &self.addresses.addresses(),
            self.name,
            self.ns,
            self.algorithm,
        )?;
        let tables = allocation.zone_tables() + &allocation.pool_tables();
        let bytes = text::appended(&file.bytes, &format!("\n{}\n", tables.trim_end()));
        let mut undo = Undo::default();
        let (site, records) =
            new_site::write_allocation(&allocation, path, &text::decode(bytes.clone()), &mut undo)?;
        file.replace(&bytes)?;
        undo.keep();
        let is_pushed = !site.config.nodes.is_empty();
        if records.is_empty() {
            let send = if is_pushed { "Run `nibbled push`" } else { "Reload every node with the new file" };
            tell!("Added a pool to {}; its zones are served already. {send}.", path.display());
        } else {
            let send = match site.config.server.export_to {
                _ if is_pushed => "Run `nibbled push`",
                Some(_) => {
                    "Run `nibbled keys export`, copy the site to every node with the key export as its key folder, and reload"
                }
                None => "Copy the site to every node and reload",
            };
            tell!("Added to {}. {send}, then give each parent its records.", path.display());
            new_site::tell_cautions(&site.config.server.keys);
        }
        Ok(records)
    }
}

/// Loads the site before the edit. Its warnings are not printed, since loading the edited site prints them.
fn present_site(source: &ConfigSource) -> Outcome<Site> {
    let mut loader = Loader::new(Time::now());
    let site = source.load(&mut loader).filter(|site| !site.holds_back());
    site.map_or_else(|| settle(None, &loader.faults.all()), Ok)
}
