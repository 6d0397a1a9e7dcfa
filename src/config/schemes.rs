//! The tables that describe synthesised names.

use std::path::PathBuf;

use ipnet::{IpNet, Ipv6Net};

use super::list::ListConfig;
use super::table::{Located, Parsed, Table, boolean, choice, text, ttl, values};
use crate::dns::reverse::{parse_domain, parse_prefix};
use crate::dns::{Name, Span};
use crate::files::Problem;
use crate::files::lookalike::Lookalike;
use crate::files::secret::SecretText;
use crate::files::source::Files;

pub const DEFAULT_POOL_TTL: u32 = 3600;

#[derive(Debug, Default)]
pub struct SchemesConfig {
    pub pools: Vec<PoolConfig>,
    pub lists: Vec<ListConfig>,
    pub hashes: Vec<HashConfig>,
    pub tokens: Vec<TokenConfig>,
}

impl SchemesConfig {
    /// Whether the `[[pool]]` tables say the same, on whatever lines they are written.
    pub fn has_same_pools(&self, other: &Self) -> bool {
        self.pools.iter().map(PoolConfig::values).eq(other.pools.iter().map(PoolConfig::values))
    }

    pub(super) fn read(top: &mut Table<'_>) -> Self {
        Self {
            pools: top.tables("[[pool]]", PoolConfig::read),
            lists: top.tables("[[customers]]", ListConfig::read),
            hashes: top.tables("[[hash]]", HashConfig::read),
            tokens: top.tables("[[token]]", TokenConfig::read),
        }
    }
}

/// Which of its two records a pool makes for an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Both,
    Reverse,
    Forward,
}

const DIRECTIONS: &[(&str, Direction)] =
    &[("both", Direction::Both), ("reverse", Direction::Reverse), ("forward", Direction::Forward)];

impl Direction {
    pub fn name(self) -> &'static str {
        DIRECTIONS[self as usize].0
    }
}

#[derive(Debug)]
pub struct PoolConfig {
    pub span: Located<Span>,
    pub template: Located<String>,
    pub ttl: u32,
    pub exclude: Vec<Located<Span>>,
    pub direction: Direction,
    /// The RFC 2317 zone that holds the PTR records.
    pub classless: Option<Located<Name>>,
    pub ilnp: bool,
}

impl PoolConfig {
    /// The pool's settings, without their line numbers.
    fn values(&self) -> impl PartialEq {
        let Self { span, template, ttl, exclude, direction, classless, ilnp } = self;
        let exclude: Vec<_> = exclude.iter().map(|span| span.value).collect();
        (
            span.value,
            &template.value,
            ttl,
            exclude,
            direction,
            classless.as_ref().map(|zone| &zone.value),
            ilnp,
        )
    }

    fn read(table: &mut Table<'_>) -> Option<Self> {
        let span = Self::span(table);
        let template = table.required("name", text(template));
        let ttl = table.optional("ttl", ttl).unwrap_or(DEFAULT_POOL_TTL);
        let exclude = table.list("exclude", text(str::parse)).unwrap_or_default();
        let direction = table.optional("direction", choice(DIRECTIONS)).unwrap_or(Direction::Both);
        let classless = table.located("classless", text(parse_domain));
        let ilnp = table.located("ilnp", boolean).filter(|ilnp| ilnp.value);
        if let Some(ilnp) =
            ilnp.as_ref().filter(|_| span.as_ref().is_some_and(|span| span.value.first().is_ipv4()))
        {
            table.problems.push(ilnp.place.error("ilnp: only for an IPv6 pool"));
        }
        Some(Self {
            span: span?,
            template: template?,
            ttl,
            exclude,
            direction,
            classless,
            ilnp: ilnp.is_some(),
        })
    }

    fn span(table: &mut Table<'_>) -> Option<Located<Span>> {
        let prefix = table.located(
            "prefix",
            text(|text| match Span::parse_range(text) {
                Ok(_) => Err(format!("{text} is a range; give it with the key `range`")),
                Err(_) => parse_prefix(text).map(Span::from),
            }),
        );
        let range = table.located("range", text(str::parse));
        let cause = match (table.has("prefix"), table.has("range")) {
            (true, true) => "[[pool]] takes `prefix` or `range`, not both",
            (false, false) => "[[pool]] needs the key `prefix`, or `range`",
            _ => return prefix.or(range),
        };
        table.problems.keep(Err(table.place.error(cause)))
    }
}

/// The template is parsed later, when the pool is built. Only pasted lookalike characters are caught here, so that they
/// are reported in the same way as in any other value.
fn template(text: &str) -> Parsed<String> {
    Lookalike::all_in(text).next().map_or_else(|| Ok(text.into()), |(_, found)| Err(found.to_string()))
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

impl SecretSource {
    pub fn read(&self, files: &Files) -> Result<SecretText, Problem> {
        match self {
            Self::File(path) => SecretText::read(files, &path.value).map_err(|cause| path.place.error(cause)),
            Self::Given(text) => Ok(text.clone()),
        }
    }
}

#[derive(Debug)]
pub struct TokenConfig {
    pub domain: Located<Name>,
    /// New tokens are signed with the first secret.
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
