//! The settings of a new site, and the part of its configuration that is not about zones. `init` and `adopt` share
//! them.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::node::NewNode;
use crate::config::server::RateLimitConfig;
use crate::dns::time::DAY;
use crate::files::atomic::{self, Access};
use crate::files::undo::Undo;
use crate::files::{Place, Problem, archive, secret};
use crate::keys::algorithm::Algorithm;
use crate::keys::generate::NewKeys;

pub const KEYS: &str = "keys";
const COOKIE_SECRET: &str = "keys/cookie.secret";
const LIST: &str = "customers.csv";
/// The lifetimes of the KSKs and the ZSKs, in a site with nodes.
const LIFETIMES: [Duration; 2] = [DAY.saturating_mul(730), DAY.saturating_mul(90)];
const FLEET_SETTINGS: &str = "\
export_for = \"30d\"  # how long the nodes can serve without new signatures from this host
key_delay = \"1d\"  # how long keys may take to reach every node, and how far clocks may differ
metrics = \"127.0.0.1:9153\"  # on each node; for a Prometheus elsewhere, use 0.0.0.0 behind a firewall
";

pub struct Setup {
    /// Whether the operator asked for a KSK and a ZSK. A fleet always gets both.
    pub split: bool,
    pub algorithm: Algorithm,
    pub nodes: Vec<NewNode>,
    pub listen: Vec<SocketAddr>,
}

impl Setup {
    pub fn is_fleet(&self) -> bool {
        !self.nodes.is_empty()
    }

    pub fn splits_keys(&self) -> bool {
        self.split || self.is_fleet()
    }

    pub fn keys(&self) -> NewKeys {
        NewKeys { algorithm: self.algorithm, split: self.splits_keys() }
    }

    pub fn lifetimes(&self) -> [Option<Duration>; 2] {
        LIFETIMES.map(|lifetime| self.is_fleet().then_some(lifetime))
    }

    /// The path of a new site's configuration. It is an error if that file exists.
    pub fn config_path(dir: &Path) -> Result<PathBuf, Problem> {
        let path = dir.join(archive::CONFIG);
        match path.symlink_metadata() {
            Ok(_) => Err(Place::file(path).error("already exists, so nothing was written")),
            Err(_) => Ok(path),
        }
    }

    /// Writes the files that [`Self::config_text`] names, where they are missing.
    pub fn write_files(&self, dir: &Path, undo: &mut Undo) -> Result<(), Problem> {
        let (keys, cookie, list) = (dir.join(KEYS), dir.join(COOKIE_SECRET), dir.join(LIST));
        undo.will_create(&cookie);
        atomic::make_folder(&keys, 0o700)
            .map_err(|cause| Place::file(&keys).error(format_args!("cannot write: {cause}")))?;
        if !cookie.exists() {
            secret::create::<16>(&cookie)?;
        }
        if self.is_fleet() && !list.exists() {
            undo.will_create(&list);
            atomic::create(&list, Access::Public, "customer,address,prefix,name,ns,ds\n")?;
        }
        Ok(())
    }

    /// `zones` and `pools` are the text of those tables. Without `limits_rate`, the `[rate_limit]` table is commented
    /// out.
    pub fn config_text(&self, zones: &str, pools: &str, limits_rate: bool) -> String {
        let listen: BTreeSet<_> = self.listen.iter().collect();
        let quoted: Vec<_> = listen.iter().map(|address| format!("\"{address}\"")).collect();
        let listen = match &quoted[..] {
            [] => "# listen = [\"0.0.0.0:53\", \"[::]:53\"]".to_owned(),
            some => format!("listen = [{}]", some.join(", ")),
        };
        let (keys_note, settings, nodes) = match (self.is_fleet(), self.split) {
            (true, _) => ("keep it off the nodes", FLEET_SETTINGS, NewNode::tables(&self.nodes)),
            (false, true) => (
                "keep it off the nodes",
                "# export_to = \"state/export\"  # where `nibbled keys export` and `keys maintain` write the key export, which has no private KSK\n",
                NewNode::EXAMPLE.into(),
            ),
            (false, false) => ("give every node the same keys", "", String::new()),
        };
        let unlimited = if limits_rate { "" } else { "# " };
        let off = if self.is_fleet() { "" } else { "# " };
        format!(
            "# Paths are relative to this file. Run `nibbled check` after each change.

[server]
{listen}
keys = \"{KEYS}\"  # back this folder up, and {keys_note}
cookie_secret_file = \"{COOKIE_SECRET}\"
{settings}
{nodes}# Limits UDP responses to each client /24 or /56. TCP and clients with a valid cookie are not limited.
{unlimited}[rate_limit]
{unlimited}per_second = {rate}
{unlimited}slip = 2  # over the limit, every second query gets a truncated reply, so that a real client retries
{unlimited}exempt = []  # list your own resolvers and load balancers

# Names and delegations for single customers, by address or prefix, in a CSV file from your address manager.
{off}[[customers]]
{off}file = \"{LIST}\"

# A zone's file holds its SOA and NS, and any records that override the rest.
{zones}# A pool gives each address a PTR record, and the matching AAAA or A. Placeholders include {{hex}}, {{dashed}},
# {{index}}, and {{1}}, {{2}} and so on for octets or groups. `exclude = [\"PREFIX\"]` leaves a part out.
{pools}",
            rate = RateLimitConfig::DEFAULT_RATE,
        )
    }
}
