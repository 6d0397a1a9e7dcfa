//! What the commands say about a node.

use crate::cli::outcome::counted;
use crate::config::node::NodeConfig;
use crate::fleet::ask::NoStatus;
use crate::fleet::delivery::Fate;
use crate::fleet::timer::Errand;
use crate::site::status::{Refusal, Status};

pub const WAITS_FOR_LOCK: &str = "Waiting for another push, or the key timer, to finish.";

/// Describes the result of a delivery. `served` is the text for a node that now serves the archive.
pub fn fate(node: &NodeConfig, fate: &Fate, served: &str) -> String {
    let (address, target) = (node.address, &node.push_to);
    match fate {
        Fate::Serves(status) => {
            [served.to_owned()].into_iter().chain(remarks(status)).collect::<Vec<_>>().join("; ")
        }
        Fate::Sent => format!("site.tar was sent to {target}"),
        Fate::NotSent { cause, .. } => format!("site.tar was not sent to {target} ({cause})"),
        Fate::Unheard(why @ NoStatus::Foreign) => format!("site.tar was sent, and {address} {why}"),
        Fate::Unheard(why) => format!("site.tar was sent, but {address} {why}; start the server there"),
        Fate::Lost(why) => format!("since site.tar was sent, {address} {why}; see the server's log"),
        Fate::Refused(Refusal { summary, detail, .. }) => {
            let detail = detail.as_deref().unwrap_or("see its log");
            format!("refuses site.tar, and still serves its previous site: {summary}; {detail}")
        }
        Fate::Late(status) => match status.archive.as_ref().filter(|own| own.node != node.name) {
            Some(other) => format!(
                "site.tar was sent, but {address} answers as {}; give each node its own address",
                other.node
            ),
            None => format!(
                "site.tar was sent, but is not served yet; run `nibbled status`, and check that the server reads it from {target}"
            ),
        },
    }
}

pub fn errand(node: &NodeConfig, errand: &Errand) -> String {
    match errand {
        Errand::Sent(refused @ Fate::Refused(_)) => fate(node, refused, "") + ". The node did not get the new keys either",
        Errand::Left => format!("site.tar was written to {}, and is not served yet", node.push_to),
        Errand::Withheld => "nothing was sent, since another node shows that the last push may be out of date or harmful".into(),
        Errand::Sent(sent) => fate(node, sent, "now serves the last push, with the current keys"),
        Errand::KeysAlone(last, keys) => {
            let why = last.as_ref().map_or("does not serve the last push".into(), |last| fate(node, last, ""));
            let keys = fate(node, keys, "it now serves them");
            format!("{why}. The keys were sent with the site that it serves: {keys}. Run `nibbled push`")
        }
        Errand::Ahead => "serves a later push than this host knows of, so it was sent no keys. This happens if this host was restored from a backup. \
            Bring the files here up to date, and run `nibbled push`"
            .into(),
    }
}

/// What a node has left out, and what else its operator should know.
pub fn remarks(status: &Status) -> Vec<String> {
    let counts = [
        (status.rows_left_out, "row", "left out"),
        (status.lists_held_back, "list", "held back"),
        (status.zones_held_back, "zone", "held back (see its log)"),
        (status.zones_not_served, "zone", "not served"),
        (status.stray_ksks, "private KSK file", "still in its key folder, to be removed there"),
    ];
    let counts = counts.into_iter().filter(|(count, ..)| *count > 0);
    let mut remarks: Vec<_> =
        counts.map(|(count, noun, what)| format!("{} {what}", counted(count, noun))).collect();
    remarks.extend(status.needs_restart.then(|| "a changed setting takes a restart".into()));
    remarks
}
