//! `nibbled set`, `nibbled delegate` and `nibbled unset`.

use std::net::IpAddr;

use ipnet::IpNet;

use super::outcome::{Outcome, failure, say_json};
use crate::api::shell::{self, Order, Reply};
use crate::api::v1::addresses::NewName;
use crate::api::v1::prefixes::{NewDelegation, Prefix, Values};
use crate::api::v1::state::{Address, Provenance, Source};
use crate::config::ttl_of;
use crate::dns::reverse::parse_prefix;
use crate::dns::time::parse_duration;
use crate::files::problem::Plain;
use crate::server::config_source::ConfigSource;

/// Give an address a name, in the running server
///
/// Sets the PTR record, and also the A or AAAA record if the name is in one of the site's zones. The previous name's A
/// or AAAA record is removed. Returns once the change is served. Run it on the server that accepts live changes (with
/// several nodes, the leader), as root or as the server's user.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled set 192.0.2.25 mail.acme.example")]
pub struct Set {
    /// An IPv4 or IPv6 address
    address: IpAddr,
    /// Its host name
    name: String,
    /// The TTL, such as 600 or 10m [default: the current TTL, or 1h]
    #[arg(long, value_parser = ttl)]
    ttl: Option<u32>,
    /// A note for the help desk, which replaces any earlier note
    #[arg(long, value_name = "TEXT")]
    comment: Option<String>,
    #[command(flatten)]
    output: Output,
}

/// Delegate a prefix to a customer's own servers, in the running server
///
/// The delegation replaces the records inside the prefix. Prints the zones that the customer's servers must serve.
/// Returns once the change is served. Run it on the server that accepts live changes (with several nodes, the leader),
/// as root or as the server's user.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled delegate 2001:db8:cafe::/48 ns1.acme.example ns2.acme.example")]
pub struct Delegate {
    /// An IPv4 or IPv6 prefix of any length
    #[arg(value_parser = parse_prefix)]
    prefix: IpNet,
    /// The names of the servers
    #[arg(required = true)]
    ns: Vec<String>,
    /// A DS record, in quotes: "KEYTAG ALGORITHM DIGESTTYPE DIGEST"; can be repeated
    #[arg(long)]
    ds: Vec<String>,
    /// The TTL, such as 600 or 10m [default: the current TTL, or 1h]
    #[arg(long, value_parser = ttl)]
    ttl: Option<u32>,
    #[command(flatten)]
    output: Output,
}

/// Remove an address's name, or all records inside a prefix, in the running server
///
/// The matching forward records are removed too. Any name from a customer list or a pool is then served again. `nibbled
/// history` still shows the removed records. Returns once the change is served. Run it on the server that accepts live
/// changes (with several nodes, the leader), as root or as the server's user.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled unset 192.0.2.25\n  nibbled unset 2001:db8:cafe::/48")]
pub struct Unset {
    /// An address, or a prefix with its length
    #[arg(value_name = "ADDRESS|PREFIX", value_parser = |text: &str| parse_prefix(text).map(|_| text.to_owned()))]
    subject: String,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Args)]
struct Output {
    /// Print the result as the HTTP API does
    #[arg(long)]
    json: bool,
}

fn ttl(text: &str) -> Result<u32, String> {
    ttl_of(parse_duration(text)?)
}

impl Set {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let Self { address, name, ttl, comment, output } = self;
        output.of(source, &Order::Set(address, NewName { name, ttl, comment }))
    }
}

impl Delegate {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        let delegation =
            NewDelegation { ns: Values::Many(self.ns), ds: Some(Values::Many(self.ds)), ttl: self.ttl };
        self.output.of(source, &Order::Delegate(self.prefix.to_string(), delegation))
    }
}

impl Unset {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        self.output
            .of(source, &self.subject.parse().map_or(Order::UnsetPrefix(self.subject), Order::UnsetAddress))
    }
}

impl Output {
    fn of(&self, source: &ConfigSource, order: &Order) -> Outcome {
        let reply = shell::send(&source.config()?, order)?;
        if matches!(order, Order::UnsetAddress(_) | Order::UnsetPrefix(_)) && has_listed_records(&reply) {
            tell!(
                "A customer list still gives records here. `unset` does not remove rows, so delete them from the list."
            );
        }
        match reply {
            Reply::Error(cause) => Err(failure(Plain(&cause))),
            Reply::Address(address) if self.json => say_json(&address),
            Reply::Prefix(prefix) if self.json => say_json(&prefix),
            Reply::Address(address) => say!("{}", describe(&address)),
            Reply::Prefix(prefix) => print_prefix(&prefix),
        }
    }
}

fn has_listed_records(reply: &Reply) -> bool {
    let is_listed = |provenance: &Provenance| matches!(provenance.source, Source::List);
    match reply {
        Reply::Error(_) => false,
        Reply::Address(address) => is_listed(&address.provenance),
        Reply::Prefix(prefix) => {
            let names = prefix.names.iter().map(|own| &own.provenance);
            names.chain(prefix.delegations.iter().map(|own| &own.provenance)).any(is_listed)
        }
    }
}

/// Says where a record comes from. Nothing is said of a live change, since the command has just made it.
fn origin(Provenance { source, place }: &Provenance) -> String {
    match (source, place) {
        (Source::Pool, Some(place)) => format!(", from the pool at {}", Plain(place)),
        (_, Some(place)) => format!(", from {}", Plain(place)),
        (Source::Primary, None) => ", from the zone's primary".into(),
        (_, None) => String::new(),
    }
}

fn describe(own: &Address) -> String {
    let (address, origin) = (own.address, origin(&own.provenance));
    let forward = match own.forward_confirmed {
        Some(true) => "it is forward-confirmed",
        Some(false) => "that name does not resolve back to the address",
        None => "its forward record belongs on another server",
    };
    match (&own.names[..], &own.alias) {
        _ if own.delegated => format!("{address} is delegated{origin}"),
        (_, Some(alias)) => format!("{address} is an alias of {alias}{origin}"),
        ([], None) => format!("{address} has no name"),
        (names, None) => {
            format!("{address} has the name {}{origin}; {forward}", names.join(" and ").trim_end_matches('.'))
        }
    }
}

fn print_prefix(Prefix { prefix, names, delegations, next, .. }: &Prefix) -> Outcome {
    for own in delegations {
        let (addresses, signed) =
            (own.prefix.as_ref().unwrap_or(prefix), if own.ds.is_empty() { "" } else { ", with a DS" });
        say!(
            "{addresses} is delegated as the zone {} to {}{signed}{}",
            own.zone,
            own.ns.join(" "),
            origin(&own.provenance)
        )?;
    }
    names.iter().try_for_each(|address| say!("{}", describe(address)))?;
    match next {
        Some(next) => say!("There are more from {next} on."),
        None if names.is_empty() && delegations.is_empty() => {
            say!("{prefix} has no name or delegation of its own")
        }
        None => Ok(()),
    }
}
