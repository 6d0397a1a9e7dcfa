//! Carries out clients' requests, several in one commit.

use std::collections::HashSet;

use super::batch::Batch;
use super::state::Writer;
use crate::changes::database::{Result, Source};
use crate::changes::entry::{Author, Claim, Entry, Revision, Step, Version};
use crate::changes::request::{Edit, Kind, Refusal, Request};
use crate::changes::rules::{self, Rules};
use crate::config::client::ClientConfig;
use crate::dns::Rtype;
use crate::site::{Applied, Changes};

pub type Verdict = std::result::Result<(), Refusal>;

impl Writer {
    /// Each request sees those before it. When this returns, all that were accepted are on disk and in service.
    pub fn carry_out(&mut self, requests: &[(&ClientConfig, &Request)]) -> Vec<Verdict> {
        let verdicts = self.revise(|writer, site| {
            writer.prepare(site);
            writer.role.may_write(&site.config)?;
            let all = |batch: &mut Batch<'_>| {
                requests.iter().map(|(client, request)| one(batch, client, request)).collect()
            };
            writer
                .write(site, all)
                .map_err(|_| Kind::Unavailable.because("the store of changes cannot be written"))
        });
        verdicts.unwrap_or_else(|refusal| vec![Err(refusal); requests.len()])
    }
}

fn one(batch: &mut Batch<'_>, client: &ClientConfig, request: &Request) -> Result<Verdict> {
    let steps = match steps(batch, client, request) {
        Ok(steps) => steps,
        Err(refusal) => return Ok(Err(refusal)),
    };
    let (database, apex) = (batch.database, request.zone);
    let mut gain = 0;
    for step in &steps {
        let old = database.change(apex.view(), step.owner.view(), step.rtype)?;
        gain -= old.filter(|old| old.origin.client == client.name).map_or(0, |old| old.records.iter().count())
            as i64;
        gain += step.origin.as_ref().map_or(0, |_| step.after.iter().count()) as i64;
    }
    if gain > 0 && database.records_of(&client.name)? + gain > client.max_records.into() {
        let reason =
            format_args!("the client would have more than its `max_records`, {}", client.max_records);
        return Ok(Err(Kind::Forbidden.because(reason)));
    }
    let (from, claims) = (database.version(apex.view())?.unwrap_or_default(), claims(request, &steps));
    let to = Version { serial: from.serial.wrapping_add(1), ..from };
    let revisions =
        Vec::from_iter((!steps.is_empty()).then_some(Revision { apex, from: Some(from), to, steps }));
    if !revisions.is_empty() || !claims.is_empty() {
        let entry = Entry { claims, ..batch.entry(Author::Client(client.name.clone()), revisions)? };
        batch.append(&mut [entry], Source::Here)?;
    }
    Ok(Ok(()))
}

/// The deletions of whole RRsets and names that the steps do not show in full.
fn claims(request: &Request, steps: &[Step]) -> Vec<Claim> {
    let mut seen: HashSet<_> = steps.iter().map(|step| (step.owner.view(), step.rtype)).collect();
    let deleted = request.edits.iter().filter_map(|(owner, edit)| match edit {
        Edit::DeleteRrset(rtype) => Some((owner, *rtype)),
        Edit::DeleteName => Some((owner, Rtype::ANY)),
        Edit::Add { .. } | Edit::DeleteRecord(..) => None,
    });
    let unseen = deleted.filter(|(owner, rtype)| seen.insert((owner.view(), *rtype)));
    unseen.map(|(owner, rtype)| Claim { apex: request.zone, owner: *owner, rtype }).collect()
}

fn steps(
    batch: &Batch<'_>,
    client: &ClientConfig,
    request: &Request,
) -> std::result::Result<Vec<Step>, Refusal> {
    let (site, apex) = (batch.site, &request.zone);
    let zone = batch
        .zone(apex)
        .ok_or_else(|| Kind::UnknownZone.because(format_args!("{apex} is not a zone here")))?;
    rules::check_access(site, client, request)?;
    if zone.config.upstream().is_some() {
        return Err(Kind::Forbidden.because(format_args!("{apex} has `primaries`, and is changed there")));
    }
    match (&zone.changes, &site.config.changes) {
        (Changes::Applied(Applied { entry: Some(_), .. }), Some(config)) if zone.is_served(batch.now) => {
            Rules { site, zone, client, max_ttl: config.max_ttl, now: batch.now }.steps(request)
        }
        _ => Err(Kind::Unavailable.because(format_args!("{apex} has a fault here; see the server's log"))),
    }
}
