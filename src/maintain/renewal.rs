//! When a zone's export is renewed, and for what time.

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
fn plain_terms(duty: &ZoneTask<'_>, now: Time) -> Terms {
    Terms::lasting(duty.span, now, duty.validity, duty.margins.delay)
}

/// The terms on which `keyring` replaces the export `old`. The error says why it must not.
///
/// With no answer from a node, this host's clock may be wrong and its files may be old. The export then only gains
/// time. It keeps the old export's date, which is what lets a node refuse it.
pub fn terms(
    duty: &ZoneTask<'_>,
    keyring: &Keyring,
    old: Option<&Keyring>,
    evidence: &Evidence<'_>,
    now: Time,
) -> Result<Terms, String> {
    let plain = plain_terms(duty, now);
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
        since: dated.unwrap_or_default().max(plain.now - duty.span),
        until: plain.until.max(kept.unwrap_or_default()),
        ..plain
    })
}

/// Whether the export `old` needs renewing, as far as can be told without asking the nodes.
pub fn is_behind(duty: &ZoneTask<'_>, old: Option<&Keyring>, now: Time) -> bool {
    duty.is_exported && !is_current(duty, &duty.keyring, old, &plain_terms(duty, now))
}

/// Whether an export on these terms would give the nodes nothing that they need yet.
pub fn is_current(duty: &ZoneTask<'_>, keyring: &Keyring, old: Option<&Keyring>, terms: &Terms) -> bool {
    let Some((old, export)) = old.and_then(|old| Some((old, old.export()?))) else { return false };
    let (slack, now) = (DAY.min(duty.span / 4).max(Duration::from_secs(1)), terms.now);
    let is_dated_ahead = now < export.made || terms.until + slack <= export.until;
    let is_old = export.made + slack <= terms.made(keyring) || export.until + slack <= terms.until;
    let phase = keyring.at(now);
    let mut rrsets = phase.records.rrsets().chain(duty.written.iter().copied());
    let is_signed =
        rrsets.all(|rrset| phase.key_signers.iter().all(|key| export.signature(key, rrset, now).is_some()));
    old.checksum() == keyring.checksum()
        && is_signed
        && !is_old
        && !(is_dated_ahead && Safeguard::NotEarly.is_on())
}
