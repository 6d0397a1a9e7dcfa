//! `nibbled init`.

use std::net::SocketAddr;
use std::path::PathBuf;

use ipnet::IpNet;

use super::keys::ds::{self, Format};
use super::keys::generate::Generate;
use super::{ConfigSource, Outcome, failure};
use crate::config::server::{RateLimitConfig, parse_endpoint};
use crate::dns::reverse::{classless_zone, name_of, parse_domain, parse_prefix, zones_of};
use crate::dns::{Name, Time};
use crate::dnssec::folder::KeyFolder;
use crate::files::atomic::{self, Access};
use crate::files::{Place, secret};
use crate::synth::pool::Pool;

const COOKIE_SECRET: &str = "keys/cookie.secret";

/// Write a configuration, zone files and keys for a real deployment
///
/// Prints the NS and DS records to give each parent. Overwrites nothing.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled init /etc/nibbled --prefix 2001:db8::/29 192.0.2.0/26 \\\n    \
    --domain user.example.net --ns ns1.example.net ns2.example.net")]
pub struct Init {
    /// The folder to write to
    dir: PathBuf,

    /// Prefixes whose addresses get names, IPv6 or IPv4
    #[arg(long, required = true, num_args = 1.., value_parser = parse_prefix)]
    prefix: Vec<IpNet>,

    /// The zone for the host names, which are {hex}.DOMAIN
    #[arg(long, value_parser = host_name)]
    domain: Name,

    /// The names of the servers that will run nibbled
    #[arg(long, required = true, num_args = 1.., value_name = "NAME", value_parser = host_name)]
    ns: Vec<Name>,

    /// Where to listen [default: port 53 on every address]
    #[arg(long, num_args = 1.., value_name = "ADDR", value_parser = parse_endpoint)]
    listen: Vec<SocketAddr>,
}

/// These names go into file names, TOML and zone files unquoted.
fn host_name(text: &str) -> Result<Name, String> {
    let name = parse_domain(text)?;
    let is_plain =
        |label: &[u8]| label.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte));
    if name == Name::ROOT || !name.view().labels().all(is_plain) || text.parse::<std::net::IpAddr>().is_ok() {
        return Err("not a host name of letters, digits and dashes".into());
    }
    Ok(name)
}

struct NewZone {
    apex: Name,
    /// What the configuration calls it.
    label: String,
    /// The addresses of an RFC 2317 zone.
    classless: Option<IpNet>,
}

impl NewZone {
    fn file(&self) -> String {
        format!("zones/{}zone", self.apex)
    }
}

impl Init {
    pub(super) fn run(mut self) -> Outcome {
        self.prefix.sort();
        self.prefix.dedup_by(|later, earlier| earlier.contains(&*later));
        self.listen.sort();
        self.listen.dedup();
        for prefix in &self.prefix {
            Pool::new(*prefix, &self.template())
                .map_err(|cause| failure(format_args!("--domain: {cause}")))?;
        }
        let zones = self.zones();
        let mut files: Vec<_> =
            zones.iter().map(|zone| (self.dir.join(zone.file()), self.zone_text(zone))).collect();
        let config_path = self.dir.join("nibbled.toml");
        files.push((config_path.clone(), self.config_text(&zones)));
        if let Some((taken, _)) = files.iter().rev().find(|(path, _)| path.symlink_metadata().is_ok()) {
            return Err(Place::file(taken).error("already exists, so nothing was written").into());
        }
        files.iter().try_for_each(|(path, text)| atomic::create(path, Access::Public, text))?;

        let file = ConfigSource::File(config_path.clone());
        let config = file.config()?;
        Generate::default().make(&config, |_| Ok(()))?;
        if !self.dir.join(COOKIE_SECRET).exists() {
            secret::create::<16>(&self.dir.join(COOKIE_SECRET))?;
        }
        file.site()?;
        let folder = KeyFolder::open(&config.server.keys)?;
        for (zone, zone_config) in zones.iter().zip(&config.zones) {
            say!("; For the parent of {}", zone.label)?;
            self.ns.iter().try_for_each(|ns| say!("{} IN NS {ns}", zone.apex))?;
            ds::for_parent(&folder, zone_config)?
                .iter()
                .try_for_each(|key| say!("{}", ds::line(key, Format::Zone)))?;
            for address in zone.classless.iter().flat_map(|prefix| prefix.subnets(32)).flatten() {
                let name = name_of(address);
                let last = name.view().labels().next().unwrap_or_default().escape_ascii();
                say!("{name} IN CNAME {last}.{}", zone.apex)?;
            }
            say!("")?;
        }
        let path = config_path.display();
        tell!("Wrote {path}. Start `nibbled serve -c {path}`, then give each parent its records.");
        tell!("Back up {}: a lost key takes its zone off the air.", config.server.keys.display());
        Ok(())
    }

