//! Compares the parent's NS and DS records with the site.

use std::collections::BTreeMap;

use super::delegation::{Delegation, Referral};
use super::finding::{Cause, Finding, listed};
use super::nodes::Nodes;
use crate::dns::{Name, Rrset, Time, u16_at};
use crate::keys::keyring::Keyring;
use crate::keys::schedule_warnings::{self, DsFault};
use crate::keys::timing::{Event, PENDING};
use crate::site::Zone;

/// Returns each finding once. A finding that applies to only some of the parent's servers names them. `at_nodes` is
/// what was found at the zone's own servers, since a new DS is safe only if they all have the keys.
pub fn findings(zone: &Zone, delegation: &Delegation, at_nodes: &Nodes, now: Time) -> Vec<Finding> {
    let (parent, mut found) = (delegation.parent, BTreeMap::<_, Vec<_>>::new());
    for (server, referral) in &delegation.referrals {
        let findings = match referral.names.is_empty() {
            true => vec![not_delegated(&parent)],
            false => name_servers(zone, &parent, referral)
                .into_iter()
                .chain(ds(zone, &parent, referral.ds(), at_nodes, now))
                .collect(),
        };
        findings.into_iter().for_each(|finding| found.entry(finding).or_default().push(server));
    }
    let located =
        found.into_iter().map(|(finding, servers)| match servers.len() < delegation.referrals.len() {
            true => {
                Finding { message: format!("{} (only at {})", finding.message, listed(servers)), ..finding }
            }
            false => finding,
        });
    let unheard = delegation.unheard.iter().map(|server| {
        Cause::ParentUnreachable
            .advice(format!("the parent's server {server} was not checked; try again later"))
    });
    located.chain(unheard).collect()
}

pub fn not_delegated(parent: &Name) -> Finding {
    Cause::NotDelegated
        .fault(format!("not delegated yet, so no node was checked; once all nodes answer, give the parent, {parent}, the zone's NS and DS records"))
}

fn name_servers(zone: &Zone, parent: &Name, referral: &Referral) -> Vec<Finding> {
    let (own, theirs): (Vec<_>, _) = (zone.store.name_servers().collect(), &referral.names);
    let missing = own.iter().filter(|name| !theirs.contains(name)).map(|name| {
        Cause::MissingNs
            .fault(format!("the NS record for {name} is missing at the parent, {parent}; add it there, once that server answers for the zone"))
    });
    // A secondary zone with no copy here has no NS records to compare.
    let extra = theirs.iter().filter(|name| !own.is_empty() && !own.contains(name)).map(|name| {
        Cause::ExtraNs.fault(format!(
            "the parent, {parent}, has an NS record for {name} that the zone lacks; add it to the zone, or remove it at the parent once the parent has the zone's own servers and they answer"
        ))
    });
    let lacks_glue = |name: &&Name| {
        name.view().is_within(zone.config.apex.view())
            && referral.glue.as_ref().is_some_and(|glue| glue.iter().all(|server| server.name != **name))
    };
    let glueless = theirs.iter().filter(lacks_glue).map(|name| {
        Cause::NoGlue.fault(format!(
            "{name} is inside the zone, and has no glue at the parent, {parent}; add its address there"
        ))
    });
    let alone = (theirs.len() == 1 && own.len() <= 1).then(|| {
        Cause::OneNs.advice("there is only one name server; add a second, on another network".into())
    });
    missing.chain(extra).chain(glueless).chain(alone).collect()
}

fn ds(zone: &Zone, parent: &Name, ds: Option<Rrset<'_>>, at_nodes: &Nodes, now: Time) -> Option<Finding> {
    let is_in_doubt = at_nodes.doubt.is_some();
    let command = format!("`nibbled keys ds {}`", zone.config.apex.view().bare());
    let (ds, keyring) = match (ds, &zone.keyring) {
        (Some(ds), Some(keyring)) => (ds, keyring),
        (None, None) => return None,
        (None, Some(_)) => {
            let remedy = match is_in_doubt {
                true => "add no DS until every name server has the keys, and any old name server has left the caches"
                    .into(),
                false => {
                    format!("give it the output of {command}, once any old name server has left the caches")
                }
            };
            let message = format!("no DS at the parent, {parent}, so nothing is validated; {remedy}");
            return Some(Cause::NoDs.fault(message));
        }
        (Some(_), None) => {
            let message =
                format!("wrong DS at the parent, {parent}: the zone is not signed; remove the DS there");
            return Some(Cause::WrongDs.fault(message));
        }
    };
    let tags = listed(ds.records().filter_map(|data| u16_at(data, 0)));
    let Some((from, fault)) = schedule_warnings::ds_fault(keyring, ds, now) else {
        let finding = check_valid_ds(keyring, parent, ds, &command, now);
        return finding.filter(|finding| !is_in_doubt || finding.cause != Cause::RolloverWaits);
    };
    let when = from.map(|from| format!("from {from}, ")).unwrap_or_default();
    let fault = match fault {
        DsFault::NoKey => "matches no key that signs the zone",
        DsFault::NoAlgorithm => "names an algorithm that does not sign the zone",
    };
    let remedy = match at_nodes.findings.iter().any(|finding| finding.cause == Cause::StaleKeys) {
        true => {
            "it may be for a name server that has other keys, so import those keys or fix that server first"
                .into()
        }
        false => format!("replace it with the output of {command}"),
    };
    Some(
        Cause::WrongDs.fault(format!(
            "wrong DS at the parent, {parent}: {when}the DS for key {tags} {fault}; {remedy}"
        )),
    )
}

/// Checks a DS RRset that does validate the zone: it may still be premature, due for replacement, or have spare
/// records.
fn check_valid_ds(
    keyring: &Keyring,
    parent: &Name,
    ds: Rrset<'_>,
    command: &str,
    now: Time,
) -> Option<Finding> {
    let named = keyring.at(now).key_signers.iter().filter(|key| key.is_in(ds));
    let is_due = keyring.for_parent(now).iter().any(|key| key.is_in(ds));
    let ready =
        named.map(|key| key.timing.get(Event::SyncPublish)).min().flatten().filter(|ready| now < *ready);
    let is_spare = |data: &&[u8]| !keyring.at(now).published.iter().any(|key| key.is_named_by(data));
    let spare: Vec<_> = ds.records().filter(is_spare).filter_map(|data| u16_at(data, 0)).collect();
    match (is_due, ready) {
        (false, Some(PENDING)) => Some(Cause::EarlyDs.fault(format!(
            "the parent, {parent}, has only the new DS, and not every node has been seen to serve its key; put back the output of {command}"
        ))),
        (false, Some(ready)) => Some(Cause::EarlyDs.fault(format!(
            "the parent, {parent}, has only the new DS, which some caches cannot use before {ready}; put back the output of {command}"
        ))),
        (false, None) => Some(Cause::RolloverWaits.advice(format!(
            "a rollover waits for the parent, {parent}; replace the DS there with the output of {command}"
        ))),
        (true, _) => (!spare.is_empty()).then(|| {
            Cause::SpareDs.advice(format!(
                "the parent, {parent}, also has a DS for key {}, which is not in use; remove it there",
                listed(spare)
            ))
        }),
    }
}
