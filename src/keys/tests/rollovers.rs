use std::collections::BTreeSet;

use rstest::rstest;

use super::{CONFIG, ZONE, keyring, load, timing, zone};
use crate::dns::{Rtype, Time};
use crate::keys::algorithm::Algorithm::{self, Ed25519};
use crate::keys::folder::Step;
use crate::keys::rollover::{Goal, Margins, Planner, Refusal};
use crate::keys::timing::{Event, Timing};
use crate::site::Site;
use crate::testing::caches::{Caches, tags};
use crate::testing::{Folder, Node, assert_contains, at, name};
use crate::zonefile::print;

const DELAY: u64 = 50;
const DS_TTL: u64 = 200;

/// Which flags the zone's first keys have, and the options of `keys roll`.
type Kind = (&'static [bool], Goal, Option<Algorithm>);

type Command<'a> = &'a dyn Fn(&Planner) -> Result<Vec<Step>, Refusal>;

const ZSK: Kind = (&[true, false], Goal::Zsk, None);
const KSK: Kind = (&[true, false], Goal::EntryPoint, None);
const COMBINED: Kind = (&[true], Goal::EntryPoint, None);
const UNFLAGGED: Kind = (&[false], Goal::EntryPoint, None);
const ALGORITHM: Kind = (&[true], Goal::EntryPoint, Some(Ed25519));
const SPLIT_ALGORITHM: Kind = (&[true, false], Goal::EntryPoint, Some(Ed25519));
const SPLITTING: Kind = (&[true], Goal::Split, None);
const SPLITTING_BY_ALGORITHM: Kind = (&[true], Goal::Split, Some(Ed25519));
const SPLITTING_UNFLAGGED: Kind = (&[false], Goal::Split, Some(Ed25519));

fn planner(site: &Site, now: Time, skimp: fn(&mut Margins)) -> Planner {
    let mut margins = site.margins(site.zones().next().unwrap(), keyring(site), now);
    skimp(&mut margins);
    Planner::new(keyring(site), margins, now).unwrap()
}

fn plan(
    folder: &Folder,
    secs: u64,
    ask: impl Fn(&Planner) -> Result<Vec<Step>, Refusal>,
) -> Result<Vec<Step>, Refusal> {
    ask(&planner(&folder.load(at(secs)).0.unwrap(), at(secs), |_| {}))
}

fn ds_seen(planner: &Planner) -> Result<Vec<Step>, Refusal> {
    planner.ds_seen(None)
}

fn apply(folder: &Folder, steps: &[Step]) {
    for step in steps {
        folder.keys().apply(name("e").view(), step).unwrap();
    }
}

/// Walks a rollover second by second, with an operator who acts at the first moment allowed. The
/// second node gets each file late. Returns the first second at which some cache fails to validate.
fn walk((flags, goal, algorithm): Kind, clocks: [i64; 2], skimp: fn(&mut Margins)) -> Option<u64> {
    let folder = zone(flags);
    let first = load(&folder, at(0));
    let (mut nodes, mut caches) = ([(); 2].map(|()| Node::new(first.clone())), Caches::default());
    let mut versions = vec![(0, first.clone())];
    let mut ds = vec![(keyring(&first).for_parent(at(0))[0].tag, u64::MAX)];
    let mut checked = None;
    for secs in 100..2400 {
        let now = at(secs);
        let (latest, planner) =
            versions.last().map(|(_, site)| (site.clone(), planner(site, now, skimp))).unwrap();
        let steps = if secs == 200 {
            planner.roll(goal, algorithm).unwrap()
        } else {
            planner.ds_seen(None).unwrap_or_default()
        };
        if secs > 200 && !steps.is_empty() {
            ds[0].1 = secs + DS_TTL;
            ds.extend(keyring(&latest).for_parent(now).iter().map(|key| (key.tag, u64::MAX)));
        }
        if !steps.is_empty() {
            apply(&folder, &steps);
            versions.push((secs, folder.load(now).0.unwrap()));
        }
        for ((node, clock), lag) in nodes.iter_mut().zip(clocks).zip([0, DELAY]) {
            node.site = versions.iter().rfind(|(written, _)| written + lag <= secs).unwrap().1.clone();
            node.now = at(secs.checked_add_signed(clock).unwrap());
            caches.fill(node, secs);
        }
        let ds_tags: Vec<_> = ds.iter().filter(|(_, until)| secs < *until).map(|(tag, _)| *tag).collect();
        let state = Some((caches.held(secs).map(|answer| tags(answer)).collect::<Vec<_>>(), ds_tags.clone()));
        if state != checked && !caches.all_validate(&ds_tags, secs) {
            return Some(secs);
        }
        checked = state;
    }
    let last = load(&folder, at(2400));
    let (before, after) = (keyring(&first).at(at(0)), keyring(&last).at(at(2400)));
    let kept =
        after.published.iter().filter(|key| crate::keys::keyring::holds(&before.published, key)).count();
    let keys = if goal == Goal::Split { 2 } else { flags.len() };
    let untouched = if algorithm.is_none() { keys - 1 } else { 0 };
    let changes_ds = goal == Goal::EntryPoint || algorithm.is_some();
    assert_eq!(
        (after.published.len(), kept, after.zone_signers.len(), ds.len()),
        (keys, untouched, 1, 1 + usize::from(changes_ds))
    );
    assert_eq!(after.zone_signers[0].tag == after.key_signers[0].tag, keys == 1);
    None
}

#[rstest]
fn every_cache_validates_at_every_second(
    #[values(
        ZSK,
        KSK,
        COMBINED,
        UNFLAGGED,
        ALGORITHM,
        SPLIT_ALGORITHM,
        SPLITTING,
        SPLITTING_BY_ALGORITHM,
        SPLITTING_UNFLAGGED
    )]
    kind: Kind,
    #[values([0, -50], [50, 0], [-50, 0], [0, 50])] clocks: [i64; 2],
) {
    assert_eq!(walk(kind, clocks, |_| {}), None);
}

