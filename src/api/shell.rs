//! The protocol between the commands `set`, `delegate` and `unset` and the server on the same host: one line of JSON
//! each way.
//!
//! It uses an abstract Unix socket, which leaves no file behind. The socket's name is derived from the change store's
//! folder and file name. Anybody can connect to such a socket or take its name, so each side checks the other's user.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::net::IpAddr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::{Uid, User, geteuid};
use serde::{Deserialize, Serialize};

use super::context::{Api, Caller};
use super::error::{Error, Result};
use super::extract;
use super::v1::addresses::{self, NewName};
use super::v1::prefixes::{self, NewDelegation, Prefix};
use super::v1::state::Address;
use crate::config::Config;
use crate::config::client::ClientConfig;
use crate::dns::reverse::parse_prefix;
use crate::files::atomic::folder_of;
use crate::files::checksum::Checksum;
use crate::files::{Place, Problem};

/// How long either side waits for the other.
pub const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Order {
    Set(IpAddr, NewName),
    Delegate(String, NewDelegation),
    UnsetAddress(IpAddr),
    UnsetPrefix(String),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reply {
    Address(Box<Address>),
    Prefix(Prefix),
    Error(String),
}

pub fn socket_of(store: &Path) -> io::Result<SocketAddr> {
    let folder = folder_of(store).metadata()?;
    let file = Checksum::default().bytes(store.file_name().unwrap_or_default().as_encoded_bytes()).finish();
    SocketAddr::from_abstract_name(format!("nibbled-1/{:x}/{:x}/{file:x}", folder.dev(), folder.ino()))
}

pub fn is_operator(user: Uid) -> bool {
    user.is_root() || user == geteuid()
}

/// Sends an order to the server that runs with this configuration, and returns its reply.
pub fn send(config: &Config, order: &Order) -> std::result::Result<Reply, Problem> {
    let changes = config.changes.as_ref().ok_or_else(|| {
        Problem::new("the site does not accept live changes; add a [changes] table, and reload")
    })?;
    if let Some(node) = config.leader().filter(|_| !config.takes_changes()) {
        return Err(Problem::new(format_args!(
            "only the leader, {node}, accepts live changes; run this command there"
        )));
    }
    let stream = socket_of(&changes.store).and_then(|socket| UnixStream::connect_addr(&socket)).map_err(|cause| {
        let store = Place::file(&changes.store);
        match cause.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => store.error(
                "no server on this host uses this change store; start the server, or reload it if [changes] is new",
            ),
            _ => store.error(format_args!("cannot reach the server: {cause}")),
        }
    })?;
    let server = getsockopt(&stream, sockopt::PeerCredentials).map(|peer| peer.uid());
    let owner = changes.store.metadata().map(|store| store.uid());
    if !server.is_ok_and(|server| {
        server == 0 || server == geteuid().as_raw() || owner.is_ok_and(|owner| owner == server)
    }) {
        return Err(Place::file(&changes.store).error(
            "the process listening for commands does not run as the owner of this change store, \
                so nothing was sent to it",
        ));
    }
    exchange(stream, order).map_err(|cause| {
        Problem::new(format_args!(
            "the server did not reply ({cause}); `nibbled history` shows whether the change was made"
        ))
    })
}

fn exchange(mut stream: UnixStream, order: &Order) -> io::Result<Reply> {
    stream.set_read_timeout(Some(TIMEOUT))?;
    // A write error is ignored, because a server that refuses this user replies without reading.
    let _ = stream.write_all(format!("{}\n", serde_json::to_string(order)?).as_bytes());
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

/// Carries out an order from this user.
pub async fn reply(api: Arc<Api>, user: Uid, order: &[u8]) -> Reply {
    if !is_operator(user) {
        return Reply::Error("only root and the server's own user can make changes from a shell".into());
    }
    // The name of a `[[client]]` cannot contain a colon, so `shell:USER` never clashes with one.
    let name = User::from_uid(user).ok().flatten().map_or(user.to_string(), |user| user.name);
    let caller = Caller { api, client: ClientConfig::unrestricted(format!("shell:{name}")).into() };
    carry_out(&caller, order).await.unwrap_or_else(|error| Reply::Error(error.error))
}

async fn carry_out(caller: &Caller, order: &[u8]) -> Result<Reply> {
    let prefix = |text: &str| parse_prefix(text).map_err(Error::invalid);
    Ok(match extract::parse(order)? {
        Order::Set(address, name) => Reply::Address(addresses::set(caller, address, name).await?.into()),
        Order::UnsetAddress(address) => Reply::Address(addresses::unset(caller, address).await?.into()),
        Order::Delegate(text, delegation) => {
            Reply::Prefix(prefixes::delegate(caller, prefix(&text)?, delegation).await?)
        }
        Order::UnsetPrefix(text) => Reply::Prefix(prefixes::unset(caller, prefix(&text)?).await?),
    })
}
