//! The counts and the state of the zones, in Prometheus's text format.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

use super::count::Count;
use super::{Counters, Metrics, RCODES, TYPES};
use crate::api::Api;
use crate::changes::{self, Outcome};
use crate::dns::Time;
use crate::files::Place;
use crate::files::parallel::locked;
use crate::respond::{Disposition, Origin, Transport};
use crate::secondary::Counts;
use crate::site::change_position::{Progress, State};
use crate::site::{Site, Zone};
use crate::zone::transfer::Kind;

const RESULTS: [&str; 2] = ["failure", "success"];

struct Page(Registry);

impl Page {
    /// A name that ends in `_total` is a counter's, and any other a gauge's.
    fn add<const N: usize, L: AsRef<str>>(
        &self,
        (name, help): (&str, &str),
        labels: [&str; N],
        rows: impl IntoIterator<Item = ([L; N], u64)>,
    ) -> Result<()> {
        let options = Opts::new(name, help).namespace("nibbled");
        let (counters, gauges) =
            (CounterVec::new(options.clone(), &labels)?, GaugeVec::new(options, &labels)?);
        let is_counter = name.ends_with("_total");
        for (values, number) in rows {
            let values = values.each_ref().map(AsRef::as_ref);
            match is_counter {
                true => counters.get_metric_with_label_values(&values)?.inc_by(number as f64),
                false => gauges.get_metric_with_label_values(&values)?.set(number as f64),
            }
        }
        self.0.register(if is_counter { Box::new(counters) } else { Box::new(gauges) })
    }

    fn single(&self, about: (&str, &str), number: u64) -> Result<()> {
        self.add::<0, &str>(about, [], [([], number)])
    }
}

pub fn render(
    metrics: &Metrics,
    counts: &Counts,
    changes: &changes::Counts,
    api: &Api,
    site: &Site,
    now: Time,
) -> Result<String> {
    let page = Page(Registry::new());
    queries(&page, metrics)?;
    reloads(&page, metrics)?;
    transfers(&page, counts)?;
    live_changes(&page, changes, site)?;
    http(&page, api, site)?;
    zones(&page, site, now)?;
    lists(&page, site)?;
    page.single(
        ("site_checksum", "Equal on nodes that serve the same zones, lists and rules."),
        site.checksums.site,
    )?;
    page.single(
        ("site_refused", "1 while the site.tar in the node's folder is not in service."),
        site.condition.refusal.is_some().into(),
    )?;
    page.add(("build_info", "The running version."), ["version"], [([env!("CARGO_PKG_VERSION")], 1)])?;
    TextEncoder::new().encode_to_string(&page.0.gather())
}

fn queries(page: &Page, metrics: &Metrics) -> Result<()> {
    let workers = locked(&metrics.workers);
    let sum =
        |pick: &dyn Fn(&Counters) -> &Count| workers.iter().map(|worker| pick(worker).get()).sum::<u64>();
    let disposition = |disposition: Disposition| sum(&|worker| &worker.dispositions[disposition as usize]);
    let label = |known: Option<String>| known.unwrap_or_else(|| "other".into());
    let mut rows = Vec::new();
    for transport in [Transport::Udp, Transport::Tcp] {
        for (rtype, rcode) in
            (0..=TYPES.len()).flat_map(|rtype| (0..=RCODES.len()).map(move |rcode| (rtype, rcode)))
        {
            let count = sum(&|worker| &worker.queries[transport as usize][rtype][rcode]);
            if count > 0 || (rtype, rcode) == (0, 0) {
                let (rtype, rcode) =
                    (TYPES.get(rtype).map(ToString::to_string), RCODES.get(rcode).map(ToString::to_string));
                rows.push(([transport.name().into(), label(rtype), label(rcode)], count));
            }
        }
    }
    page.add(("queries_total", "Queries that got a response."), ["transport", "type", "rcode"], rows)?;
    let origins = Origin::ALL
        .iter()
        .enumerate()
        .map(|(index, origin)| ([origin.name()], sum(&|worker| &worker.origins[index])));
    page.add(
        ("answers_total", "Untruncated responses from a zone, by the source of the answer."),
        ["scheme"],
        origins,
    )?;
    let signatures = [(["made"], sum(&|worker| &worker.made)), (["reused"], sum(&|worker| &worker.reused))];
    page.add(("signatures_total", "Signatures made, or taken from the cache."), ["result"], signatures)?;
    let limited =
        [Disposition::Slipped, Disposition::Dropped].map(|action| ([action.name()], disposition(action)));
    page.add(("rate_limited_total", "Responses refused by the rate limit."), ["action"], limited)?;
    page.single(
        ("shed_total", "Queries sent to TCP because signing could not keep up."),
        disposition(Disposition::Shed),
    )?;
    page.single(("truncated_total", "Responses that did not fit."), disposition(Disposition::Truncated))?;
    page.single(
        ("signing_failures_total", "Queries that got SERVFAIL because signing failed."),
        disposition(Disposition::SigningFailed),
    )?;
    page.single(
        ("ignored_packets_total", "Packets that were not queries."),
        disposition(Disposition::Ignored),
    )?;
    page.single(
        ("send_failures_total", "UDP responses that the kernel refused."),
        sum(&|worker| &worker.unsent),
    )?;
    let notifies = [
        (["accepted"], disposition(Disposition::Notified)),
        (["refused"], sum(&|worker| &worker.refused_notifies)),
    ];
    page.single(
        ("unauthorised_requests_total", "UPDATEs and transfers without a TSIG key that allows them."),
        sum(&|worker| &worker.denied),
    )?;
    page.add(("notifies_total", "NOTIFY messages."), ["result"], notifies)?;
    page.single(
        ("query_log_dropped_total", "Query log lines dropped because the queue was full."),
        sum(&|worker| &worker.unlogged),
    )
}