#[rstest]
#[case(ZSK, |margins: &mut Margins| margins.delay /= 2)]
#[case(ZSK, |margins: &mut Margins| margins.longest_ttl = margins.dnskey_ttl)]
#[case(KSK, |margins: &mut Margins| margins.dnskey_ttl /= 2)]
#[case(SPLITTING, |margins: &mut Margins| margins.dnskey_ttl /= 2)]
#[case(COMBINED, |margins: &mut Margins| margins.ds_ttl /= 2)]
#[case(ALGORITHM, |margins: &mut Margins| margins.longest_ttl /= 2)]
fn the_walk_notices_a_wait_that_is_too_short(#[case] kind: Kind, #[case] skimp: fn(&mut Margins)) {
    assert!(walk(kind, [0, -50], skimp).is_some());
}

#[rstest]
fn a_killed_command_is_finished_by_running_it_again(
    #[values(ZSK, KSK, COMBINED, SPLIT_ALGORITHM)] kind: Kind,
    #[values(1, 2, 3)] done: usize,
) {
    let ((flags, goal, algorithm), folder) = (kind, zone(kind.0));
    let roll = |planner: &Planner| planner.roll(goal, algorithm);
    let commands: [(u64, Command<'_>); 2] = [(0, &roll), (5000, &ds_seen)];
    for (secs, command) in &commands[..2 - usize::from(goal == Goal::Zsk)] {
        let steps = plan(&folder, *secs, command).unwrap();
        apply(&folder, &steps[..done.min(steps.len())]);
        apply(&folder, &plan(&folder, secs + 10, command).unwrap());
        assert!(plan(&folder, secs + 20, command).unwrap().is_empty());
        load(&folder, at(secs + 20));
    }
    let site = load(&folder, at(10_000));
    let made = if algorithm.is_some() { flags.len() } else { 1 };
    assert_eq!(
        (keyring(&site).keys.len(), keyring(&site).at(at(10_000)).published.len()),
        (flags.len() + made, flags.len())
    );
}

/// The times of the keys that the zone has after `keys roll` at second 1000, apart from their creation.
fn schedule_after_roll(folder: &Folder, (_, goal, algorithm): Kind) -> BTreeSet<Vec<(Event, Time)>> {
    let roll = |planner: &Planner| planner.roll(goal, algorithm);
    apply(folder, &plan(folder, 1000, roll).unwrap());
    assert!(plan(folder, 1010, roll).unwrap().is_empty());
    let to_come = |timing: Timing| timing.changes().filter(|(_, time)| *time > at(1000)).collect();
    keyring(&folder.load(at(1000)).0.unwrap()).keys.iter().map(|key| to_come(key.timing)).collect()
}

/// Nobody was told to send the new key to the nodes, so the times in its file do not show what the nodes have.
#[rstest]
#[case(ZSK, &[(Event::Inactive, 1201), (Event::Delete, 1651)])]
#[case(KSK, &[(Event::SyncDelete, 1201)])]
#[case(COMBINED, &[(Event::SyncDelete, 1351)])]
#[case(ALGORITHM, &[(Event::SyncDelete, 1651)])]
fn the_waits_start_afresh_when_a_killed_command_is_run_again_much_later(
    #[case] kind: Kind,
    #[case] old: &[(Event, u64)],
) {
    let folder = zone(kind.0);
    apply(&folder, &plan(&folder, 0, |planner| planner.roll(kind.1, kind.2)).unwrap()[..1]);
    let schedule = schedule_after_roll(&folder, kind);
    assert!(schedule.contains(&timing(old).changes().collect::<Vec<_>>()), "{schedule:?}");
    let offered = schedule.iter().flatten().filter(|(event, _)| *event == Event::SyncPublish);
    assert!(offered.map(|(_, time)| *time).eq((kind.1 != Goal::Zsk).then_some(at(old[0].1))));
}

#[rstest]
#[case(ALGORITHM, 1)]
#[case(SPLIT_ALGORITHM, 1)]
#[case(SPLIT_ALGORITHM, 2)]
fn a_new_algorithm_signs_before_it_is_published_however_late_a_killed_command_is_resumed(
    #[case] kind: Kind,
    #[case] done: usize,
) {
    let folder = zone(kind.0);
    apply(&folder, &plan(&folder, 0, |planner| planner.roll(kind.1, kind.2)).unwrap()[..done]);
    schedule_after_roll(&folder, kind);
    let site = load(&folder, at(1000));
    let new = keyring(&site).keys.iter().filter(|key| key.algorithm == Ed25519);
    // The files take 50 s to arrive, clocks differ by 50 s, and the longest TTL is 400 s.
    let times: Vec<_> =
        new.map(|key| (key.timing.is_active(at(1051)), key.timing.published_from())).collect();
    assert_eq!(times, vec![(true, at(1501)); kind.0.len()]);
}

/// A zone in a rollover, whose parent is served too and has the DS of the old key, the new one or both.
fn with_parent(kind: Kind, old: bool, new: bool) -> Folder {
    let folder = zone(kind.0);
    apply(&folder, &plan(&folder, 0, |planner| planner.roll(kind.1, kind.2)).unwrap());
    let site = load(&folder, at(0));
    let keys = keyring(&site).keys.iter().filter(|key| if key.timing.is_active(at(0)) { old } else { new });
    let ds: String = keys.map(|key| format!("e DS {}\n", print::data(Rtype::DS, &key.ds()))).collect();
    folder.write("root", format!("{ZONE}\ne NS a.\na A 192.0.2.1\n{ds}"));
    folder.write("nibbled.toml", format!("{CONFIG}\n[[zone]]\nname = '.'\nfile = 'root'\ndnssec = false"));
    folder
}

#[rstest]
#[case(COMBINED, true, false, "has no DS for the new key", "matches no key that signs it")]
#[case(
    ALGORITHM,
    true,
    true,
    "still has a DS of the old algorithm",
    "names an algorithm that does not sign it"
)]
#[case(COMBINED, true, true, "", "")]
#[case(ALGORITHM, false, true, "", "")]
fn a_served_parent_must_have_the_new_ds(
    #[case] kind: Kind,
    #[case] old: bool,
    #[case] new: bool,
    #[case] refusal: &str,
    #[case] warning: &str,
) {
    let folder = with_parent(kind, old, new);
    let site = load(&folder, at(5000));
    let served_ds = site.served_ds(site.zones().next().unwrap());
    let refused = planner(&site, at(5000), |_| {}).ds_seen(served_ds).err().map(|cause| cause.to_string());
    assert_eq!(refused.is_none(), refusal.is_empty());
    assert_contains(&refused.unwrap_or_default(), refusal);
    // If the old key is retired anyway, the warning comes before validation breaks.
    apply(&folder, &plan(&folder, 5000, ds_seen).unwrap());
    let expected = format!(
        "nibbled.toml:4: warning: from {}, the DS record for e. in . {warning}; see `nibbled keys ds`\n",
        at(5251)
    );
    assert_eq!(folder.load(at(5000)).1, if warning.is_empty() { "" } else { &expected });
}

