//! Key folders that people and other programs have made, which the simulation does not start from.

use std::time::Duration;

use rstest::rstest;

use super::decision::decide;
use super::evidence::Evidence;
use super::simulation::key_host::Files;
use super::zone_task::ZoneTask;
use crate::dns::time::{DAY, HOUR};
use crate::dns::{Name, RrsetsBuf, Rtype, Time};
use crate::keys::algorithm::Algorithm::{self, EcdsaP256, Ed25519};
use crate::keys::export::sign::{Terms, presign};
use crate::keys::folder::{KeySpec, Step};
use crate::keys::keyring::Keyring;
use crate::keys::rollover::Margins;
use crate::keys::served::Served;
use crate::keys::timing::Event::{self, Activate, Delete, Inactive, Publish, SyncPublish};
use crate::keys::timing::{PENDING, Timing};
use crate::testing::{at, name};
use crate::verify::delegation::{Delegation, Referral, Server};
use crate::verify::observation::{Answer, Observation};
use crate::verify::probe::Silence;

const KSK: bool = true;
const ZSK: bool = false;
const OLD: &[(Event, u32)] = &[(Publish, 0), (Activate, 0), (SyncPublish, 0)];
const TODAY: u32 = 100;

type Keys<'a> = &'a [(Algorithm, bool, &'a [(Event, u32)])];

fn day(number: u32) -> Time {
    at(0) + number * DAY
}

fn folder(keys: Keys<'_>) -> Files {
    let mut files = Files { keys: Keyring::new(Vec::new(), 3600), export: None };
    for &(algorithm, is_entry_point, times) in keys {
        let times = times.iter().filter(|(event, _)| is_entry_point || *event != SyncPublish);
        let timing =
            times.fold(Timing::default(), |timing, (event, number)| timing.with(*event, day(*number)));
        files.apply(&Step::Create(KeySpec { algorithm, is_entry_point, ttl: None, timing }));
    }
    files
}

/// The keys after one run today. The first node is up to date. The second serves the keys of `other_day`, or is down.
fn after_run(mut files: Files, other_day: Option<u32>, change: fn(&mut ZoneTask<'_>)) -> Keyring {
    let margins = Margins { delay: HOUR, dnskey_ttl: HOUR, longest_ttl: HOUR, ds_ttl: DAY };
    let mut zone_task = ZoneTask {
        apex: name("e"),
        keyring: files.keys.clone(),
        margins,
        unknown_ttls: None,
        ksk_lifetime: None,
        zsk_lifetime: None,
        validity: 14 * DAY,
        written: Vec::new(),
        span: 90 * DAY,
        is_exported: true,
    };
    change(&mut zone_task);
    let server = |host| Server::new(name(host), [127, 0, 0, 1].into());
    let answer = |number| Answer { served: Served::in_phase(files.keys.at(day(number))), skew: Some(0) };
    let referral =
        Referral { ds: RrsetsBuf::single(Rtype::DS, 3600, &files.keys.keys[0].ds()), ..Referral::default() };
    let observation = Observation {
        parent: Ok(Delegation {
            parent: Name::ROOT,
            referrals: vec![(server("nic"), referral)],
            unheard: Vec::new(),
        }),
        visits: vec![
            (server("ns1"), Ok(answer(TODAY))),
            (server("ns2"), other_day.map(answer).ok_or(Silence::Failed("timed out".into()))),
        ],
        gaps: Vec::new(),
    };
    let decision = decide(&zone_task, &Evidence::new(&observation, HOUR), day(TODAY)).unwrap();
    decision.steps.iter().for_each(|step| drop(files.apply(step)));
    files.keys
}

fn timings(keyring: &Keyring) -> Vec<Timing> {
    keyring.keys.iter().map(|key| key.timing).collect()
}

#[rstest]
#[case::a_withdrawn_zsk(&[(EcdsaP256, ZSK, &[(Publish, 90), (Activate, 90), (Inactive, 101), (Delete, 102)][..])])]
#[case::a_withdrawn_ksk(&[(EcdsaP256, KSK, &[(Publish, 90), (Activate, 90), (Inactive, 99), (Delete, 102)][..])])]
#[case::a_standby(&[(EcdsaP256, ZSK, &[(Publish, 90)][..])])]
#[case::two_algorithms(&[(Ed25519, KSK, &[(Activate, 5), (SyncPublish, 5)][..]), (Ed25519, ZSK, &[(Activate, 5)][..])])]
fn keys_that_a_person_has_put_beside_the_zone_s_own_are_left_alone(#[case] more: Keys<'_>) {
    let files = folder(&[&[(EcdsaP256, KSK, OLD), (EcdsaP256, ZSK, OLD)], more].concat());
    let set_lifetime = |zone_task: &mut ZoneTask<'_>| {
        zone_task.ksk_lifetime = (zone_task.keyring.keys.len() == 4).then_some(DAY)
    };
    assert_eq!(timings(&files.keys), timings(&after_run(files.clone(), Some(TODAY), set_lifetime)));
}

#[test]
fn the_end_of_a_successor_that_was_made_in_advance_stops_no_export() {
    let first = [(Publish, 0), (Activate, 0), (Inactive, 120), (Delete, 130)];
    let second = [(Publish, 110), (Activate, 120), (Inactive, 180), (Delete, 190)];
    let files = folder(&[(EcdsaP256, KSK, OLD), (EcdsaP256, ZSK, &first), (EcdsaP256, ZSK, &second)]);
    let after = after_run(files.clone(), Some(TODAY), |_| {});
    assert!(presign(&after, &[], Terms::lasting(90 * DAY, day(TODAY), 14 * DAY, Duration::ZERO)).is_ok());
    assert_eq!((after.keys.len(), after.keys[1].timing), (3, files.keys.keys[1].timing));
}

#[test]
fn a_key_with_an_end_gets_its_successor_even_while_a_node_is_dead() {
    let files = folder(&[(EcdsaP256, KSK, OLD), (EcdsaP256, ZSK, &[(Activate, 0), (Inactive, 120)])]);
    let times = timings(&after_run(files, None, |_| {}));
    assert_eq!([times[1].get(Inactive), times[2].get(Activate)], [Some(PENDING); 2]);
}

#[rstest]
#[case::all_is_well(101, Some(TODAY), false)]
#[case::a_dead_node(101, None, true)]
#[case::a_stale_node(101, Some(50), true)]
#[case::found_late(TODAY, Some(50), true)]
fn a_split_by_the_clock_is_held_for_a_node(
    #[case] switch: u32,
    #[case] other_day: Option<u32>,
    #[case] is_held: bool,
) {
    let files = folder(&[(EcdsaP256, KSK, OLD), (EcdsaP256, ZSK, &[(Publish, 99), (Activate, switch)])]);
    let after = after_run(files, other_day, |zone_task| zone_task.is_exported = false);
    assert_eq!(after.keys[1].timing.effective(Activate), if is_held { PENDING } else { day(switch) });
}

#[rstest]
#[case::all_is_well(Some(TODAY), false)]
#[case::a_dead_node(None, true)]
fn a_rollover_by_hand_goes_by_the_clock_while_every_node_keeps_up(
    #[case] other_day: Option<u32>,
    #[case] is_held: bool,
) {
    let (old, new) = ([(Activate, 0), (Inactive, 101), (Delete, 102)], [(Publish, 99), (Activate, 101)]);
    let files = folder(&[(EcdsaP256, KSK, OLD), (EcdsaP256, ZSK, &old), (EcdsaP256, ZSK, &new)]);
    let times = timings(&after_run(files, other_day, |_| {}));
    assert_eq!(
        [times[1].effective(Inactive), times[2].effective(Activate)],
        [if is_held { PENDING } else { day(101) }, day(101)]
    );
}
