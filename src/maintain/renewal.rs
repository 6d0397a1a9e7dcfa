//! When a zone's export is renewed, and for what period.

use std::time::Duration;

use super::evidence::Evidence;
use super::zone_task::ZoneTask;
use crate::config::server::export_span;
use crate::dns::Time;
use crate::dns::time::DAY;
use crate::keys::export::acceptance::last_lost_step;
use crate::keys::export::sign::Terms;
use crate::keys::keyring::Keyring;
use crate::keys::safeguard::Safeguard;

/// The terms of an export for nodes whose clocks agree with this host's.
fn plain_terms(zone_task: &ZoneTask<'_>, now: Time) -> Terms {
    Terms::lasting(zone_task.span, now, zone_task.validity, zone_task.margins.delay)
}

/// The dates for an export of `keyring` that replaces the export `old`. The error says why `old` must be kept.
///
/// If no node confirms this host's clock, the clock may be wrong and the key files may be old. The new export then
/// never ends sooner than the old one. It also keeps the old export's date, so that a node can still refuse it as
/// outdated.
pub fn terms(
    zone_task: &ZoneTask<'_>,
    keyring: &Keyring,
    old: Option<&Keyring>,
    evidence: &Evidence<'_>,
    now: Time,
) -> Result<Terms, String> {
    let plain = plain_terms(zone_task, now);
    if evidence.is_confirmed() || !Safeguard::NoWorse.is_on() {
        return Ok(Terms { since: evidence.earliest(plain.now), ..plain });
    }
    let lost = old.and_then(|old| last_lost_step(old, keyring, now));
    if let Some(step) = lost.filter(|_| evidence.served().next().is_none()) {
        return Err(format!(
            "no node answers, and the key files lack a step that the export has taken: {step}. If this host was \
             restored from a backup, let it reach the nodes"
        ));
    }
    let old = old.and_then(Keyring::export);
    let dated = old.map(|old| old.made).filter(|made| *made <= now);
    let kept = old.map(|old| old.until).filter(|until| export_span(now.until(*until)).is_ok());
    Ok(Terms {
        since: dated.unwrap_or_default().max(plain.now - zone_task.span),
        until: plain.until.max(kept.unwrap_or_default()),
        ..plain
    })
}

/// Whether the export `old` needs renewing, as far as can be told without asking the nodes.
pub fn is_behind(zone_task: &ZoneTask<'_>, old: Option<&Keyring>, now: Time) -> bool {
    zone_task.is_exported && !is_current(zone_task, &zone_task.keyring, old, &plain_terms(zone_task, now))
}

/// Whether the export `old` is still good enough, so that a new one on these terms is not needed yet.
pub fn is_current(zone_task: &ZoneTask<'_>, keyring: &Keyring, old: Option<&Keyring>, terms: &Terms) -> bool {
    let Some((old, export)) = old.and_then(|old| Some((old, old.export()?))) else { return false };
    let (slack, now) = (DAY.min(zone_task.span / 4).max(Duration::from_secs(1)), terms.now);
    let is_dated_ahead = now < export.made || terms.until + slack <= export.until;
    let is_old = export.made + slack <= terms.made(keyring) || export.until + slack <= terms.until;
    let phase = keyring.at(now);
    let mut rrsets = phase.records.rrsets().chain(zone_task.written.iter().copied());
    let is_signed =
        rrsets.all(|rrset| phase.key_signers.iter().all(|key| export.signature(key, rrset, now).is_some()));
    old.checksum() == keyring.checksum()
        && is_signed
        && !is_old
        && !(is_dated_ahead && Safeguard::NotEarly.is_on())
}