    fn template(&self) -> String {
        format!("{{hex}}.{}", self.domain.view().bare())
    }

    fn zones(&self) -> Vec<NewZone> {
        let by_name = |apex: Name, classless| NewZone { apex, label: apex.view().bare(), classless };
        let by_prefix =
            |prefix: IpNet| NewZone { apex: name_of(prefix), label: prefix.to_string(), classless: None };
        let reverse = self.prefix.iter().flat_map(|&prefix| match classless_zone(prefix) {
            Some(apex) => vec![by_name(apex, Some(prefix))],
            None => zones_of(prefix).into_iter().map(by_prefix).collect(),
        });
        reverse.chain([by_name(self.domain, None)]).collect()
    }

    fn zone_text(&self, zone: &NewZone) -> String {
        let (primary, date) = (&self.ns[0], &Time::now().compact()[..8]);
        let company =
            primary.view().parent().filter(|parent| parent.labels().count() > 1).unwrap_or(primary.view());
        let mailbox = company.child(b"hostmaster").unwrap_or(*primary);
        let name_servers: String = self.ns.iter().map(|ns| format!("@ NS  {ns}\n")).collect();
        let inside = self.ns.iter().filter(|ns| ns.view().is_within(zone.apex.view()));
        let glue: String =
            inside.map(|ns| format!("; Give this server its address:\n; {ns} AAAA 2001:db8::53\n")).collect();
        format!(
            "; Static data of {label}. Records here override the pool's, type by type.
$TTL 1h
@ SOA {primary} {mailbox} {date}01 2h 1h 2w 10m
{name_servers}{glue}",
            label = zone.label
        )
    }

    fn config_text(&self, zones: &[NewZone]) -> String {
        let quoted: Vec<_> = self.listen.iter().map(|address| format!("\"{address}\"")).collect();
        let listen = match &quoted[..] {
            [] => "# listen = [\"0.0.0.0:53\", \"[::]:53\"]".to_owned(),
            some => format!("listen = [{}]", some.join(", ")),
        };
        let zone =
            |zone: &NewZone| format!("[[zone]]\nname = \"{}\"\nfile = \"{}\"\n\n", zone.label, zone.file());
        let pool = |prefix: &IpNet| {
            let classless =
                classless_zone(*prefix).map(|zone| format!("classless = \"{}\"\n", zone.view().bare()));
            format!(
                "[[pool]]\nprefix = \"{prefix}\"\nname = \"{}\"\n{}",
                self.template(),
                classless.unwrap_or_default()
            )
        };
        format!(
            "# Paths are relative to this file. Run `nibbled check` after each change.

[server]
{listen}
keys = \"keys\"  # back this folder up, and give every node the same copy
cookie_secret_file = \"{COOKIE_SECRET}\"

# Limits UDP responses to each client /24 or /56. TCP and clients with a valid cookie are not limited.
[rate_limit]
per_second = {rate}
slip = 2  # over the limit, every second query gets a truncated reply, so that a real client retries
exempt = []  # list your own resolvers and load balancers

# A zone's file holds its SOA and NS, overrides and delegations.
{zones}# A pool gives each address a PTR record, and the matching AAAA or A.
# Placeholders: {{hex}}, {{host}}, {{dashed}}, {{padded}}. `exclude = [\"PREFIX\"]` leaves a part out.
{pools}",
            rate = RateLimitConfig::DEFAULT_RATE,
            zones = zones.iter().map(zone).collect::<String>(),
            pools = self.prefix.iter().map(pool).collect::<Vec<_>>().join("\n"),
        )
    }
}
