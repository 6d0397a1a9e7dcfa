//! The tables that describe synthesised names.

use ipnet::IpNet;

use super::table::{Located, Table, string, text, ttl};
use crate::dns::Name;
use crate::dns::reverse::{parse_domain, parse_prefix};

#[derive(Debug, Default)]
pub struct SchemesConfig {
    pub pools: Vec<PoolConfig>,
}

impl SchemesConfig {
    pub(super) fn read(top: &mut Table<'_>) -> Self {
        Self { pools: top.tables("[[pool]]", PoolConfig::read) }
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
}

impl PoolConfig {
    fn read(table: &mut Table<'_>) -> Option<Self> {
        let prefix = table.required("prefix", text(parse_prefix));
        let template = table.required("name", string);
        let ttl = table.optional("ttl", ttl).unwrap_or(3600);
        let exclude = table.list("exclude", text(parse_prefix)).unwrap_or_default();
        let classless = table.located("classless", text(parse_domain));
        Some(Self { prefix: prefix?, template: template?, ttl, exclude, classless })
    }
}
