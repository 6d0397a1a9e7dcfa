//! `nibbled demo`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use super::keys::ds::{self, Format};
use super::outcome::{Outcome, failure, settled};
use super::token;
use crate::adopt::example::{self, Client, TOKEN_SECRET};
use crate::config::http::parse_address;
use crate::config::server::{ServerConfig, parse_endpoint};
use crate::dns::reverse::name_of;
use crate::files::archive::CONFIG;
use crate::files::atomic::{self, Access};
use crate::keys::folder::KeyFolder;
use crate::server::Server;
use crate::server::config_source::ConfigSource;
use crate::server::log;

const ANCHORS: &str = "anchors.conf";
const UPDATE: &str = "update.txt";
/// The address that the sample UPDATE names.
const LAB: IpAddr = IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 3));
const HTTP: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8081);

/// Serve the built-in example site with throw-away keys, and print commands to try
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled demo --listen [::1]:5353")]
pub struct Demo {
    /// Where to listen, on UDP and TCP
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:5300", value_parser = parse_endpoint)]
    listen: SocketAddr,
    /// Where to serve the HTTP API and its page, on loopback [default: 127.0.0.1:8081, or a free port if that is taken]
    #[arg(long, value_name = "ADDR", value_parser = loopback_address)]
    http: Option<SocketAddr>,
}

fn loopback_address(text: &str) -> Result<SocketAddr, String> {
    let address = Some(parse_address(text)?).filter(|address| address.ip().is_loopback());
    address.ok_or_else(|| "the demo has no certificate, so it needs a loopback address".into())
}

impl Demo {
    pub(super) fn run(self) -> Outcome {
        let temporary = tempfile::Builder::new().prefix("nibbled-demo-").tempdir()?;
        let folder = temporary.path();
        write_example(folder)?;
        let source = ConfigSource::File(folder.join(CONFIG));
        let config = source.config()?;
        let http = self.http.map_or(vec![HTTP, SocketAddr::new(HTTP.ip(), 0)], |http| vec![http]);
        let server =
            Server::bind(&ServerConfig { listen: Some(vec![self.listen]), ..config.server.clone() }, &http)?;
        let page = server
            .api_address()
            .ok_or_else(|| failure("cannot listen for HTTP; name another port with --http"))?;
        let (address, client) = (reachable(server.addresses()[0]), example::add_client(folder, page)?);
        let update = format!(
            "server {} {}\nupdate add {} 60 PTR lab.example.net\nsend\n",
            address.ip(),
            address.port(),
            name_of(LAB.into())
        );
        atomic::create(&folder.join(UPDATE), Access::Public, &update)?;

        let keys = KeyFolder::open(&config.server.keys)?;
        let keys =
            config.zones.iter().map(|zone| ds::for_parent(&keys, zone)).collect::<Outcome<Vec<_>>>()?;
        atomic::create(
            &folder.join(ANCHORS),
            Access::Public,
            &(ds::lines(&keys, Format::Delv).join("\n") + "\n"),
        )?;
        let (secret, domain) =
            (token::read_secret(&folder.join(TOKEN_SECRET))?, &config.schemes.tokens[0].domain.value);
        let token = token::mint(Ipv4Addr::new(192, 0, 2, 7), Duration::from_secs(3600), &secret, domain)?;

        let site = source.site(true)?;
        log::start(config.server.log_format);
        let guide = guide(address, page, folder, &token, &client);
        // A closed standard output is no reason to stop serving.
        Ok(server.run(site, None, || drop(say!("{guide}")))?)
    }
}

/// Writes the example site to `folder`, with new keys and a new secret.
fn write_example(folder: &Path) -> Outcome {
    example::write_files(folder)?;
    let config = ConfigSource::File(folder.join(CONFIG)).config()?;
    settled(|problems| example::make_secrets(folder, &config, problems))
}

#[cfg(fuzzing)]
pub fn example_site(folder: &Path) -> Outcome<crate::site::Site> {
    write_example(folder).and_then(|()| ConfigSource::File(folder.join(CONFIG)).site(true))
}

fn reachable(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => (Ipv4Addr::LOCALHOST, address.port()).into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => (Ipv6Addr::LOCALHOST, address.port()).into(),
        _ => address,
    }
}

fn guide(address: SocketAddr, page: SocketAddr, folder: &Path, token: &str, client: &Client) -> String {
    let Client { api_token, tsig_secret } = client;
    let at = format!("@{} -p {}", address.ip(), address.port());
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

Look up an address, name it or delegate a prefix on the page http://{page}/ with the token
  {api_token}
A program does the same over HTTP or with an UPDATE, and the answers change at once:
  curl -s --noproxy '*' -X PUT -H 'X-API-Key: {api_token}' -d '{{\"name\": \"office.example.net\"}}' http://{page}/v1/addresses/2001:db8::2
  {dig} -x 2001:db8::2
  nsupdate -y hmac-sha256:demo:{tsig_secret} {update}
  {dig} -x {LAB}
",
        update = shell_word(&folder.join(UPDATE)),
        folder = folder.display()
    )
}

fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c));
    if is_plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
