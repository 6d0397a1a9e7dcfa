//! The keys of `[changes]` that say where the HTTP API listens.

use std::net::SocketAddr;
use std::path::PathBuf;

use super::table::{Located, Parsed, Table, text};

#[derive(Debug)]
pub struct HttpConfig {
    pub address: Located<SocketAddr>,
    pub tls: Option<TlsFiles>,
}

#[derive(Debug)]
pub struct TlsFiles {
    pub certificate: Located<PathBuf>,
    pub key: Located<PathBuf>,
}

impl HttpConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        const TLS_KEYS: [&str; 2] = ["tls_certificate", "tls_key"];
        let address = table.located("http", text(parse_address));
        let [certificate, key] = TLS_KEYS.map(|key| table.located(key, table.path()));
        if TLS_KEYS.iter().any(|key| table.has(key)) {
            TLS_KEYS.iter().for_each(|key| table.demand(key));
        }
        if let Some(file) = certificate.as_ref().filter(|_| !table.has("http")) {
            table
                .problems
                .push(file.place.warning("tls_certificate: it is not used, since there is no `http`"));
        }
        let tls = certificate.zip(key).map(|(certificate, key)| TlsFiles { certificate, key });
        Some(Self { address: address?, tls })
    }

    /// Whether API tokens would cross a network unencrypted.
    pub fn is_exposed(&self) -> bool {
        self.tls.is_none() && !self.address.value.ip().to_canonical().is_loopback()
    }
}

pub fn parse_address(text: &str) -> Parsed<SocketAddr> {
    text.parse().map_err(|_| format!("{text:?} is not an address and a port, such as 127.0.0.1:8081"))
}
