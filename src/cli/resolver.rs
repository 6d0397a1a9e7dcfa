//! The option of the commands that look at the site from outside.

use std::net::SocketAddr;

use super::outcome::Outcome;
use crate::config::server::parse_endpoint;
use crate::verify::probe::Probe;
use crate::verify::resolver::Resolver;

#[derive(clap::Args)]
pub struct ResolverOption {
    /// The recursive resolver to use [default: those of /etc/resolv.conf]
    #[arg(long, value_name = "ADDR", value_parser = parse_endpoint)]
    resolver: Option<SocketAddr>,
}

impl ResolverOption {
    pub fn probe(&self) -> Outcome<Probe> {
        Ok(Probe::new(Resolver::new(self.resolver)?))
    }
}
