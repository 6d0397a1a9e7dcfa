//! Asks a node what it serves.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::Duration;

use crate::config::node::NodeConfig;
use crate::dns::client;
use crate::dns::message::Message;
use crate::files::parallel::parallel_map;
use crate::site::status::{InService, Status};
use crate::verify::probe::{MAX_SERVERS, Silence};

const TIMEOUT: Duration = Duration::from_secs(1);
/// After this many unanswered queries, a node counts as down.
pub const TRIES: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoStatus {
    #[error("does not answer ({0})")]
    Silent(Silence),
    #[error(
        "answers, but shows no status, so it runs other software or a release too old for site.tar; upgrade it"
    )]
    Foreign,
}

/// Asks a node for its status. If the node has refused an archive, and `ticket` is that archive's, the status
/// includes the details of the refusal.
pub fn status(node: SocketAddr, ticket: Option<&str>, tries: usize) -> Result<Status, NoStatus> {
    let ask = || client::exchange(node.into(), &Status::query(client::random_id()?, ticket), TIMEOUT);
    let mut reply = ask();
    for _ in 1..tries {
        reply = reply.or_else(|cause| if cause.kind() == ErrorKind::TimedOut { ask() } else { Err(cause) });
    }
    let reply = reply.map_err(|cause| NoStatus::Silent(cause.into()))?;
    Message::parse(&reply).as_ref().and_then(Status::in_reply).ok_or(NoStatus::Foreign)
}

/// The archive that each node serves, by node name. A node that is down, or has no archive, is omitted.
pub fn archives(nodes: &[NodeConfig]) -> BTreeMap<String, InService> {
    let ask = |node: &NodeConfig| Some((node.name.clone(), status(node.address, None, TRIES).ok()?.archive?));
    parallel_map(nodes, MAX_SERVERS, ask).into_iter().flatten().collect()
}
