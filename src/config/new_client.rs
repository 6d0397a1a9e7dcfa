//! Adds a `[[client]]` to the configuration, with a new TSIG key and a new API token.

use std::path::Path;

use super::lock::LockedConfig;
use super::{Config, quoted};
use crate::dns::Time;
use crate::dns::reverse::ZoneName;
use crate::files::undo::Undo;
use crate::files::{Place, Problem, atomic, secret, text};

/// The folder for a new client's secrets, relative to the configuration.
pub const SECRETS: &str = "keys";

pub struct NewClient {
    pub name: String,
    pub allow: Vec<ZoneName>,
    pub read_only: bool,
    pub max_records: Option<u32>,
    pub max_rate: Option<u32>,
    /// Whether to hide the history from before now.
    pub fresh_history: bool,
}

impl NewClient {
    /// The contents of `file` with this client's tables appended. `old` is the configuration that the file holds now.
    pub fn appended_to(&self, old: &Config, file: &LockedConfig) -> Result<Vec<u8>, Problem> {
        let mut clients = old.changes.iter().flat_map(|changes| &changes.clients);
        if let Some(client) = clients.find(|client| client.name == self.name) {
            return Err(client.place.error(format_args!("there is a client {} already", self.name)));
        }
        if let Some(key) = old.tsig_keys.iter().find(|key| key.name.value.view().bare() == self.name) {
            return Err(key
                .name
                .place
                .error(format_args!("there is a key {} already; choose another name", self.name)));
        }
        Ok(text::appended(&file.bytes, &self.tables(old)))
    }

    /// Writes the secrets, and then `bytes` as the new configuration. Returns the TSIG secret.
    pub fn write(&self, home: &Path, file: &LockedConfig, bytes: &[u8]) -> Result<String, Problem> {
        let (folder, mut undo) = (home.join(SECRETS), Undo::default());
        let [key, token] = ["secret", "token"].map(|ending| folder.join(format!("{}.{ending}", self.name)));
        [&key, &token].into_iter().for_each(|path| undo.will_create(path));
        atomic::make_folder(&folder, 0o700)
            .map_err(|cause| Place::file(&folder).error(format_args!("cannot make: {cause}")))?;
        let secret = secret::create_tsig(&key)?;
        secret::create::<32>(&token)?;
        file.replace(bytes)?;
        undo.keep();
        Ok(secret)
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
