//! Reads and checks `nibbled.toml`.

pub mod changes;
pub mod classless;
pub mod client;
pub mod edit;
mod env;
pub mod http;
mod leader;
pub mod list;
pub mod lock;
pub mod new_client;
pub mod node;
mod packed;
pub mod schemes;
pub mod selection;
pub mod server;
mod syntax;
mod table;
pub mod tsig;
pub mod zone;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use toml::Spanned;
use toml::de::DeTable;

use self::changes::ChangesConfig;
use self::classless::Classless;
use self::node::NodeConfig;
use self::schemes::{SchemesConfig, SecretSource};
pub use self::server::STATE;
use self::server::{RateLimitConfig, ServerConfig};
use self::syntax::{MAX_ERRORS, Repaired};
pub use self::table::{Located, ttl_of};
use self::table::{Source, Table};
use self::tsig::TsigConfig;
use self::zone::{Upstream, ZoneConfig};
use crate::dns::reverse::{ZoneName, prefix_of};
use crate::dns::{Name, Span};
use crate::files::source::Files;
use crate::files::{Place, Problem, Problems};

/// Printable ASCII as a TOML string. JSON quotes such text in the same way.
pub fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

#[derive(Debug)]
pub struct Config {
    /// What paths are relative to.
    pub folder: PathBuf,
    /// The folder on disk that holds the configuration, or the archive that it is in.
    pub home: PathBuf,
    /// Where the files that it names are read from.
    pub files: Files,
    pub server: ServerConfig,
    pub rate_limit: Option<RateLimitConfig>,
    pub zones: Vec<Arc<ZoneConfig>>,
    pub schemes: SchemesConfig,
    pub tsig_keys: Vec<TsigConfig>,
    pub nodes: Vec<NodeConfig>,
    /// `None` if the site accepts no live changes.
    pub changes: Option<ChangesConfig>,
}

impl Config {
    /// Returns as much of the configuration as can be read, even if it has errors, so that the same run can also report
    /// the errors in zones and keys.
    pub fn load(path: &Path, problems: &mut Problems) -> Option<Self> {
        Self::load_from(Files::Disk, path, problems)
    }

    pub fn load_from(files: Files, path: &Path, problems: &mut Problems) -> Option<Self> {
        let text = problems.keep(files.read_string(path))?;
        Some(Self { files, ..Self::parse(path, &text, problems)? })
    }

    pub fn parse(path: &Path, text: &str, problems: &mut Problems) -> Option<Self> {
        if let Ok(document) = DeTable::parse(text) {
            return Some(Self::walk(path, text, &document, problems));
        }
        let (repaired, file) = (Repaired::new(text), Place::file(path));
        let mut found: Vec<_> =
            repaired.errors.iter().map(|(line, cause)| file.at(*line).error(cause)).collect();
        let mut walked = Problems::default();
        let document = DeTable::parse(&repaired.text).ok().filter(|_| !repaired.is_full());
        let config = document.map(|document| Self::walk(path, &repaired.text, &document, &mut walked));
        let line_of = |problem: &Problem| problem.place.as_ref()?.line;
        let is_new =
            |problem: &&Problem| line_of(problem).is_none_or(|line| !repaired.replaced_lines.contains(&line));
        found.extend(walked.iter().filter(is_new).cloned());
        found.sort_by_key(line_of);
        problems.extend(found);
        if repaired.is_full() {
            problems.push(file.error(format_args!("stopped after {MAX_ERRORS} syntax errors")));
        }
        config
    }

    fn walk(path: &Path, text: &str, document: &Spanned<DeTable<'_>>, problems: &mut Problems) -> Self {
        let source = Source::new(path, text);
        let top = Spanned::new(document.span(), document.get_ref());
        let errors = problems.errors();
        let config =
            Table::read(&source, "the top level", top, problems, |top| Self::read(top, source.folder));
        if config.zones.is_empty() && problems.errors() == errors {
            problems.push(Place::file(path).at(1).error("there is no [[zone]] to serve"));
        }
        config.check_secondaries(problems);
        config
    }

    /// A configuration with no zones, rules or nodes.
    pub fn empty() -> Self {
        let (folder, home, files, rate_limit, zones, schemes, tsig_keys, nodes) = Default::default();
        let server = ServerConfig::defaults(Path::new(""));
        Self { folder, home, files, server, rate_limit, zones, schemes, tsig_keys, nodes, changes: None }
    }

    pub fn signed_zones(&self) -> Vec<Name> {
        self.zones.iter().filter(|zone| zone.dnssec).map(|zone| zone.apex).collect()
    }

    pub fn classless(&self) -> Classless {
        Classless::new(&self.zones, &self.schemes.pools)
    }

    /// The files that hold secrets: for cookies, TSIG, `[[token]]` tables, API tokens and TLS.
    pub fn secret_files(&self) -> impl Iterator<Item = &Path> {
        let of_tokens =
            self.schemes.tokens.iter().flat_map(|token| &token.secrets).filter_map(|secret| match secret {
                SecretSource::File(path) => Some(path),
                SecretSource::Given(_) => None,
            });
        let others = self.tsig_keys.iter().map(|key| &key.secret_file).chain(&self.server.cookie_secret_file);
        of_tokens.chain(others).chain(self.http_secrets()).map(|path| path.value.as_path())
    }

