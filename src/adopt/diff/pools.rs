//! Compares the pools: one difference for each run of addresses whose rule has changed, with an example.
//!
//! Two rules that are written differently can give the same names, as when a pool is split. So a difference is reported only
//! with an address that shows it. Small runs are tried in full, and large ones at about a thousand addresses.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use super::answers::{self, Wanted};
use super::difference::{Difference, Pair, Side};
use crate::dns::{Rtype, Span, Time, layout};
use crate::site::Site;
use crate::synth::pool::SitePool;

/// Runs up to this size are tried in full.
const SMALL: u128 = 1024;

type Rules<'s> = Pair<Option<&'s SitePool>>;

/// Addresses whose pool differs between the two sites.
struct Change<'s> {
    rules: Rules<'s>,
    /// The range to report. Unlike `pieces`, it can include nested pools and exclusions.
    span: Span,
    pieces: Vec<Span>,
}

pub fn compare(sites: Pair<&Site>, now: Time) -> Vec<Difference> {
    let changes = changes(overlay(sites.map(|site| site.synth.pools.with_pointers())));
    let differences = changes.into_iter().chain(forward_only(sites)).filter_map(|change| {
        let example = change.pieces.iter().find_map(|piece| example(sites, change.rules, *piece, now))?;
        let [old, new] = change
            .rules
            .map(|rule| rule.map(|rule| Side { values: rule.settings(), ttl: Some(rule.rule.ttl) }));
        Some(Difference {
            subject: change.span.into(),
            what: "pool".into(),
            old,
            new,
            example: Some(example.into()),
        })
    });
    differences.collect()
}

/// Cuts two ordered lists of runs into pieces that each have one rule, or none, on either side.
fn overlay(sides: Pair<Vec<(Span, &SitePool)>>) -> Vec<(Span, Rules<'_>)> {
    let (mut sides, mut pieces) = (sides.map(|runs| runs.into_iter().peekable()), Vec::new());
    loop {
        let heads = sides.each_mut().map(|side| side.peek().map(|(span, _)| *span));
        let Some(first) = heads.into_iter().flatten().min() else { return pieces };
        let piece = heads
            .into_iter()
            .flatten()
            .fold(first, |piece, head| piece.before(head.first()).unwrap_or(piece));
        let rules = sides.each_mut().map(|side| {
            let (span, rule) = side.peek_mut().filter(|(span, _)| span.contains(piece))?;
            let rule = *rule;
            match span.after(piece.last()) {
                Some(rest) => *span = rest,
                None => drop(side.next()),
            }
            Some(rule)
        });
        pieces.push((piece, rules));
    }
}

/// Groups the pieces by their old and new pool, so that a changed pool is one line even if other pools are nested in
/// it.
fn changes(pieces: Vec<(Span, Rules<'_>)>) -> Vec<Change<'_>> {
    let mut changes = Vec::<Change<'_>>::new();
    let mut by_rules = HashMap::<Pair<Option<*const SitePool>>, usize>::new();
    // `divided` has the pools whose addresses are paired with more than one pool (or with none in part) on the other
    // side.
    let (mut first_keys, mut divided) = (HashMap::new(), HashSet::new());
    for (piece, rules) in pieces {
        let key = rules.map(|rule| rule.map(std::ptr::from_ref));
        for (side, rule) in key.into_iter().enumerate().filter_map(|(side, rule)| Some((side, rule?))) {
            divided.extend((*first_keys.entry((side, rule)).or_insert(key) != key).then_some(rule));
        }
        if let [Some(old), Some(new)] = rules {
            // Addresses that gain or lose their pool are reported run by run.
            by_rules.remove(&[key[0], None]);
            by_rules.remove(&[None, key[1]]);
            if old.is_like(new) {
                continue;
            }
        }
        let index = *by_rules.entry(key).or_insert(changes.len());
        if index == changes.len() {
            changes.push(Change { rules, span: piece, pieces: Vec::new() });
        }
        let change = &mut changes[index];
        change.span = Span::new(change.span.first(), piece.last()).unwrap_or(piece);
        change.pieces.push(piece);
    }
    for change in &mut changes {
        let rules = change.rules.into_iter().flatten();
        change.span = match change.rules {
            [Some(old), Some(new)] if old.span() == new.span() => old.span(),
            _ => rules
                .filter(|rule| !divided.contains(&std::ptr::from_ref(*rule)))
                .map(SitePool::span)
                .min_by_key(|span| span.last_offset())
                .unwrap_or(change.span),
        };
    }
    changes
}

/// Pools that make no PTR records can overlap any others, so they are matched by their addresses.
fn forward_only(sites: Pair<&Site>) -> Vec<Change<'_>> {
    let [mut old, mut new] =
        sites.map(|site| site.synth.pools.all().filter(|pool| !pool.makes_pointers()).collect::<Vec<_>>());
    let holes = |pool: &SitePool| pool.excluded().iter().map(|hole| hole.value).collect::<Vec<_>>();
    let mut take = |wanted: &dyn Fn(&SitePool) -> bool| {
        old.iter().position(|pool| wanted(pool)).map(|at| old.remove(at))
    };
    new.retain(|new| {
        take(&|old| old.span() == new.span() && old.is_like(new) && holes(old) == holes(new)).is_none()
    });
    let mut pairs: Vec<_> =
        new.into_iter().map(|new| [take(&|old| old.span() == new.span()), Some(new)]).collect();
    pairs.extend(old.into_iter().map(|old| [Some(old), None]));
    let change = |rules: Rules<'_>| {
        let span = rules[0].or(rules[1])?.span();
        Some((span, [span].into_iter().chain(rules.into_iter().flatten().flat_map(holes)).collect()))
    };
    pairs
        .into_iter()
        .filter_map(|rules| change(rules).map(|(span, pieces)| Change { rules, span, pieces }))
        .collect()
}

/// An answer for an address of `piece` that differs because of the rules.
fn example(sites: Pair<&Site>, rules: Rules<'_>, piece: Span, now: Time) -> Option<Difference> {
    let has_same_settings =
        matches!(rules, [Some(old), Some(new)] if old.has_options_of(new) && old.makes_pointers());
    trials(piece).find_map(|address| {
        let hosts = rules.map(|rule| rule?.name_of(address));
        if has_same_settings && hosts[0] == hosts[1] {
            return None;
        }
        let pointers = sites
            .into_iter()
            .flat_map(|site| site.classless.pointer_owners(address))
            .map(|name| (name, Rtype::PTR));
        let forward = hosts
            .into_iter()
            .flatten()
            .flat_map(|host| [(host, layout::address_type(address)), (host, Rtype::NID)]);
        pointers
            .chain(forward)
            .find_map(|(name, rtype)| answers::compare(sites, name.view(), rtype, Wanted::Computed, now))
    })
}

/// The addresses to try: the ends, even steps, single bits, and each pattern of zero groups, which templates spell differently.
pub fn trials(piece: Span) -> impl Iterator<Item = IpAddr> {
    let last = piece.last_offset();
    let steps = (0..=last.min(SMALL)).map(move |step| if last <= SMALL { step } else { last / SMALL * step });
    let groups = (0..256_u128)
        .map(|zeros| (0..8).fold(0, |offset, group| offset << 16 | ((zeros >> group & 1) * 0xa1b)));
    let special = (0..128).map(|bit| 1 << bit).chain(groups).filter(move |_| last > SMALL);
    let offsets = [1].into_iter().chain(steps).chain(special).chain([last]);
    offsets.filter_map(move |offset| piece.nth(offset))
}
