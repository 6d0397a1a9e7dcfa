//! `nibbled client`.

use std::path::Path;

use super::outcome::{Outcome, settle};
use crate::config::Config;
use crate::config::client::{parse_allowed, parse_client_name};
use crate::config::lock::LockedConfig;
use crate::config::new_client::{NewClient, SECRETS};
use crate::dns::reverse::ZoneName;
use crate::files::{Problems, text};
use crate::server::config_source::ConfigSource;

/// Manage the clients: programs that may change records over HTTP or by DNS UPDATE
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  nibbled client add portal --allow 2001:db8::/32")]
pub enum Client {
    Add(Add),
}

/// Add a client, with a new TSIG key and a new API token
///
/// Appends to the configuration, and prints the TSIG key in the form that `nsupdate -k` and BIND read. If any part
/// would fail, nothing is changed.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled client add dhcp --allow 192.0.2.0/24 dyn.example.net")]
pub struct Add {
    /// The client's name, which is shown in the history and is also the name of its TSIG key
    #[arg(value_parser = parse_client_name)]
    name: String,
    /// The prefixes and domains in which the client may read and change records
    #[arg(long, required = true, num_args = 1.., value_name = "PREFIX|DOMAIN", value_parser = parse_allowed)]
    allow: Vec<ZoneName>,
    /// Let the client read records and transfer zones, but change nothing
    #[arg(long)]
    read_only: bool,
    /// The most records that the client may have [default: 1000000]
    #[arg(long, value_name = "NUMBER")]
    max_records: Option<u32>,
    /// The most HTTP requests per second that the client may send [default: 5000]
    #[arg(long, value_name = "NUMBER", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_rate: Option<u32>,
    /// Hide earlier history from the client, such as the changes made by its prefix's previous customer
    #[arg(long)]
    fresh_history: bool,
}

impl Client {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let (Self::Add(add), (path, home)) = (self, source.original_file()?);
        let Add { name, allow, read_only, max_records, max_rate, fresh_history } = add;
        let client = NewClient { name, allow, read_only, max_records, max_rate, fresh_history };
        let file = LockedConfig::open(path)?;
        let added = source.config().and_then(|old| append(&client, &old, path, home, &file));
        let (config, secret) = added.map_err(|cause| cause.and_so("nothing was changed"))?;
        let name = &client.name;
        let next = match config.leader() {
            Some(node) => format!("Run `nibbled push`, and point the client at the node {node}."),
            None => "Reload the server.".into(),
        };
        tell!(
            "Added the client {name} to {}. Its secrets are in {SECRETS}/{name}.secret and {SECRETS}/{name}.token. {next}",
            path.display()
        );
        say!("key \"{name}\" {{\n\talgorithm hmac-sha256;\n\tsecret \"{secret}\";\n}};")
    }
}

/// Returns the new configuration, and the TSIG secret.
fn append(
    client: &NewClient,
    old: &Config,
    path: &Path,
    home: &Path,
    file: &LockedConfig,
) -> Outcome<(Config, String)> {
    let (bytes, mut problems) = (client.appended_to(old, file)?, Problems::default());
    let config =
        Config::parse(path, &text::decode(bytes.clone()), &mut problems).filter(|_| problems.errors() == 0);
    let config = config.map_or_else(|| settle(None, &problems), Ok)?;
    Ok((config, client.write(home, file, &bytes)?))
}