    /// The folders that a server writes to, except the folder for the last good versions of customer lists.
    pub fn state_folders(&self) -> HashSet<PathBuf> {
        let copies = self.zones.iter().filter_map(|zone| zone.upstream()?.copy.parent());
        let store = self.changes.as_ref().and_then(|changes| changes.store.parent());
        copies.chain(store).map(PathBuf::from).chain([self.home.join(STATE)]).collect()
    }

    /// Whether each name and address belongs to the same zone in both.
    pub fn has_same_zones(&self, other: &Self) -> bool {
        let zones =
            |config: &Self| config.zones.iter().map(|zone| (zone.apex, zone.prefix)).collect::<HashSet<_>>();
        zones(self) == zones(other) && self.classless() == other.classless()
    }

    /// For a domain, the zone of that name. For a prefix, the zones inside it, except those below another of these
    /// zones.
    pub fn zones_named(&self, name: &ZoneName) -> Vec<&ZoneConfig> {
        let zones = self.zones.iter().map(Arc::as_ref);
        let span = match name {
            ZoneName::Domain(name) => return zones.filter(|zone| zone.apex == **name).collect(),
            ZoneName::Prefix(prefix) => Span::from(*prefix),
        };
        let classless = self.classless();
        let mut inside: HashSet<Name> = classless
            .overlapping(span)
            .filter(|zone| span.contains(zone.span))
            .map(|zone| zone.apex)
            .collect();
        let apexes = self.zones.iter().map(|zone| zone.apex);
        inside.extend(apexes.filter(|apex| prefix_of(apex.view()).is_some_and(|own| span.contains(own))));
        let is_nested = |zone: &ZoneConfig| {
            zone.apex.view().ancestors().skip(1).any(|above| inside.contains(&above.to_name()))
        };
        zones.filter(|zone| inside.contains(&zone.apex) && !is_nested(zone)).collect()
    }

    fn check_secondaries(&self, problems: &mut Problems) {
        let mut keys = HashMap::new();
        for name in self.tsig_keys.iter().map(|key| &key.name) {
            if let Some(first) = keys.insert(name.value, &name.place) {
                problems
                    .push(name.place.error(format_args!("the key {} is also listed at {first}", name.value)));
            }
        }
        let mut users = HashMap::<_, &ZoneConfig>::new();
        for zone in &self.zones {
            let key = zone.upstream().and_then(|upstream| upstream.tsig.as_ref());
            if let Some(key) = key.filter(|key| !keys.contains_key(&key.value)) {
                problems.push(key.place.error(format_args!("tsig: no [[tsig]] is named {}", key.value)));
            }
            let files =
                zone.file().map(PathBuf::from).into_iter().chain(zone.upstream().map(Upstream::journal));
            let files =
                files.filter_map(|file| file.canonicalize().or_else(|_| std::path::absolute(file)).ok());
            let others: Vec<_> = files.filter_map(|file| users.insert(file, zone)).collect();
            if let Some(other) = others.iter().find(|other| zone.upstream().or(other.upstream()).is_some()) {
                let cause =
                    format!("a transfer would overwrite the file that this zone shares with {}", other.apex);
                problems.push(zone.place.error(cause));
            }
        }
    }

    fn read(top: &mut Table<'_>, folder: &Path) -> Self {
        let server = top.tables("[server]", |table| Some(ServerConfig::read(table, folder))).pop();
        let mut zones: Vec<_> =
            top.tables("[[zone]]", ZoneConfig::read).into_iter().flatten().map(Arc::new).collect();
        let mut seen = HashMap::new();
        zones.retain(|zone| {
            let Some(first) = seen.insert(zone.apex, zone.place.clone()) else { return true };
            top.problems
                .push(zone.place.error(format_args!("the zone {} is also listed at {first}", zone.apex)));
            false
        });
        let mut config = Self {
            folder: folder.to_owned(),
            home: folder.to_owned(),
            files: Files::Disk,
            server: server.unwrap_or_else(|| ServerConfig::defaults(folder)),
            rate_limit: top.tables("[rate_limit]", |table| Some(RateLimitConfig::read(table))).pop(),
            zones,
            schemes: SchemesConfig::read(top),
            tsig_keys: top.tables("[[tsig]]", TsigConfig::read),
            nodes: top.tables("[[node]]", NodeConfig::read),
            changes: None,
        };
        NodeConfig::check_all(&config.nodes, top.problems);
        config.changes = ChangesConfig::read(top, &config.tsig_keys, &config.nodes);
        // A push sends the nodes a key export, so a site with nodes always needs a folder for it.
        if !config.nodes.is_empty() {
            config.server.export_to.get_or_insert_with(|| folder.join(STATE).join("export"));
        }
        config
    }
}

#[cfg(test)]
mod tests;
