//! A push: the checks before a site is sent to the nodes, and when to stop sending it.

use std::collections::BTreeMap;

use super::ask;
use super::delivery::{Deliverer, Delivery};
use super::pack;
use super::push_log::PushLog;
use crate::config::Config;
use crate::config::node::{Destination, NodeConfig};
use crate::dns::Time;
use crate::files::archive::{Archive, Label, Sender};
use crate::files::{Place, Problem};
use crate::site::status::InService;

/// An error for each customer list that has lost at least a fifth of its rows, and at least ten rows. A list that is
/// no longer configured has lost all its rows, unless new lists make up for them, as when a file is renamed.
pub fn shrunken_lists(before: &BTreeMap<String, usize>, now: &BTreeMap<String, usize>) -> Vec<Problem> {
    let has_shrunk = |was: usize, is: usize| is * 5 <= was * 4 && was - is >= 10;
    let advice = "if that is intended, push with --force";
    let mut problems = Vec::new();
    for (list, is) in now {
        if let Some(was) = before.get(list).filter(|was| has_shrunk(**was, *is)) {
            let cause =
                format_args!("the list serves {is} of the {was} rows that it had at the last push; {advice}");
            problems.push(Place::file(list).error(cause));
        }
    }
    let dropped = || before.iter().filter(|(list, _)| !now.contains_key(*list));
    let added = now.iter().filter(|(list, _)| !before.contains_key(*list)).map(|(_, rows)| rows).sum();
    let was = dropped().map(|(_, rows)| rows).sum();
    if let Some((list, _)) = dropped().max_by_key(|(_, rows)| **rows).filter(|_| has_shrunk(was, added)) {
        problems.push(Place::file(list).error(format_args!(
            "this list is no longer configured: {was} rows of the last push are gone, and new lists bring {added}; {advice}"
        )));
    }
    problems
}

/// An error if the last push accepted live changes and this configuration does not.
pub fn drops_changes(last: &Label, config: &Config) -> Option<Problem> {
    (last.changes_since.is_some() && config.changes.is_none()).then(|| {
        Problem::new(
            "the site has no [changes] table any more, so the nodes would stop serving every live change; \
             if that is intended, push with --force",
        )
    })
}

/// An error if a node serves different files from a push that is later than the last one recorded here. A host with
/// no record at all, such as one that pushes from a fresh checkout, cannot detect this.
pub fn newer_push_on_node(push_log: &PushLog, config: &Config, record: &Archive) -> Option<Problem> {
    push_log.last_time().ok()??;
    let is_later = |own: &InService| push_log.has_missed(own.pushed) && own.edition != record.label.edition;
    let (node, later) = ask::archives(&config.nodes).into_iter().find(|(_, own)| is_later(own))?;
    Some(Problem::new(format_args!(
        "{node} serves a push of {}, which this host does not know. If the files here came from a backup, a push would undo \
         the changes since; bring them up to date, and push with --force",
        Time::from_micros(later.pushed)
    )))
}

/// The nodes with these names, or all, in the order of the configuration.
pub fn choose<'c>(config: &'c Config, names: &[String]) -> Result<Vec<&'c NodeConfig>, Problem> {
    if config.nodes.is_empty() {
        return Err(Problem::new("the configuration has no [[node]] table; see docs/tasks/nodes.md"));
    }
    if let Some(name) =
        names.iter().find(|name| !config.nodes.iter().any(|node| node.name.eq_ignore_ascii_case(name)))
    {
        let known: Vec<_> = config.nodes.iter().map(|node| node.name.as_str()).collect();
        return Err(Problem::new(format_args!(
            "no [[node]] is named {name:?}; the nodes are {}",
            known.join(", ")
        )));
    }
    let home = config.home.join(".").canonicalize().ok();
    let is_home = |node: &&NodeConfig| matches!(&node.push_to, Destination::Local(folder) if home.is_some() && folder.canonicalize().ok() == home);
    if let Some(node) = config.nodes.iter().find(is_home) {
        return Err(node.place.error(
            "push_to: this is the site's own folder; give the node a separate folder, with no KSK in it",
        ));
    }
    let is_named = |node: &&NodeConfig| {
        names.is_empty() || names.iter().any(|name| node.name.eq_ignore_ascii_case(name))
    };
    Ok(config.nodes.iter().filter(is_named).collect())
}

/// How a push ended.
#[derive(Default)]
pub struct PushSummary<'n> {
    /// How many nodes serve the site. If the push did not wait for the nodes, how many were sent it.
    pub done: usize,
    /// The node at which the push stopped. The previous push then still counts as the last, so the key timer does not
    /// finish the stopped push.
    pub stopped_at: Option<&'n NodeConfig>,
}

/// Sends the site to one node after another, and tells `report` of each.
///
/// The record is written first. If this is killed halfway, the key timer therefore finishes the push.
pub fn run<'n>(
    deliverer: &Deliverer<'_>,
    mut record: Archive,
    config: &Config,
    nodes: &[&'n NodeConfig],
    report: &mut dyn FnMut(&NodeConfig, &Delivery),
) -> Result<PushSummary<'n>, Problem> {
    let (push_log, keys) = (deliverer.push_log, &pack::keys(config)?);
    let pushed =
        Time::now().micros().max(push_log.push_log.last_time()?.map_or(0, |last| last.saturating_add(1)));
    record.label.pushed = pushed;
    let earlier = || push_log.push_log.last_label().ok()??.changes_since;
    record.label.changes_since = config.changes.as_ref().map(|_| earlier().unwrap_or(pushed));
    let archives = nodes.iter().map(|node| pack::for_node(&record, keys, &node.name, Sender::Push));
    let archives = archives.collect::<Result<Vec<_>, _>>()?;
    push_log.add(&record)?;
    let (mut tally, mut served) = (PushSummary::default(), BTreeMap::new());
    for (node, archive) in nodes.iter().zip(&archives) {
        let before = (!deliverer.wait.is_zero()).then(|| deliverer.ask(node).ok()).flatten();
        let fate = deliverer.deliver(node, archive, before.as_ref());
        report(node, &fate);
        tally.done += usize::from(matches!(fate, Delivery::Serves(_) | Delivery::Sent));
        let status = if let Delivery::Serves(now) = &fate { Some(now) } else { before.as_ref() };
        served.extend(status.and_then(|status| Some((node.name.clone(), status.archive.clone()?))));
        // A site that has taken one node down must not reach the next.
        if matches!(fate, Delivery::Refused(_) | Delivery::Lost(_)) {
            tally.stopped_at = Some(*node);
            push_log.withdraw(pushed)?;
            break;
        }
    }
    push_log.prune(&config.nodes, &served);
    Ok(tally)
}
