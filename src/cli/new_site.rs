//! The options and steps that `init`, `adopt` and `add` share.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use ipnet::IpNet;

use super::outcome::{Outcome, go_on_after, settle, settled};
use crate::adopt::allocation::{Addresses, Allocation};
use crate::adopt::new_site::{NewNode, Setup, zones};
use crate::config::Config;
use crate::config::server::parse_endpoint;
use crate::dns::reverse::{parse_domain, parse_prefix};
use crate::dns::text::is_host_character;
use crate::dns::{Name, Span, Time};
use crate::files::Problems;
use crate::files::undo::Undo;
use crate::keys::algorithm::Algorithm;
use crate::keys::generate::NewKeys;
use crate::site::{Loader, Site};

#[derive(clap::Args)]
pub struct AddressOptions {
    /// Prefixes whose addresses get names, IPv6 or IPv4
    #[arg(long, required = true, num_args = 1.., value_parser = parse_prefix)]
    prefix: Vec<IpNet>,

    /// Name only these addresses of the prefixes, as for a DHCP range
    #[arg(long, num_args = 1.., value_name = "FIRST-LAST", value_parser = Span::parse_range)]
    range: Vec<Span>,
}

impl AddressOptions {
    pub fn addresses(&self) -> Addresses {
        Addresses { prefix: self.prefix.clone(), range: self.range.clone() }
    }
}

#[derive(clap::Args)]
pub struct SetupOptions {
    /// Give each zone a KSK and a ZSK, so that `keys export` can keep the KSK off the nodes
    #[arg(long)]
    split: bool,

    /// The keys' algorithm. ED25519 signs faster, but more resolvers and registries support the default
    #[arg(long, default_value_t = Algorithm::EcdsaP256)]
    algorithm: Algorithm,

    /// The public servers that `nibbled push` will send the site to, each with its own (not anycast) address
    ///
    /// This implies --split, sets key lifetimes for automatic rollovers, and enables metrics and a customer list.
    #[arg(long, num_args = 1.., value_name = "NAME=ADDRESS", value_parser = NewNode::parse)]
    node: Vec<NewNode>,

    /// Where to listen [default: port 53 on every address]
    #[arg(long, num_args = 1.., value_name = "ADDR", value_parser = parse_endpoint)]
    listen: Vec<SocketAddr>,
}

impl SetupOptions {
    pub fn setup(&self) -> Setup {
        Setup {
            split: self.split,
            algorithm: self.algorithm,
            nodes: self.node.clone(),
            listen: self.listen.clone(),
        }
    }
}

/// These names go into file names, TOML and zone files unquoted.
pub fn host_name(text: &str) -> Result<Name, String> {
    let name = parse_domain(text)?;
    if name == Name::ROOT || !text.chars().all(is_host_character) || text.parse::<IpAddr>().is_ok() {
        return Err("not a host name of letters, digits and dashes".into());
    }
    Ok(name)
}

pub fn template(text: &str) -> Result<String, String> {
    match text.chars().all(|c| is_host_character(c) || "{:}".contains(c)) {
        true => Ok(text.into()),
        false => {
            Err("not a template of letters, digits, dashes and placeholders, such as {hex}.user.example.net"
                .into())
        }
    }
}

/// Writes the zone files and keys, and loads the site as if `text` were the configuration at `path`. Bad rows are the only
/// errors allowed. The warnings in `printed` are not printed again.
pub fn write_and_load(
    path: &Path,
    text: &str,
    files: Vec<(Name, String)>,
    keys: NewKeys,
    printed: &Problems,
    undo: &mut Undo,
) -> Outcome<Site> {
    let config = settled(|problems| Config::parse(path, text, problems))?;
    let mut problems = Problems::default();
    let written = zones::write(&config, files, keys, undo, &mut problems);
    let loaded = settle(Some(()), &problems);
    written?;
    loaded?;
    let mut loader = Loader::new(Time::now());
    let site = loader.load(config).filter(|site| !site.holds_back());
    go_on_after(printed, site, &loader.faults)
}

/// As [`write_and_load`]. Also returns the records to give each parent.
pub fn write_allocation(
    allocation: &Allocation,
    path: &Path,
    text: &str,
    undo: &mut Undo,
) -> Outcome<(Site, Vec<String>)> {
    let site =
        write_and_load(path, text, allocation.zone_files(), allocation.keys, &Problems::default(), undo)?;
    let records = settled(|problems| allocation.for_parents(&site, problems))?;
    Ok((site, records))
}

/// Prints the closing warnings of a command that has made zones.
pub fn tell_cautions(keys: &Path) {
    tell!(
        "If another server serves one of these zones now, publishing the new DS would make the zone fail validation; see docs/tasks/migration.md."
    );
    tell!("Back up the folder {}: a zone whose key is lost fails validation.", keys.display());
}
