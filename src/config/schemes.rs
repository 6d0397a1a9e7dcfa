//! The tables that describe synthesised names.

use std::path::PathBuf;

use ipnet::{IpNet, Ipv6Net};

use super::table::{Located, Parsed, Table, boolean, string, text, ttl, values};
use crate::dns::Name;
use crate::dns::reverse::{parse_domain, parse_prefix};
use crate::files::secret::SecretText;

#[derive(Debug, Default)]
pub struct SchemesConfig {
    pub pools: Vec<PoolConfig>,
    pub hashes: Vec<HashConfig>,
    pub tokens: Vec<TokenConfig>,
}

impl SchemesConfig {
    pub(super) fn read(top: &mut Table<'_>) -> Self {
        Self {
            pools: top.tables("[[pool]]", PoolConfig::read),
            hashes: top.tables("[[hash]]", HashConfig::read),
            tokens: top.tables("[[token]]", TokenConfig::read),
        }
    }
}

#[derive(Debug)]
pub struct PoolConfig {
    pub prefix: Located<IpNet>,
    pub template: Located<String>,
    pub ttl: u32,
    pub exclude: Vec<Located<IpNet>>,
    /// The RFC 2317 zone that holds the PTR records.
    pub classless: Option<Located<Name>>,
    pub ilnp: bool,
}

impl PoolConfig {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let prefix = table.required("prefix", text(parse_prefix));
        let template = table.required("name", string);
        let ttl = table.optional("ttl", ttl).unwrap_or(3600);
        let exclude = table.list("exclude", text(parse_prefix)).unwrap_or_default();
        let classless = table.located("classless", text(parse_domain));
        let ilnp = table.located("ilnp", boolean).filter(|ilnp| ilnp.value);
        if let Some(ilnp) =
            ilnp.as_ref().filter(|_| prefix.as_ref().is_some_and(|net| net.value.addr().is_ipv4()))
        {
            table.problems.push(ilnp.place.error("ilnp: only for an IPv6 pool"));
        }
        Some(Self { prefix: prefix?, template: template?, ttl, exclude, classless, ilnp: ilnp.is_some() })
    }
}

#[derive(Debug)]
pub struct HashConfig {
    pub domain: Located<Name>,
    pub ttl: u32,
    pub allow: Vec<Ipv6Net>,
}

impl HashConfig {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let domain = table.required("domain", text(parse_domain));
        let ttl = table.optional("ttl", ttl).unwrap_or(604_800);
        let allow =
            table.filled_list("allow", text(parse_ipv6_prefix)).map_or(vec![Ipv6Net::default()], values);
        Some(Self { domain: domain?, ttl, allow })
    }
}

pub fn parse_ipv6_prefix(text: &str) -> Parsed<Ipv6Net> {
    match parse_prefix(text)? {
        IpNet::V6(prefix) => Ok(prefix),
        IpNet::V4(prefix) => Err(format!("{prefix} is not an IPv6 prefix")),
    }
}

#[derive(Debug)]
pub enum SecretSource {
    File(Located<PathBuf>),
    Given(SecretText),
}

#[derive(Debug)]
pub struct TokenConfig {
    pub domain: Located<Name>,
    /// The first one mints.
    pub secrets: Vec<SecretSource>,
    pub ttl: u32,
}

impl TokenConfig {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let domain = table.required("domain", text(parse_domain));
        table.demand("secret_files");
        let files = table.filled_list("secret_files", table.path());
        let ttl = table.optional("ttl", ttl).unwrap_or(600);
        Some(Self { domain: domain?, secrets: files?.into_iter().map(SecretSource::File).collect(), ttl })
    }
}
