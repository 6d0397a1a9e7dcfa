//! The `[changes]` table, and how it fits with the clients, keys and nodes.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::client::ClientConfig;
use super::http::HttpConfig;
use super::node::{NodeConfig, parse_name};
use super::server::STATE;
use super::table::{Located, Table, duration, text, ttl};
use super::tsig::TsigConfig;
use crate::dns::Name;
use crate::dns::time::{DAY, HOUR};
use crate::files::Problems;

/// The name of the TSIG key under which the nodes exchange changes, in wire format.
pub const NODES_KEY: &[u8] = b"\x05nodes\x07nibbled\0";

#[derive(Debug)]
pub struct ChangesConfig {
    pub http: Option<HttpConfig>,
    /// The leader: the `[[node]]` that accepts live changes. `None` if there are no nodes.
    pub node: Option<Located<String>>,
    pub store: PathBuf,
    pub max_ttl: u32,
    pub keep_history: Duration,
    pub clients: Vec<Arc<ClientConfig>>,
    by_key: HashMap<Name, Arc<ClientConfig>>,
}

/// The path of the change store if `store` is not set. `folder` is the folder of the configuration file.
pub fn default_store(folder: &Path) -> PathBuf {
    folder.join(STATE).join("changes.db")
}

impl ChangesConfig {
    fn defaults(folder: &Path) -> Self {
        let (http, node, clients, by_key) = Default::default();
        let (max_ttl, keep_history) = (2 * DAY.as_secs() as u32, 90 * DAY);
        Self { http, node, store: default_store(folder), max_ttl, keep_history, clients, by_key }
    }

    /// `None` if there is neither a `[changes]` nor a `[[client]]` table.
    pub(super) fn read(top: &mut Table<'_>, keys: &[TsigConfig], nodes: &[NodeConfig]) -> Option<Self> {
        let errors = top.problems.errors();
        let table =
            top.tables("[changes]", |table| Some((table.place.clone(), Self::read_table(table)))).pop();
        let clients: Vec<_> =
            top.tables("[[client]]", ClientConfig::read).into_iter().map(Arc::new).collect();
        let implied = || Some((clients.first()?.place.clone(), Self::defaults(top.folder())));
        let (place, mut changes) = table.or_else(implied)?;
        match (&changes.node, nodes) {
            (Some(named), _) if nodes.iter().all(|node| node.name != named.value) => {
                top.problems
                    .push(named.place.error(format_args!("node: no [[node]] is named {}", named.value)));
            }
            (None, [only]) => changes.node = Some(Located { value: only.name.clone(), place }),
            (None, [first, ..]) if top.problems.errors() == errors => {
                top.problems.push(place.error(format_args!(
                    "one node must be the leader, which accepts live changes; name it in [changes], as in node = \"{}\"",
                    first.name
                )))
            }
            _ => {}
        }
        changes.clients = clients;
        changes.index_clients(keys, top.problems);
        Some(changes)
    }

    fn read_table(table: &mut Table<'_>) -> Self {
        let default = Self::defaults(table.folder());
        Self {
            http: HttpConfig::read(table),
            node: table.located("node", text(parse_name)),
            store: table.optional("store", table.path()).unwrap_or(default.store),
            max_ttl: table.optional("max_ttl", ttl).unwrap_or(default.max_ttl),
            keep_history: table.optional("keep_history", duration(HOUR)).unwrap_or(default.keep_history),
            ..default
        }
    }

    fn index_clients(&mut self, keys: &[TsigConfig], problems: &mut Problems) {
        let known: HashSet<_> = keys.iter().map(|key| key.name.value).collect();
        for key in keys.iter().filter(|key| key.name.value.wire() == NODES_KEY) {
            problems.push(
                key.name
                    .place
                    .error("this name is reserved for the key that `nibbled push` makes; choose another"),
            );
        }
        let mut names = HashMap::new();
        for client in &self.clients {
            if let Some(first) = names.insert(&client.name, &client.place) {
                problems.push(
                    client.place.error(format_args!("the client {} is also listed at {first}", client.name)),
                );
            }
            let Some(Located { value: key, place }) = &client.tsig else { continue };
            if !known.contains(key) {
                problems.push(place.error(format_args!("tsig: no [[tsig]] is named {key}")));
            } else if let Some(other) = self.by_key.insert(*key, client.clone()) {
                let cause =
                    format_args!("tsig: the client at {} has this key too; each needs its own", other.place);
                problems.push(place.error(cause));
            }
        }
    }

    pub(super) fn forget_clients(&mut self) {
        (self.http, self.clients, self.by_key) = Default::default();
    }

    pub fn client_with_key(&self, key: &Name) -> Option<&Arc<ClientConfig>> {
        self.by_key.get(key)
    }
}