fn reloads(page: &Page, metrics: &Metrics) -> Result<()> {
    let reloads = RESULTS.into_iter().zip(&metrics.reloads).map(|(result, count)| ([result], count.get()));
    page.add(("reloads_total", "Reloads."), ["result"], reloads)?;
    page.single(
        (
            "last_reload_successful",
            "0 if the last load refused or held back anything but rows of a customer list.",
        ),
        1 - metrics.last_reload_failed.get(),
    )?;
    page.single(("restart_needed", "1 if a changed setting needs a restart."), metrics.restart_needed.get())
}

fn transfers(page: &Page, counts: &Counts) -> Result<()> {
    let transfers =
        [(Kind::Full, "axfr"), (Kind::Incremental, "ixfr")].into_iter().flat_map(|(kind, name)| {
            let results = RESULTS.into_iter().zip([false, true]);
            results.map(move |(result, succeeded)| {
                ([name, result], counts.transfers(kind, succeeded).load(Relaxed))
            })
        });
    page.add(("transfers_total", "Incoming zone transfers."), ["kind", "result"], transfers)?;
    page.single(
        ("refresh_failures_total", "Failed attempts to refresh a secondary zone from a primary."),
        counts.refresh_failures.load(Relaxed),
    )?;
    page.single(
        ("copy_save_failures_total", "Transferred zones that could not be saved."),
        counts.save_failures.load(Relaxed),
    )
}

fn live_changes(page: &Page, counts: &changes::Counts, site: &Site) -> Result<()> {
    let requests = Outcome::ALL.map(|(outcome, name)| ([name], counts.requests(outcome).load(Relaxed)));
    page.add(("updates_total", "UPDATEs that a client signed."), ["result"], requests)?;
    let transfers =
        RESULTS.into_iter().zip(&counts.transfers).map(|(result, count)| ([result], count.load(Relaxed)));
    page.add(("transfers_out_total", "Zone transfers to clients."), ["result"], transfers)?;
    let Some(Progress { position, state }) = site.progress else { return Ok(()) };
    page.single(
        ("changes_position", "The number of the last entry in the log of changes."),
        position.number,
    )?;
    page.single(
        ("changes_primary", "1 on the leader, the node that accepts live changes."),
        (state == State::Leader).into(),
    )?;
    page.single(
        ("changes_store_ok", "0 while the change store is lost or cannot be written."),
        state.is_healthy().into(),
    )?;
    let contacts = counts.contacts().clone();
    page.add(
        (
            "changes_behind",
            "Log entries that the follower lacked at the last contact between this node and the peer.",
        ),
        ["peer"],
        contacts.iter().map(|(peer, contact)| ([peer], contact.behind)),
    )?;
    page.add(
        ("changes_lag_seconds", "Seconds since this node and the peer were last seen to be in sync."),
        ["peer"],
        contacts.iter().map(|(peer, contact)| ([peer], contact.lag().as_secs())),
    )
}

