//! What the commands say about a node.

use crate::cli::outcome::counted;
use crate::config::node::NodeConfig;
use crate::fleet::ask::NoStatus;
use crate::fleet::delivery::Delivery;
use crate::fleet::timer::TimerOutcome;
use crate::site::status::{Refusal, Status};

pub const WAITS_FOR_LOCK: &str = "Waiting for another push, or the key timer, to finish.";

/// Describes the result of a delivery. `served` is the text for a node that now serves the archive.
pub fn delivery(node: &NodeConfig, result: &Delivery, served: &str) -> String {
    let (address, target) = (node.address, &node.push_to);
    match result {
        Delivery::Serves(status) => {
            [served.to_owned()].into_iter().chain(remarks(status)).collect::<Vec<_>>().join("; ")
        }
        Delivery::Sent => format!("site.tar was sent to {target}"),
        Delivery::NotSent { cause, .. } => format!("site.tar was not sent to {target} ({cause})"),
        Delivery::Unheard(why @ NoStatus::Foreign) => format!("site.tar was sent, and {address} {why}"),
        Delivery::Unheard(why) => format!("site.tar was sent, but {address} {why}; start the server there"),
        Delivery::Lost(why) => format!("since site.tar was sent, {address} {why}; see the server's log"),
        Delivery::Refused(Refusal { summary, detail, .. }) => {
            let detail = detail.as_deref().unwrap_or("see its log");
            format!("refuses site.tar, and still serves its previous site: {summary}; {detail}")
        }
        Delivery::Late(status) => match status.archive.as_ref().filter(|own| own.node != node.name) {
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

pub fn timer_outcome(node: &NodeConfig, outcome: &TimerOutcome) -> String {
    match outcome {
        TimerOutcome::Sent(refused @ Delivery::Refused(_)) => delivery(node, refused, "") + ". The node did not get the new keys either",
        TimerOutcome::Left => format!("site.tar was written to {}, and is not served yet", node.push_to),
        TimerOutcome::Withheld => "nothing was sent, since another node shows that the last push may be out of date or harmful".into(),
        TimerOutcome::Sent(sent) => delivery(node, sent, "now serves the last push, with the current keys"),
        TimerOutcome::KeysAlone(last, keys) => {
            let why = last.as_ref().map_or("does not serve the last push".into(), |last| delivery(node, last, ""));
            let keys = delivery(node, keys, "it now serves them");
            format!("{why}. The keys were sent with the site that it serves: {keys}. Run `nibbled push`")
        }
        TimerOutcome::Ahead => "serves a later push than this host knows of, so it was sent no keys. This happens if this host was restored from a backup. \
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
    remarks.extend(status.needs_restart.then(|| "a changed setting needs a restart".into()));
    remarks
}
