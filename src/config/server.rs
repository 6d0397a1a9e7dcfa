//! The `[server]` and `[rate_limit]` tables.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;

use super::table::{
    Located, Parsed, Table, boolean, choice, duration, number, seconds, string, text, values,
};
use crate::dns::reverse::parse_prefix;
use crate::dns::time::DAY;

/// The folder, beside the configuration, for all that a server or a command keeps between runs.
pub const STATE: &str = "state";

const MAX_NSID: usize = 128;
const MAX_EXPORT_DAYS: u32 = 750;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerConfig {
    /// `None` is port `default_port` on every address of each family that the host has.
    pub listen: Option<Vec<SocketAddr>>,
    pub default_port: u16,
    /// The load balancers whose PROXY headers are trusted.
    pub proxy_from: Vec<IpNet>,
    /// `None` is one for each CPU.
    pub workers: Option<u32>,
    pub keys: PathBuf,
    /// The largest difference between nodes, both in when they receive a key file and in their clocks.
    pub key_delay: Duration,
    /// Where the key export is written. Always set in a site with `[[node]]` tables.
    pub export_to: Option<PathBuf>,
    pub export_for: Duration,
    /// `None` is the host's name.
    pub nsid: Option<String>,
    /// `None` is a random secret.
    pub cookie_secret_file: Option<Located<PathBuf>>,
    pub signature_cache_mib: u32,
    pub tcp_connections: u32,
    pub tcp_idle_timeout: Duration,
    /// How often to look for changed files.
    pub reload_interval: Option<Duration>,
    pub metrics: Option<SocketAddr>,
    pub log_format: LogFormat,
    pub query_log: bool,
    pub user: Option<Located<String>>,
    pub pid_file: Option<PathBuf>,
}

impl ServerConfig {
    pub fn defaults(folder: &Path) -> Self {
        Self {
            listen: None,
            default_port: 53,
            proxy_from: Vec::new(),
            workers: None,
            keys: folder.join("keys"),
            key_delay: Duration::from_secs(3600),
            export_to: None,
            export_for: 90 * DAY,
            nsid: None,
            cookie_secret_file: None,
            signature_cache_mib: 16,
            tcp_connections: 1000,
            tcp_idle_timeout: Duration::from_secs(10),
            reload_interval: None,
            metrics: None,
            log_format: LogFormat::Text,
            query_log: false,
            user: None,
            pid_file: None,
        }
    }

    pub(super) fn read(table: &mut Table<'_>, folder: &Path) -> Self {
        let default = Self::defaults(folder);
        let second = Duration::from_secs(1);
        Self {
            listen: read_listen(table),
            default_port: default.default_port,
            proxy_from: table.list("proxy_from", text(parse_prefix)).map(values).unwrap_or_default(),
            workers: table.optional("workers", number(1..=1024)),
            keys: table.optional("keys", table.path()).unwrap_or(default.keys),
            key_delay: table.optional("key_delay", seconds).unwrap_or(default.key_delay),
            export_to: table.optional("export_to", table.path()),
            export_for: table
                .optional("export_for", |value| seconds(value).and_then(export_span))
                .unwrap_or(default.export_for),
            nsid: table.optional("nsid", text(parse_nsid)),
            cookie_secret_file: table.located("cookie_secret_file", table.path()),
            signature_cache_mib: table
                .optional("signature_cache_mib", number(1..=65_536))
                .unwrap_or(default.signature_cache_mib),
            tcp_connections: table
                .optional("tcp_connections", number(1..=1_000_000))
                .unwrap_or(default.tcp_connections),
            tcp_idle_timeout: table
                .optional("tcp_idle_timeout", duration(second))
                .unwrap_or(default.tcp_idle_timeout),
            reload_interval: table
                .optional("reload_interval", duration(Duration::ZERO))
                .filter(|span| !span.is_zero()),
            metrics: table.optional("metrics", text(parse_metrics)),
            log_format: table
                .optional("log_format", choice(&[("text", LogFormat::Text), ("json", LogFormat::Json)]))
                .unwrap_or(default.log_format),
            query_log: table.optional("query_log", boolean).unwrap_or(default.query_log),
            user: table.located("user", string),
            pid_file: table.optional("pid_file", table.path()),
        }
    }