fn http(page: &Page, api: &Api, site: &Site) -> Result<()> {
    if site.config.http().is_none() {
        return Ok(());
    }
    let mut responses = api.responses().clone();
    responses.entry(200).or_default();
    let responses = responses.into_iter().map(|(status, count)| ([status.to_string()], count));
    page.add(("http_requests_total", "Requests to the HTTP API."), ["status"], responses)?;
    page.single(
        ("http_listening", "0 while the HTTP API lacks its port or its certificate."),
        api.is_listening.load(Relaxed).into(),
    )
}

fn lists(page: &Page, site: &Site) -> Result<()> {
    // One file can be listed several times.
    let mut by_file = BTreeMap::<String, [u64; 3]>::new();
    for slot in &site.customers.slots {
        let file = slot.list.file.strip_prefix(&site.config.folder).unwrap_or(&slot.list.file);
        let [rows, left_out, held_back] = by_file.entry(Place::file(file).to_string()).or_default();
        *rows += slot.list.rows_in_use as u64;
        *left_out += slot.rows_left_out as u64;
        *held_back |= u64::from(slot.is_broken());
    }
    let abouts = [
        ("list_rows", "The rows of a customer list that define a record."),
        ("rows_left_out", "The rows of a customer list that are bad, or clash with an earlier one."),
        ("list_held_back", "1 while a customer list is broken, and its last good rows are served."),
    ];
    abouts.into_iter().enumerate().try_for_each(|(index, about)| {
        page.add(about, ["list"], by_file.iter().map(|(file, numbers)| ([file], numbers[index])))
    })
}

fn zones(page: &Page, site: &Site, now: Time) -> Result<()> {
    let each = |about, value: &dyn Fn(&Zone) -> Option<u64>| {
        page.add(
            about,
            ["zone"],
            site.zones().filter_map(|zone| Some(([zone.config.apex.to_string()], value(zone)?))),
        )
    };
    let until = |time: Time| now.until(time).as_secs();
    each(("zone_serial", "The serial in service."), &|zone| zone.serial().map(u64::from))?;
    each(("zone_available", "0 if the zone has no records, an expired copy, or no keys."), &|zone| {
        Some(zone.is_served(now).into())
    })?;
    each(("zone_held_back", "1 while the zone's file or keys are broken."), &|zone| {
        Some(zone.held_back.any().into())
    })?;
    each(("zone_expiry_seconds", "Seconds until a secondary zone's copy expires."), &|zone| {
        zone.config.upstream().map(|_| until(zone.expiry.time()))
    })?;
    each(
        ("zone_records_left_out", "Records from a primary that are invalid, and so are left out."),
        &|zone| zone.config.upstream().map(|_| zone.store.left_out_count as u64),
    )?;
    each(("next_key_event_seconds", "Seconds until the next change in the zone's key schedule."), &|zone| {
        Some(until(zone.keyring.as_ref()?.from(now).get(1)?.from))
    })?;
    each(("key_schedule_checksum", "Equal on nodes that have the same keys and times."), &|zone| {
        Some(zone.keyring.as_ref()?.checksum().into())
    })?;
    each(
        (
            "key_export_expiry_seconds",
            "Seconds until the end of the key export that the zone is served from.",
        ),
        &|zone| Some(until(zone.export()?.until)),
    )?;
    each(("ksk_secrets", "Private files of KSKs on a node that should have only a key export."), &|zone| {
        let ksks = zone.keyring.as_ref()?.keys.iter().filter(|key| key.is_entry_point());
        let is_kept_away = zone.export().is_some() || site.config.server.export_to.is_some();
        let strays = site.condition.stray_ksks.iter().filter(|(apex, _)| *apex == zone.config.apex);
        is_kept_away.then(|| (ksks.filter(|key| key.path.exists()).count() + strays.count()) as u64)
    })?;
    each(
        ("keys_run_out_seconds", "Seconds until the key schedule leaves the zone with no active key."),
        &|zone| {
            Some(until(zone.keyring.as_ref()?.from(now).iter().find(|phase| !phase.overdue.is_empty())?.from))
        },
    )
}