#[rstest]
fn a_successor_that_was_made_for_later_is_brought_forward(
    #[values(ZSK, KSK, COMBINED, UNFLAGGED, ALGORITHM, SPLIT_ALGORITHM)] kind: Kind,
) {
    let folder = zone(kind.0);
    apply(&folder, &plan(&folder, 900_000, |planner| planner.roll(kind.1, kind.2)).unwrap());
    assert_eq!(schedule_after_roll(&folder, kind), schedule_after_roll(&zone(kind.0), kind));
}

#[rstest]
fn a_rollover_that_was_left_to_the_timer_waits_until_a_person_schedules_it(
    #[values(ZSK, KSK, COMBINED, ALGORITHM, SPLIT_ALGORITHM, SPLITTING)] kind: Kind,
) {
    let (folder, begin) = (zone(kind.0), |planner: &Planner| planner.begin(kind.1, kind.2));
    apply(&folder, &plan(&folder, 0, begin).unwrap());
    assert!(plan(&folder, 10, begin).unwrap().is_empty());
    let site = load(&folder, at(1000));
    assert_eq!(keyring(&site).at(Time::END).from, at(51));
    assert!(plan(&folder, 1000, ds_seen).is_err());
    schedule_after_roll(&folder, kind);
    assert!(keyring(&load(&folder, at(1000))).keys.iter().all(|key| !key.timing.has_pending()));
}

