//! The configuration of stateless-dns-server: one token domain, from environment variables.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::Config;
use super::schemes::{SchemesConfig, SecretSource, TokenConfig};
use super::server::ServerConfig;
use super::table::{Located, Parsed, ttl_of};
use super::zone::{ZoneConfig, ZoneSource};
use crate::dns::message::{CLASS_IN, Record};
use crate::dns::reverse::parse_domain;
use crate::dns::text::{decimal, txt_data};
use crate::dns::time::parse_duration;
use crate::dns::{Name, Rtype};
use crate::files::secret::SecretText;
use crate::files::{Place, Problems};

const DEFAULT_PORT: u16 = 55553;
/// Serial, refresh, retry, expire and minimum.
const SOA_NUMBERS: [u32; 5] = [1, 7200, 3600, 1_209_600, 60];

struct Variables<'a, F> {
    get: F,
    problems: &'a mut Problems,
}

impl<F: Fn(&'static str) -> Option<OsString>> Variables<'_, F> {
    /// An empty variable counts as unset, as it does in stateless-dns-server.
    fn optional<T>(&mut self, name: &'static str, parse: impl FnOnce(&str) -> Parsed<T>) -> Option<T> {
        let value = (self.get)(name).filter(|value| !value.is_empty())?;
        let parsed = value.to_str().ok_or_else(|| "the value is not UTF-8".to_owned()).and_then(parse);
        self.problems.keep(parsed.map_err(|cause| Place::file(name).error(cause)))
    }

    fn secret(&mut self, name: &'static str) -> Option<SecretSource> {
        let text = SecretText::new((self.get)(name)?.as_encoded_bytes());
        self.problems.keep(text.map(SecretSource::Given).map_err(|cause| Place::file(name).error(cause)))
    }
}

impl Config {
    pub fn from_env(get: impl Fn(&'static str) -> Option<OsString>, problems: &mut Problems) -> Option<Self> {
        let lacks_domain = get("DOMAIN").is_none_or(|domain| domain.is_empty());
        for (name, is_missing) in
            [("DOMAIN", lacks_domain), ("PRIMARY_SECRET", get("PRIMARY_SECRET").is_none())]
        {
            if is_missing {
                problems.push(Place::file(name).error("the variable is required, and is not set"));
            }
        }
        let mut variables = Variables { get, problems };
        let domain = variables.optional("DOMAIN", parse_domain);
        let secrets = ["PRIMARY_SECRET", "SECONDARY_SECRET"]
            .into_iter()
            .filter_map(|name| variables.secret(name))
            .collect();
        let port = variables
            .optional("PORT", |text| decimal(text.as_bytes()).ok_or(format!("{text:?} is not a port")));
        let ttl = variables.optional("TTL", |text| ttl_of(parse_duration(text)?)).unwrap_or(600);
        let keys = variables.optional("KEYS", |path| Ok(PathBuf::from(path)));
        let servers = variables
            .optional("NAME_SERVERS", |list| list.split(',').map(str::trim).map(parse_domain).collect());
        let texts =
            variables.optional("TXT_RECORDS", |json| txt_records(json, &domain.unwrap_or(Name::ROOT)));

        let (apex, place) = (domain?, Place::file("DOMAIN"));
        let below = |label: &[u8]| apex.view().child(label).unwrap_or(apex);
        let servers: Vec<Name> = servers.unwrap_or_else(|| vec![below(b"ns")]);
        let soa = [
            servers.first()?.wire(),
            below(b"hostmaster").wire(),
            SOA_NUMBERS.map(u32::to_be_bytes).as_flattened(),
        ]
        .concat();
        let record = |owner, rtype, data| Record { owner, rtype, class: CLASS_IN, ttl, data };
        let mut records = vec![record(apex, Rtype::SOA, soa)];
        records.extend(servers.iter().map(|server| record(apex, Rtype::NS, server.wire().to_vec())));
        records.extend(texts.into_iter().flatten().map(|(owner, data)| record(owner, Rtype::TXT, data)));

        let zone = ZoneConfig {
            dnssec: keys.is_some(),
            ..ZoneConfig::new(apex, place.clone(), ZoneSource::Records(records))
        };
        let token = TokenConfig { domain: Located { value: apex, place }, secrets, ttl };
        let defaults = ServerConfig::defaults("".as_ref());
        Some(Self {
            server: ServerConfig {
                default_port: port.unwrap_or(DEFAULT_PORT),
                keys: keys.unwrap_or_default(),
                ..defaults
            },
            zones: vec![Arc::new(zone)],
            schemes: SchemesConfig { tokens: vec![token], ..SchemesConfig::default() },
            ..Self::empty()
        })
    }
}

/// A value of `TXT_RECORDS`.
#[derive(Deserialize)]
#[serde(untagged)]
enum Texts {
    One(String),
    Several(Vec<String>),
    /// Any other JSON value. Parsing accepts it, so that the error can name its key.
    Other(IgnoredAny),
}

impl Texts {
    fn checked(self) -> Option<Vec<String>> {
        let texts = match self {
            Self::One(text) => vec![text],
            Self::Several(texts) => texts,
            Self::Other(_) => return None,
        };
        texts.iter().all(|text| text.len() <= 60_000).then_some(texts)
    }
}

fn txt_records(json: &str, domain: &Name) -> Parsed<Vec<(Name, Vec<u8>)>> {
    let entries: BTreeMap<String, Texts> =
        serde_json::from_str(json).map_err(|cause| match cause.is_data() {
            true => r#"expected a JSON object such as {"www": "text"}"#.into(),
            false => format!("not JSON: {cause}"),
        })?;
    let mut records = Vec::new();
    for (subdomain, texts) in entries {
        let owner = parse_domain(&subdomain)?.view().rebase(Name::ROOT.view(), domain.view());
        let owner = owner.ok_or_else(|| format!("{subdomain:?} is too long to go under {domain}"))?;
        let texts = texts.checked();
        let texts =
            texts.ok_or_else(|| format!("the value of {subdomain:?} is not text of up to 60,000 octets"))?;
        records.extend(texts.iter().map(|text| (owner, txt_data(text.as_bytes()))));
    }
    Ok(records)
}