    /// The keys that differ in `new`, and that only a restart applies.
    pub fn needs_restart_for(&self, new: &Self) -> Vec<&'static str> {
        let user = |config: &Self| config.user.clone().map(|user| user.value);
        let differences = [
            ("listen", self.addresses() != new.addresses()),
            ("workers", self.workers != new.workers),
            ("signature_cache_mib", self.signature_cache_mib != new.signature_cache_mib),
            ("tcp_connections", self.tcp_connections != new.tcp_connections),
            ("tcp_idle_timeout", self.tcp_idle_timeout != new.tcp_idle_timeout),
            ("metrics", self.metrics != new.metrics),
            ("log_format", self.log_format != new.log_format),
            ("user", user(self) != user(new)),
            ("pid_file", self.pid_file != new.pid_file),
        ];
        differences.into_iter().filter_map(|(key, differs)| differs.then_some(key)).collect()
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        let every: [IpAddr; 2] = [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
        self.listen.clone().unwrap_or_else(|| every.map(|ip| SocketAddr::new(ip, self.default_port)).into())
    }
}

#[derive(Debug)]
pub struct RateLimitConfig {
    pub per_second: u32,
    /// One in this many rate-limited responses is sent truncated and not dropped; 0 drops them all.
    pub slip: u8,
    pub exempt: Vec<IpNet>,
}

impl RateLimitConfig {
    pub const DEFAULT_RATE: u32 = 500;

    pub(super) fn read(table: &mut Table<'_>) -> Self {
        Self {
            per_second: table.optional("per_second", number(1..=1_000_000)).unwrap_or(Self::DEFAULT_RATE),
            slip: table.optional("slip", number(0..=100)).unwrap_or(2) as u8,
            exempt: table.list("exempt", text(parse_prefix)).map(values).unwrap_or_default(),
        }
    }
}

pub(super) fn read_listen(table: &mut Table<'_>) -> Option<Vec<SocketAddr>> {
    let listen = table.filled_list("listen", text(parse_endpoint))?;
    for (index, address) in listen.iter().enumerate() {
        if listen[..index].iter().any(|earlier| earlier.value == address.value) {
            table
                .problems
                .push(address.place.error(format_args!("listen: {} is listed twice", address.value)));
        }
    }
    Some(values(listen))
}

pub(super) fn parse_metrics(text: &str) -> Parsed<SocketAddr> {
    text.parse().map_err(|_| format!("{text:?} is not an address and port such as 127.0.0.1:9153"))
}

/// An address and a port, or an address alone for port 53.
pub fn parse_endpoint(text: &str) -> Parsed<SocketAddr> {
    text.parse()
        .or_else(|_| text.parse().map(|ip: IpAddr| SocketAddr::new(ip, 53)))
        .map_err(|_| format!("{text:?} is not an address such as 192.0.2.1:53 or [2001:db8::1]:53"))
}

/// Checks how long a key export is to last, and rounds that down to whole seconds.
pub fn export_span(span: Duration) -> Parsed<Duration> {
    match (Duration::from_secs(1)..=MAX_EXPORT_DAYS * DAY).contains(&span) {
        true => Ok(Duration::from_secs(span.as_secs())),
        false => Err(format!("a key export must last between a second and {MAX_EXPORT_DAYS} days")),
    }
}

fn parse_nsid(text: &str) -> Parsed<String> {
    if text.len() > MAX_NSID { Err(format!("longer than {MAX_NSID} octets")) } else { Ok(text.to_owned()) }
}
