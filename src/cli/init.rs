//! `nibbled init`.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::access::PACKAGE_FOLDER;
use super::allocation::{self, Addresses, Allocation, Node, Servers, Undo, host_name, template};
use super::outcome::{Outcome, failure};
use crate::config::server::{RateLimitConfig, parse_endpoint};
use crate::dns::Name;
use crate::dns::reverse::{ZoneName, classless_zone};
use crate::dns::time::DAY;
use crate::files::atomic::{self, Access};
use crate::files::{Place, secret};

const KEYS: &str = "keys";
const COOKIE_SECRET: &str = "keys/cookie.secret";
const LIST: &str = "customers.csv";
/// Of a fleet's KSKs and ZSKs.
const LIFETIMES: [Duration; 2] = [DAY.saturating_mul(730), DAY.saturating_mul(90)];
const FLEET_SETTINGS: &str = "\
export_for = \"30d\"  # how long the nodes can serve without new signatures from this host
key_delay = \"1d\"  # how long keys may take to reach every node, and how far clocks may differ
metrics = \"127.0.0.1:9153\"  # on each node; for a Prometheus elsewhere, use 0.0.0.0 behind a firewall
";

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

    /// Give each zone a KSK and a ZSK, so that `keys export` can keep the KSK off the nodes
    #[arg(long)]
    split: bool,

    /// Set up a fleet of these nodes, each with its own address, for `nibbled push`
    ///
    /// This also splits the keys, gives them lifetimes, and switches on metrics and a customer list.
    #[arg(long, num_args = 1.., value_name = "NAME=ADDRESS", value_parser = Node::parse)]
    node: Vec<Node>,

    /// Where to listen [default: port 53 on every address]
    #[arg(long, num_args = 1.., value_name = "ADDR", value_parser = parse_endpoint)]
    listen: Vec<SocketAddr>,
}

impl Init {
    pub(super) fn run(self) -> Outcome {
        let (allocation, path) = (self.allocation()?, self.dir.join("nibbled.toml"));
        if path.symlink_metadata().is_ok() {
            return Err(Place::file(path).error("already exists, so nothing was written").into());
        }
        let (text, cookie, mut undo) =
            (self.config_text(&allocation), self.dir.join(COOKIE_SECRET), Undo::default());
        undo.will_create(&cookie);
        let keys = self.dir.join(KEYS);
        atomic::make_folder(&keys, 0o700)
            .map_err(|cause| Place::file(&keys).error(format_args!("cannot write: {cause}")))?;
        if !cookie.exists() {
            secret::create::<16>(&cookie)?;
        }
        let list = self.dir.join(LIST);
        if self.is_fleet() && !list.exists() {
            undo.will_create(&list);
            atomic::create(&list, Access::Public, "customer,address,prefix,name,ns,ds\n")?;
        }
        let records = allocation.for_parents(&allocation.write(&path, &text, &mut undo)?)?;
        atomic::create(&path, Access::Public, &text)?;
        undo.keep();
        records.iter().try_for_each(|line| say!("{line}"))?;
        let path = path.display();
        let unit = if self.dir == Path::new(PACKAGE_FOLDER) { "the package's service or " } else { "" };
        if self.is_fleet() {
            tell!(
                "Wrote {path}. This folder holds the KSKs, so run no server from it and copy it to no node."
            );
            tell!(
                "Check each `push_to`, run `nibbled push`, and start the nodes. Then give each parent its records; see docs/fleet.md."
            );
        } else if self.split {
            tell!("Wrote {path}. This folder holds the KSKs, so keep it off the nodes.");
            tell!(
                "Add a [[node]] table for each, and run `nibbled push`. Then give each parent its records; see docs/fleet.md."
            );
        } else {
            tell!("Wrote {path}. Start {unit}`nibbled serve -c {path}`, then give each parent its records.");
        }
        allocation::tell_cautions(&keys);
        Ok(())
    }

    fn is_fleet(&self) -> bool {
        !self.node.is_empty()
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
            split: self.split || self.is_fleet(),
            lifetimes: if self.is_fleet() { LIFETIMES.map(Some) } else { [None; 2] },
        })
    }

    fn config_text(&self, allocation: &Allocation) -> String {
        let listen: std::collections::BTreeSet<_> = self.listen.iter().collect();
        let quoted: Vec<_> = listen.iter().map(|address| format!("\"{address}\"")).collect();
        let listen = match &quoted[..] {
            [] => "# listen = [\"0.0.0.0:53\", \"[::]:53\"]".to_owned(),
            some => format!("listen = [{}]", some.join(", ")),
        };
        let (keys_note, settings, nodes) = match (self.is_fleet(), self.split) {
            (true, _) => ("keep it off the nodes", FLEET_SETTINGS, Node::tables(&self.node)),
            (false, true) => (
                "keep it off the nodes",
                "# export_to = \"state/export\"  # where `nibbled keys export` and `keys maintain` write keys with no KSK's secret\n",
                Node::EXAMPLE.into(),
            ),
            (false, false) => ("give every node the same copy", "", String::new()),
        };
        let off = if self.is_fleet() { "" } else { "# " };
        format!(
            "# Paths are relative to this file. Run `nibbled check` after each change.

[server]
{listen}
keys = \"{KEYS}\"  # back this folder up, and {keys_note}
cookie_secret_file = \"{COOKIE_SECRET}\"
{settings}
{nodes}# Limits UDP responses to each client /24 or /56. TCP and clients with a valid cookie are not limited.
[rate_limit]
per_second = {rate}
slip = 2  # over the limit, every second query gets a truncated reply, so that a real client retries
exempt = []  # list your own resolvers and load balancers

# Names and delegations for single customers, by address or prefix, as your address manager exports them.
{off}[[customers]]
{off}file = \"{LIST}\"

# A zone's file holds its SOA and NS, and any records that override the rest.
{zones}# A pool gives each address a PTR record, and the matching AAAA or A. Placeholders include {{hex}}, {{dashed}},
# {{index}}, and {{1}}, {{2}} and so on for octets or groups. `exclude = [\"PREFIX\"]` leaves a part out.
{pools}",
            rate = RateLimitConfig::DEFAULT_RATE,
            zones = allocation.zone_tables(),
            pools = allocation.pool_tables(),
        )
    }
}
