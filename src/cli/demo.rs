//! `nibbled demo`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use super::keys::ds::{self, Format};
use super::keys::generate::Generate;
use super::outcome::Outcome;
use super::source::ConfigSource;
use super::token;
use crate::config::server::{ServerConfig, parse_endpoint};
use crate::files::atomic::{self, Access};
use crate::files::secret;
use crate::keys::folder::KeyFolder;
use crate::log;
use crate::server::Server;
use crate::site::Site;

macro_rules! embed {
    ($($path:literal),*) => { &[$(($path, include_str!(concat!("../../", $path)))),*] };
}

/// The repository's example site.
const FILES: &[(&str, &str)] = embed!(
    "nibbled.toml",
    "zones/2001-db8.zone",
    "zones/example.net.zone",
    "zones/bare.zone",
    "zones/customers.csv"
);
const SECRET: &str = "keys/token.secret";
const ANCHORS: &str = "anchors.conf";

/// Serve the built-in example site with throw-away keys, and print lines to try
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled demo --listen [::1]:5353")]
pub struct Demo {
    /// Where to listen, on UDP and TCP
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:5300", value_parser = parse_endpoint)]
    listen: SocketAddr,
}

impl Demo {
    pub(super) fn run(self) -> Outcome {
        let temporary = tempfile::Builder::new().prefix("nibbled-demo-").tempdir()?;
        let folder = temporary.path();
        let site = example_site(folder)?;
        let config = &site.config;
        let keys = KeyFolder::open(&config.server.keys)?;
        let keys =
            config.zones.iter().map(|zone| ds::for_parent(&keys, zone)).collect::<Outcome<Vec<_>>>()?;
        atomic::create(
            &folder.join(ANCHORS),
            Access::Public,
            &(ds::lines(&keys, Format::Delv).join("\n") + "\n"),
        )?;
        let (secret, domain) =
            (token::read_secret(&folder.join(SECRET))?, &config.schemes.tokens[0].domain.value);
        let token = token::mint(Ipv4Addr::new(192, 0, 2, 7), Duration::from_secs(3600), &secret, domain)?;

        let server =
            Server::bind(&ServerConfig { listen: Some(vec![self.listen]), ..config.server.clone() })?;
        log::start(config.server.log_format);
        let guide = guide(server.addresses()[0], folder, &token);
        // The server is of use even if nobody reads the guide.
        Ok(server.run(site, None, || drop(say!("{guide}")))?)
    }
}

/// Writes the example site to `folder` with new keys and a new secret, and loads it.
pub fn example_site(folder: &Path) -> Outcome<Site> {
    for (path, text) in FILES {
        atomic::create(&folder.join(path), Access::Public, text)?;
    }
    let source = ConfigSource::File(folder.join("nibbled.toml"));
    Generate::default().make(&source.config()?, |_| Ok(()))?;
    secret::create::<32>(&folder.join(SECRET))?;
    source.site(true)
}

fn guide(address: SocketAddr, folder: &Path, token: &str) -> String {
    let ip: IpAddr = match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        other => other,
    };
    let at = format!("@{ip} -p {}", address.port());
    let (dig, delv) =
        (format!("dig {at} +dnssec"), format!("delv {at} -a {}", shell_word(&folder.join(ANCHORS))));
    format!(
        "Serving the example site from {folder} until Ctrl-C. In another terminal, try these.

Every address in 2001:db8::/32 has a signed name, and the name leads back to it:
  {dig} -x 2001:db8::1
  {dig} 20010db8000000000000000000000001.user.example.net AAAA

A customer with a name of their own, from the customer list:
  {dig} -x 2001:db8:ac3e::25

A hashed address, a token that expires in an hour, ILNP records and an IPREF address:
  {dig} laptop.my-vpn.example.net AAAA
  {dig} {token} A
  {dig} mobile.example.net NID
  {dig} host1.example.net TXT

Validate a PTR, its AAAA and a missing name against the throw-away keys. For the last, delv reports
the missing name as a failure before it says that the denial is valid:
  {delv} +root=8.b.d.0.1.0.0.2.ip6.arpa -x 2001:db8::1
  {delv} +root=example.net 20010db8000000000000000000000001.user.example.net AAAA
  {delv} +root=example.net missing.user.example.net AAAA
",
        folder = folder.display()
    )
}

fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
