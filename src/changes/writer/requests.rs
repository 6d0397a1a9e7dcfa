//! Carries out clients' requests, several in one commit.

use std::collections::HashSet;

use super::batch::Batch;
use super::state::Writer;
use crate::changes::database::{Result, Source};
use crate::changes::entry::{Author, Claim, Entry, Revision, Step, Version};
use crate::changes::request::{Edit, Kind, Plan, Refusal, Request};
use crate::changes::rules::{self, Rules};
use crate::config::client::ClientConfig;
use crate::dns::Rtype;
use crate::site::{Applied, Changes};

/// The most claims for one request. A claim takes room in the log without showing in the history, and matters only in a
/// merge.
const MAX_CLAIMS: usize = 1000;

pub type Verdict = std::result::Result<(), Refusal>;

impl Writer {
    /// Each request sees the effect of those before it. When this returns, all accepted requests are on disk and in
    /// service.
    pub fn carry_out(&mut self, plans: &[(&ClientConfig, &Plan)]) -> Vec<Verdict> {
        let verdicts = self.update_site(|writer, site| {
            writer.prepare(site);
            writer.role.may_write(&site.config)?;
            let all = |batch: &mut Batch<'_>| {
                plans.iter().map(|(client, plan)| carry_out_one(batch, client, *plan)).collect()
            };
            writer
                .write(site, all)
                .map_err(|_| Kind::Unavailable.because("the change store cannot be written"))
        });
        verdicts.unwrap_or_else(|refusal| vec![Err(refusal); plans.len()])
    }
}

fn carry_out_one(batch: &mut Batch<'_>, client: &ClientConfig, plan: &Plan) -> Result<Verdict> {
    let with_steps = |request| steps(batch, client, &request).map(|steps| (request, steps));
    let parts: Vec<_> = match plan(batch.site).and_then(|all| all.into_iter().map(with_steps).collect()) {
        Ok(parts) => parts,
        Err(refusal) => return Ok(Err(refusal)),
    };
    let database = batch.database;
    let (mut revisions, mut all_claims, mut gain) = (Vec::new(), Vec::new(), 0);
    for (request, steps) in parts {
        let apex = request.zone;
        for step in &steps {
            let old = database.change(apex.view(), step.owner.view(), step.rtype)?;
            gain -= old
                .filter(|old| old.origin.client == client.name)
                .map_or(0, |old| old.records.iter().count()) as i64;
            gain += step.origin.as_ref().map_or(0, |_| step.after.iter().count()) as i64;
        }
        all_claims.extend(claims(&request, &steps).take(MAX_CLAIMS - all_claims.len()));
        if !steps.is_empty() {
            let from = database.version(apex.view())?.unwrap_or_default();
            let to = Version { serial: from.serial.wrapping_add(1), ..from };
            revisions.push(Revision { apex, from: Some(from), to, steps });
        }
    }
    if gain > 0 && database.records_of(&client.name)? + gain > client.max_records.into() {
        let reason =
            format_args!("the client would have more than its `max_records`, {}", client.max_records);
        return Ok(Err(Kind::Forbidden.because(reason)));
    }
    if !revisions.is_empty() || !all_claims.is_empty() {
        let entry =
            Entry { claims: all_claims, ..batch.entry(Author::Client(client.name.clone()), revisions)? };
        batch.append(&mut [entry], Source::Here)?;
    }
    Ok(Ok(()))
}

/// The deletions of whole RRsets and names that the steps do not show in full.
fn claims<'r>(request: &'r Request, steps: &'r [Step]) -> impl Iterator<Item = Claim> + 'r {
    let mut seen: HashSet<_> = steps.iter().map(|step| (step.owner.view(), step.rtype)).collect();
    let deleted = request.edits.iter().filter_map(|(owner, edit)| match edit {
        Edit::DeleteRrset(rtype) => Some((owner, *rtype)),
        Edit::DeleteName => Some((owner, Rtype::ANY)),
        Edit::Add { .. } | Edit::DeleteRecord(..) => None,
    });
    let unseen = deleted.filter(move |(owner, rtype)| seen.insert((owner.view(), *rtype)));
    unseen.map(|(owner, rtype)| Claim { apex: request.zone, owner: *owner, rtype })
}

fn steps(
    batch: &Batch<'_>,
    client: &ClientConfig,
    request: &Request,
) -> std::result::Result<Vec<Step>, Refusal> {
    let (site, apex) = (&*batch.site, &request.zone);
    let zone = batch
        .zone(apex)
        .ok_or_else(|| Kind::UnknownZone.because(format_args!("{apex} is not a zone of this server")))?;
    rules::check_access(site, client, request)?;
    if zone.config.upstream().is_some() {
        return Err(Kind::Forbidden.because(format_args!(
            "{apex} is a secondary zone (it has `primaries`); make the change on its primary"
        )));
    }
    match (&zone.changes, &site.config.changes) {
        (Changes::Applied(Applied { entry: Some(_), .. }), Some(config)) if zone.is_served(batch.now) => {
            Rules { site, zone, client, max_ttl: config.max_ttl, now: batch.now }.steps(request)
        }
        _ => Err(Refusal::zone_fault(apex)),
    }
}
