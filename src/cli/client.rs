//! `nibbled client`.

use std::path::Path;

use super::allocation::Undo;
use super::locked::Locked;
use super::outcome::{Outcome, settle};
use super::source::ConfigSource;
use crate::config::client::{parse_allowed, parse_client_name};
use crate::config::{Config, quoted};
use crate::dns::Time;
use crate::dns::reverse::ZoneName;
use crate::files::atomic::{self, Access};
use crate::files::{Place, Problems, secret, text};

/// Beside the configuration.
const SECRETS: &str = "keys";

/// Manage the programs that may make live changes
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  nibbled client add portal --allow 2001:db8::/32")]
pub enum Client {
    Add(Add),
}

/// Add a client, with a new TSIG key and a new token
///
/// Appends to the configuration, and prints the key in the form that `nsupdate -k` and BIND read. If any part would fail,
/// nothing is changed.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled client add dhcp --allow 192.0.2.0/24 dyn.example.net")]
pub struct Add {
    /// The client's name in the history, which is also the name of its key
    #[arg(value_parser = parse_client_name)]
    name: String,
    /// The prefixes and domains in which it may read and change records
    #[arg(long, required = true, num_args = 1.., value_name = "PREFIX|DOMAIN", value_parser = parse_allowed)]
    allow: Vec<ZoneName>,
    /// Let it read records and transfer zones, but change nothing
    #[arg(long)]
    read_only: bool,
    /// How many records it may have [default: 1000000]
    #[arg(long, value_name = "NUMBER")]
    max_records: Option<u32>,
    /// How many HTTP requests it may send in a second [default: 5000]
    #[arg(long, value_name = "NUMBER", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_rate: Option<u32>,
    /// Let it see no history from before now, such as that of its prefix's last customer
    #[arg(long)]
    fresh_history: bool,
}

impl Client {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let (Self::Add(add), (path, home)) = (self, source.original_file()?);
        let file = Locked::open(path).map_err(|cause| Place::file(path).unreadable(cause))?;
        let (config, secret) =
            add.append(source, path, home, &file).map_err(|cause| cause.and_so("nothing was changed"))?;
        let name = &add.name;
        let next = match config.primary_node() {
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

impl Add {
    /// Returns the new configuration, and the TSIG secret.
    fn append(
        &self,
        source: &ConfigSource,
        path: &Path,
        home: &Path,
        file: &Locked,
    ) -> Outcome<(Config, String)> {
        let old = source.config()?;
        let mut clients = old.changes.iter().flat_map(|changes| &changes.clients);
        if let Some(client) = clients.find(|client| client.name == self.name) {
            return Err(client.place.error(format_args!("there is a client {} already", self.name)).into());
        }
        if let Some(key) = old.tsig_keys.iter().find(|key| key.name.value.view().bare() == self.name) {
            return Err(key
                .name
                .place
                .error(format_args!("there is a key {} already; choose another name", self.name))
                .into());
        }
        let (bytes, mut problems) = (text::appended(&file.bytes, &self.tables(&old)), Problems::default());
        let config = Config::parse(path, &text::decode(bytes.clone()), &mut problems)
            .filter(|_| problems.errors() == 0);
        let config = config.map_or_else(|| settle(None, &problems), Ok)?;
        let (folder, mut undo) = (home.join(SECRETS), Undo::default());
        let [key, token] = ["secret", "token"].map(|ending| folder.join(format!("{}.{ending}", self.name)));
        [&key, &token].into_iter().for_each(|path| undo.will_create(path));
        atomic::make_folder(&folder, 0o700)
            .map_err(|cause| Place::file(&folder).error(format_args!("cannot make: {cause}")))?;
        let secret = secret::create_tsig(&key)?;
        secret::create::<32>(&token)?;
        atomic::replace(&file.real_path, Access::Public, |out| out.write_all(&bytes))?;
        undo.keep();
        Ok((config, secret))
    }

    fn tables(&self, config: &Config) -> String {
        let (name, mut text) = (&self.name, String::new());
        if config.changes.is_none() {
            text += "\n[changes]\n";
            text.extend(config.nodes.first().map(|first| format!("node = \"{}\"\n", first.name)));
        }
        let allow: Vec<_> = self.allow.iter().map(|part| quoted(&part.to_string())).collect();
        text += &format!(
            "\n[[tsig]]\nname = \"{name}\"\nsecret_file = \"{SECRETS}/{name}.secret\"\n\
             \n[[client]]\nname = \"{name}\"\ntsig = \"{name}\"\ntoken_file = \"{SECRETS}/{name}.token\"\nallow = [{}]\n",
            allow.join(", ")
        );
        text.extend(self.read_only.then_some("read_only = true\n"));
        text.extend(self.max_records.map(|most| format!("max_records = {most}\n")));
        text.extend(self.max_rate.map(|most| format!("max_rate = {most}\n")));
        text.extend(self.fresh_history.then(|| format!("history_from = \"{}\"\n", Time::now())));
        text
    }
}