#[test]
fn neither_of_two_keys_of_one_age_counts_as_the_successor() {
    let folder = zone(&[true, false, false]);
    schedule_after_roll(&folder, ZSK);
    let site = load(&folder, at(5000));
    assert_eq!((keyring(&site).keys.len(), keyring(&site).at(at(5000)).published.len()), (4, 2));
}

#[test]
fn an_unsafe_request_is_refused() {
    let folder = zone(&[true]);
    assert_eq!(plan(&folder, 0, |planner| planner.roll(Goal::Zsk, None)).err(), Some(Refusal::NoZsk));
    assert_eq!(plan(&folder, 0, ds_seen).err(), Some(Refusal::NothingWaiting));
    apply(&folder, &plan(&folder, 0, |planner| planner.roll(Goal::EntryPoint, None)).unwrap());
    let split = |planner: &Planner| planner.roll(Goal::Split, None);
    assert_eq!(plan(&folder, 9, split).err(), Some(Refusal::Busy));
    assert_eq!(plan(&zone(&[false]), 0, split).err(), Some(Refusal::Unflagged));
    assert!(plan(&zone(&[true, false]), 0, split).unwrap().is_empty());
    assert_eq!(plan(&folder, 350, ds_seen).err(), Some(Refusal::TooEarly(at(351))));
    assert_eq!(
        plan(&folder, 9, |planner| planner.roll(Goal::EntryPoint, Some(Ed25519))).err(),
        Some(Refusal::Busy)
    );
}
