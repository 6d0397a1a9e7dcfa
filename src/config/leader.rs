//! Which node is the leader, and which secrets only the leader needs.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::changes::ChangesConfig;
use super::http::HttpConfig;
use super::node::NodeConfig;
use super::tsig::TsigConfig;
use super::{Config, Located, STATE};
use crate::dns::Time;

impl Config {
    /// The `[[node]]` whose `site.tar` this is.
    fn own_node(&self) -> Option<&str> {
        self.files.mount()?.archive.label.node.as_deref()
    }

    /// When this site was pushed, in microseconds since 1970; 0 if it was not.
    pub fn pushed(&self) -> u64 {
        self.files.mount().map_or(0, |mount| mount.archive.label.pushed)
    }

    /// When a push first enabled live changes on the nodes, if that is known.
    pub fn changes_since(&self) -> Option<Time> {
        self.files.mount()?.archive.label.changes_since.map(Time::from_micros)
    }

    /// The name of the leader.
    pub fn leader(&self) -> Option<&str> {
        Some(&self.changes.as_ref()?.node.as_ref()?.value)
    }

    /// Whether a server with this configuration accepts live changes from clients.
    pub fn takes_changes(&self) -> bool {
        self.changes.is_some() && (self.nodes.is_empty() || self.own_node() == self.leader())
    }

    /// Whether this is the key host of a site whose live changes are kept on the nodes.
    pub fn has_remote_changes(&self) -> bool {
        self.nodes_secret().is_some() && self.own_node().is_none()
    }

    /// The other nodes, with which this one exchanges changes.
    pub fn peers(&self) -> impl Iterator<Item = &NodeConfig> {
        self.nodes.iter().filter(|node| self.changes.is_some() && Some(node.name.as_str()) != self.own_node())
    }

    /// The file with the secret of the nodes' TSIG key, [`super::changes::NODES_KEY`]. The first push creates it.
    pub fn nodes_secret(&self) -> Option<PathBuf> {
        (self.changes.is_some() && !self.nodes.is_empty())
            .then(|| self.folder.join(STATE).join("nodes.secret"))
    }

    /// Returns a test for whether a TSIG key belongs to a client and is not also used for a zone transfer.
    fn is_client_key(&self) -> impl Fn(&TsigConfig) -> bool {
        let of_zones = self.zones.iter().filter_map(|zone| Some(zone.upstream()?.tsig.as_ref()?.value));
        let of_zones: HashSet<_> = of_zones.collect();
        move |key| {
            let name = &key.name.value;
            !of_zones.contains(name)
                && self.changes.as_ref().is_some_and(|own| own.client_with_key(name).is_some())
        }
    }

    pub fn http(&self) -> Option<&HttpConfig> {
        self.changes.as_ref()?.http.as_ref()
    }

    /// The files of the clients' API tokens, and of the TLS certificate and key.
    pub(super) fn http_secrets(&self) -> impl Iterator<Item = &Located<PathBuf>> {
        let clients = self.changes.iter().flat_map(|changes| &changes.clients);
        let of_tls = self.http().and_then(|http| http.tls.as_ref()).map(|tls| [&tls.certificate, &tls.key]);
        clients.filter_map(|client| client.token_file.as_ref()).chain(of_tls.into_iter().flatten())
    }

    /// The secret files that only the leader needs.
    pub fn client_secrets(&self) -> HashSet<&Path> {
        let is_client_key = self.is_client_key();
        let of_keys = self.tsig_keys.iter().filter(|key| is_client_key(key)).map(|key| &key.secret_file);
        let mut uses = HashMap::<_, isize>::new();
        of_keys
            .chain(self.http_secrets())
            .for_each(|file| *uses.entry(file.value.as_path()).or_default() += 1);
        // One file can also be the secret of something that every node needs.
        self.secret_files().for_each(|file| *uses.entry(file).or_default() -= 1);
        uses.into_iter().filter_map(|(file, surplus)| (surplus == 0).then_some(file)).collect()
    }

    /// Keeps only what is needed to reach the live changes. Zones, rules and clients are removed, and so is every
    /// secret except the nodes' TSIG key.
    pub fn without_answers(mut self) -> Self {
        self.forget_clients();
        let Self { folder, home, files, nodes, changes, .. } = self;
        Self { folder, home, files, nodes, changes, ..Self::empty() }
    }

    /// Removes the clients, their keys and the HTTP API, for a server or a command that accepts no live changes.
    pub fn forget_clients(&mut self) {
        let keys = std::mem::take(&mut self.tsig_keys);
        let is_client_key = self.is_client_key();
        let others = keys.into_iter().filter(move |key| !is_client_key(key)).collect();
        self.tsig_keys = others;
        self.changes.iter_mut().for_each(ChangesConfig::forget_clients);
    }
}
