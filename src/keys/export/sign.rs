//! Signs a zone's DNSKEY, CDS and CDNSKEY RRsets in advance, for the whole period of an export.

use std::time::Duration;

use crate::dns::rrsig::Rrsig;
use crate::dns::time::{DAY, HOUR};
use crate::dns::{Rrset, RrsetsBuf, Time};
use crate::keys::key::Key;
use crate::keys::keyring::{Keyring, Phase, holds};
use crate::keys::presigned::{Batch, Presigned, Signature};

/// From its inception to its expiration, a signature stays under 32 days.
const LONGEST_VALIDITY: Duration = Duration::from_secs(32 * 86_400 - 3600);
/// The longest that a signature may need to stay valid after it is first served.
const LONGEST_LIFE: Duration = Duration::from_secs(31 * 86_400);

/// How far two clocks may differ, for this `key_delay`, before one of them counts as wrong.
pub fn clock_tolerance(delay: Duration) -> Duration {
    delay.clamp(HOUR / 12, 7 * DAY)
}

#[derive(Clone, Copy)]
pub struct Terms {
    pub now: Time,
    /// The export is backdated to this time, as far as the zone's keys allow.
    pub since: Time,
    pub until: Time,
    /// The zone's signature validity.
    pub validity: Duration,
    /// The most by which the nodes' clocks differ.
    pub delay: Duration,
}

impl Terms {
    /// For an export that starts now.
    pub fn lasting(span: Duration, now: Time, validity: Duration, delay: Duration) -> Self {
        let now = Time::from_secs(now.secs());
        Self { now, since: now, until: now + span, validity, delay }
    }

    /// The date that an export of these keys gets.
    pub fn made(&self, keyring: &Keyring) -> Time {
        let unfit = keyring.between(self.since, self.now).filter(|(phase, _)| !is_split(phase));
        Time::from_secs(unfit.last().map_or(self.since, |(_, end)| end).secs())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Refusal {
    #[error("a combined key signs every answer, so the nodes need its secret")]
    Combined,
    #[error(
        "a combined key signs every answer until its rollover ends; `nibbled keys list` shows what the rollover is waiting for"
    )]
    Rolling,
    #[error("the KSK signs every answer until the ZSK takes over; export at {0} or later")]
    Splitting(Time),
    #[error("from {0} there is no ZSK, and the KSK signs every answer; run `nibbled keys roll --zsk`")]
    ZskEnds(Time),
    #[error("no key signs now; `nibbled keys list` shows why")]
    NoSigner,
    #[error(
        "the keys' TTL of {0} seconds is too long for signatures that last at most 31 days; lower the TTL"
    )]
    LongTtl(u32),
    #[error("key {0} cannot sign")]
    Failed(u16),
}

/// Makes the signatures for an export. `written` holds any CDS and CDNSKEY RRsets from the zone file, which are
/// served in place of those from the key schedule.
pub fn presign(keyring: &Keyring, written: &[Rrset<'_>], terms: Terms) -> Result<Presigned, Refusal> {
    let (made, until, mut batches) = (terms.made(keyring), terms.until, Vec::new());
    separate_roles(keyring, made, until)?;
    for (phase, end) in keyring.between(made, until) {
        let rrsets: Vec<_> = phase.records.rrsets().chain(written.iter().copied()).collect();
        let longest = rrsets.iter().map(|rrset| rrset.ttl).max().unwrap_or(0);
        let margin = margin(longest);
        let life = Some(life(terms.validity, margin, terms.delay))
            .filter(|life| *life <= LONGEST_LIFE)
            .ok_or(Refusal::LongTtl(longest))?;
        let lead = lead(terms.delay).min(LONGEST_VALIDITY - life);
        let step = Duration::from_secs((life - margin).as_secs() / 2);
        let starts = std::iter::successors(Some(phase.from.max(made)), |from| Some(*from + step));
        for from in starts.take_while(|from| *from < end) {
            // A signature over an outgoing RRset expires soon after the set is replaced, since only an attacker could
            // use it after that.
            let expires = (from + life).min(end + terms.delay + margin);
            let pairs =
                phase.key_signers.iter().flat_map(|key| rrsets.iter().map(move |rrset| (key, *rrset)));
            let signatures = pairs.map(|(key, rrset)| sign(key, rrset, from - lead, expires));
            batches.push(Batch { from, signatures: signatures.collect::<Result<_, _>>()? });
        }
    }
    Ok(Presigned { made, until, batches })
}

/// How much validity a signature must have left whenever it is served: the TTL plus a day, as for all signatures.
fn margin(ttl: u32) -> Duration {
    Duration::from_secs(ttl.into()) + DAY
}

/// How long a signature is valid before it is first served. This allows for clocks that are ahead of the resolvers'.
fn lead(delay: Duration) -> Duration {
    HOUR + clock_tolerance(delay)
}

fn life(validity: Duration, margin: Duration, delay: Duration) -> Duration {
    validity.min(LONGEST_LIFE).min(LONGEST_VALIDITY - lead(delay)).max(margin + DAY)
}

/// Infers when a node's export ends from its RRSIG over the DNSKEY RRset. That works only if the end of the export
/// has cut the signature's validity short.
pub fn implied_end(keyring: &Keyring, rrsig: Rrsig<'_>, validity: Duration, delay: Duration) -> Option<Time> {
    let margin = margin(rrsig.original_ttl);
    let end = rrsig.expiration - margin - delay;
    let is_cut_short = rrsig.inception.until(rrsig.expiration) < life(validity, margin, delay);
    (is_cut_short && keyring.at(end).from != end).then_some(end)
}

fn sign(key: &Key, rrset: Rrset<'_>, starts: Time, expires: Time) -> Result<Signature, Refusal> {
    let rrsig = key.sign_apex(rrset, starts, expires).ok_or(Refusal::Failed(key.tag))?;
    let over = RrsetsBuf::sorted(rrset.rtype, rrset.ttl, rrset.records().map(Vec::from));
    Ok(Signature { by: key.fingerprint, over, rrsig, starts, expires })
}

/// Whether the roles are split: some key signs the zone's data, and no key signs both data and the key RRsets.
fn is_split(phase: &Phase) -> bool {
    !phase.zone_signers.is_empty() && !phase.key_signers.iter().any(|key| holds(&phase.zone_signers, key))
}

fn separate_roles(keyring: &Keyring, made: Time, until: Time) -> Result<(), Refusal> {
    if keyring.at(made).zone_signers.is_empty() {
        return Err(Refusal::NoSigner);
    }
    match keyring.between(made, until).find(|(phase, _)| !is_split(phase)) {
        None => Ok(()),
        Some((phase, _)) if made < phase.from => Err(Refusal::ZskEnds(phase.from)),
        Some(_) => {
            let split = keyring.from(made).iter().find(|phase| is_split(phase));
            let is_rolling = keyring.at(Time::END).key_signers.len() > 1
                || keyring.keys.iter().any(|key| key.timing.has_pending());
            let lasting = if is_rolling { Refusal::Rolling } else { Refusal::Combined };
            Err(split.map_or(lasting, |phase| Refusal::Splitting(phase.from)))
        }
    }
}
