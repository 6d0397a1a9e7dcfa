//! The options of the commands that talk to the server which a site replaces.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use super::outcome::Outcome;
use crate::adopt::old::OldServer;
use crate::config::server::parse_endpoint;

#[derive(clap::Args)]
pub struct ServerOptions {
    /// The address of the running server, with a port if that is not 53
    #[arg(long, value_name = "ADDR", value_parser = parse_endpoint)]
    server: Option<SocketAddr>,
    /// Sign each request with the TSIG key in this file: BIND's or Knot's key block, or ALGORITHM:NAME:SECRET
    #[arg(long, value_name = "FILE", requires = "server")]
    tsig: Option<PathBuf>,
    /// The source address for queries and zone transfers
    #[arg(long, value_name = "ADDR", requires = "server")]
    source: Option<IpAddr>,
    /// The most queries to send per second
    #[arg(long, value_name = "NUMBER", default_value_t = 500, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    rate: u32,
}

impl ServerOptions {
    /// `None` without `--server`.
    pub fn server(&self) -> Outcome<Option<OldServer>> {
        let server =
            self.server.map(|address| OldServer::new(address, self.source, self.tsig.as_deref(), self.rate));
        Ok(server.transpose()?)
    }
}
