use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use rstest::rstest;

use super::keyring;
use crate::dns::message::{Rcode, edns_flag};
use crate::dns::{Rtype, Time, u32_at};
use crate::files::Problems;
use crate::keys::algorithm::Algorithm::{self, EcdsaP256, EcdsaP384, Ed25519, RsaSha256};
use crate::keys::export::sign::{Refusal, Terms, presign};
use crate::keys::export::target::{Contents, Entry, Target};
use crate::keys::folder::Step;
use crate::keys::rollover::{self, Goal, Planner};
use crate::keys::timing::{Event, Timing};
use crate::site::Site;
use crate::testing::caches::Caches;
use crate::testing::{Folder, Node, assert_contains, at, lines, name, of_type};

const HOUR: u64 = 3600;
const DAY: u64 = 86_400;
const CONFIG: &str =
    "[server]\nkey_delay = '6h'\n[[hash]]\ndomain = 'e'\nttl = '2d'\n[[zone]]\nname = 'e'\nfile = 'z'\n";
const ZONE: &str = "$TTL 12h\n@ SOA a. b. 1 1 1 1 30\n@ NS a.\n";

/// The host with every key, and a node that has the same configuration and only an export.
struct Hosts {
    key_host: Folder,
    node: Folder,
}

impl Hosts {
    fn with_keys(settings: &str, algorithm: Algorithm, flags: &[bool]) -> Self {
        let [key_host, node] = [(); 2].map(|()| Folder::new(&format!("{CONFIG}{settings}"), &[("z", ZONE)]));
        for &flag in flags {
            key_host.add_key("e", algorithm, flag, Timing::immediate(Time::from_secs(1), flag));
        }
        Self { key_host, node }
    }

    fn new() -> Self {
        Self::with_keys("", EcdsaP256, &[true, false])
    }

    fn site(&self, secs: u64) -> Site {
        self.key_host.load(at(secs)).0.unwrap()
    }

    fn change(&self, secs: u64, command: impl Fn(&Planner) -> Result<Vec<Step>, rollover::Refusal>) {
        let site = self.site(secs);
        let margins = site.margins(site.zones().next().unwrap(), keyring(&site), at(secs));
        for step in command(&Planner::new(keyring(&site), margins, at(secs)).unwrap()).unwrap() {
            self.key_host.keys().apply(name("e").view(), &step).unwrap();
        }
    }

    fn folder(&self) -> PathBuf {
        self.node.0.path().join("keys")
    }

    fn export(&self, secs: u64, days: u64) -> Result<(), Refusal> {
        let site = self.site(secs);
        let (zone, span) = (site.zones().next().unwrap(), Duration::from_secs(days * DAY));
        let terms =
            Terms::lasting(span, at(secs), zone.config.signature_validity, site.config.server.key_delay);
        let presigned = presign(keyring(&site), &zone.static_cds_rrsets(), terms)?;
        let target = Target::open(&self.folder(), &self.key_host.keys(), false).unwrap();
        let entry = Entry { apex: name("e"), keyring: keyring(&site).clone(), presigned };
        let (contents, mut problems) =
            (Contents { zones: vec![name("e")], secrets: Vec::new() }, Problems::default());
        assert_eq!(target.publish(&[entry], &contents, &mut problems), 1, "{problems}");
        Ok(())
    }

    fn load(&self, secs: u64) -> Site {
        let (site, problems) = self.node.load(at(secs));
        site.unwrap_or_else(|| panic!("{problems}"))
    }

    fn files(&self) -> Vec<(PathBuf, String)> {
        let paths = fs::read_dir(self.folder()).unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
    }

    fn assert_no_ksk_secret(&self) {
        let (site, files) = (self.site(0), self.files());
        for key in keyring(&site).keys.iter().filter(|key| key.is_entry_point()) {
            let private = fs::read_to_string(&key.path).unwrap();
            let secret = private.lines().find_map(|line| line.strip_prefix("PrivateKey: ")).unwrap();
            assert!(files.iter().all(|(_, text)| !text.contains(secret)));
            assert!(!self.folder().join(key.path.file_name().unwrap()).exists());
        }
    }

    fn ds(&self, secs: u64) -> u16 {
        keyring(&self.site(secs)).for_parent(at(secs))[0].tag
    }
}

/// Checks that the node serves the same key RRsets as a server with the full key folder. Their signatures must be
/// short-lived, but outlast the TTL.
fn assert_same_key_sets(node: &mut Node, whole: &mut Node) {
    whole.now = node.now;
    for rtype in [Rtype::DNSKEY, Rtype::CDS, Rtype::CDNSKEY] {
        let answer = node.ask_signed("e", rtype).answer;
        assert_eq!(lines(&answer), lines(&whole.ask("e", rtype).answer));
        for rrsig in of_type(&answer, Rtype::RRSIG) {
            let [expires, starts] = [8, 12].map(|at| u64::from(u32_at(&rrsig.data, at).unwrap()));
            assert!(expires - starts < 32 * DAY && node.now.secs() + u64::from(rrsig.ttl) + DAY <= expires);
        }
    }
}

#[rstest]
fn a_node_validates_from_the_ds_for_90_days_of_rollovers_and_renewals(
    #[values("", "signature_validity = '2d'", "signature_validity = '400d'")] settings: &str,
    #[values(None, Some(Ed25519))] algorithm: Option<Algorithm>,
) {
    let hosts = Hosts::with_keys(settings, EcdsaP256, &[true, false]);
    hosts.export(0, 90).unwrap();
    let first = hosts.load(0);
    // The second node gets each export as late as is allowed.
    let (mut nodes, mut caches) = ([(); 2].map(|()| Node::new(first.clone())), Caches::default());
    let (mut whole, mut ds) = (Node::new(hosts.site(0)), vec![(hosts.ds(0), u64::MAX)]);
    for secs in (0..=90 * DAY).step_by(3 * HOUR as usize) {
        let day = secs.is_multiple_of(DAY).then_some(secs / DAY);
        match day {
            Some(10) => hosts.change(secs, |planner| planner.roll(Goal::Zsk, None)),
            Some(30) => hosts.change(secs, |planner| planner.roll(Goal::EntryPoint, algorithm)),
            Some(35) => {
                ds = vec![(ds[0].0, secs + DAY), (hosts.ds(secs), u64::MAX)];
                hosts.change(secs, |planner| planner.ds_seen(None));
            }
            _ => {}
        }
        if let Some(10 | 30 | 35 | 70) = day {
            hosts.export(secs, 90).unwrap();
            hosts.assert_no_ksk_secret();
            (nodes[0].site, whole.site) = (hosts.load(secs), hosts.site(secs));
        }
        if secs % DAY == 6 * HOUR {
            nodes[1].site = nodes[0].site.clone();
        }
        for node in &mut nodes {
            node.now = at(secs);
            caches.fill(node, secs);
        }
        assert_same_key_sets(&mut nodes[0], &mut whole);
        let tags: Vec<_> = ds.iter().filter(|(_, until)| secs < *until).map(|(tag, _)| *tag).collect();
        assert!(caches.all_validate(&tags, secs), "on day {}", secs / DAY);
    }
    let [before, after] =
        [(&first, 0), (&nodes[1].site, 90 * DAY)].map(|(site, secs)| &keyring(site).at(at(secs)).published);
    assert!(after.len() == 2 && after.iter().all(|key| before.iter().all(|old| old.tag != key.tag)));
    assert_eq!(keyring(&nodes[1].site).checksum(), keyring(&whole.site).checksum());
}

#[test]
fn one_export_carries_a_node_through_all_that_was_scheduled_with_no_reload() {
    let hosts = Hosts::new();
    hosts.change(20 * DAY, |planner| planner.roll(Goal::Zsk, None));
    hosts.change(50 * DAY, |planner| planner.roll(Goal::EntryPoint, None));
    hosts.change(60 * DAY, |planner| planner.ds_seen(None));
    hosts.export(0, 90).unwrap();
    hosts.assert_no_ksk_secret();
    let (mut node, mut whole) = (Node::new(hosts.load(0)), Node::new(hosts.site(0)));
    let batches = keyring(&node.site).export().unwrap().batches.iter().map(|batch| batch.from);
    let edges: Vec<_> =
        batches.chain([at(90 * DAY)]).flat_map(|from| [from - Duration::from_micros(1), from]).collect();
    assert!(edges.len() > 40);
    for now in edges {
        node.now = now;
        assert_same_key_sets(&mut node, &mut whole);
        node.ask_signed("missing.e", Rtype::TXT);
    }
    assert_ne!(hosts.ds(0), hosts.ds(90 * DAY));
}

#[rstest]
fn every_algorithm_can_be_exported(#[values(RsaSha256, EcdsaP384, Ed25519)] algorithm: Algorithm) {
    let hosts = Hosts::with_keys("", algorithm, &[true, false]);
    hosts.export(0, 30).unwrap();
    assert_same_key_sets(&mut hosts.node.serve(), &mut hosts.key_host.serve());
}

#[rstest]
#[case(68 * DAY, "")]
#[case(69 * DAY + 1, "keys: warning: the key export ends at 2027-04-15T08:00:00Z; run `nibbled keys export DIR --for 90d`")]
#[case(90 * DAY - 1, "keys: warning: the key export ends")]
#[case(90 * DAY, "keys: the key export ended at 2027-04-15T08:00:00Z; run `nibbled keys export DIR --for 90d`")]
fn a_load_warns_in_the_last_weeks_and_fails_after_the_end(#[case] secs: u64, #[case] problem: &str) {
    let hosts = Hosts::new();
    hosts.export(0, 90).unwrap();
    let (site, problems) = hosts.node.load(at(secs));
    assert_eq!((site.is_some(), problems.is_empty()), (secs < 90 * DAY, problem.is_empty()));
    assert_contains(&problems, problem);
}

#[test]
fn past_the_end_a_node_keeps_its_last_keys_while_their_signatures_last() {
    let hosts = Hosts::new();
    hosts.change(10 * DAY - 5 * HOUR, |planner| planner.roll(Goal::Zsk, None));
    hosts.export(0, 10).unwrap();
    // The delay, the TTL and a day.
    let (mut node, last) = (hosts.node.serve(), 10 * DAY + 6 * HOUR + 12 * HOUR + DAY);
    node.now = at(last - 1);
    assert_eq!(lines(&node.ask_signed("e", Rtype::DNSKEY).answer).len(), 2);
    node.ask_signed("e", Rtype::NS);
    node.now = at(last);
    assert_eq!(node.ask_with("e", Rtype::DNSKEY, Some(edns_flag::DO)).rcode(), Rcode::SERVFAIL);
}

#[test]
fn a_node_keeps_the_exported_ttl_when_the_soa_s_changes() {
    let hosts = Hosts::new();
    hosts.export(0, 30).unwrap();
    hosts.node.write("z", ZONE.replace("12h", "5m"));
    assert_eq!(hosts.node.serve().ask_signed("e", Rtype::DNSKEY).answer[0].ttl, 43_200);
}

#[test]
fn a_request_to_remove_the_ds_is_served_only_once_it_is_exported() {
    let (hosts, zone) = (Hosts::new(), format!("{ZONE}@ 60 CDS 0 0 0 00\n"));
    hosts.export(0, 30).unwrap();
    [&hosts.key_host, &hosts.node].iter().for_each(|folder| folder.write("z", &zone));
    assert_contains(&hosts.node.errors(), "z:4: the key export has no signature for this CDS");
    hosts.export(0, 30).unwrap();
    assert_eq!(lines(&hosts.node.serve().ask_signed("e", Rtype::CDS).answer), ["e. CDS 0 0 0 00"]);
}

#[test]
fn a_key_that_signs_everything_is_refused_until_a_zsk_takes_over() {
    assert_eq!(Hosts::with_keys("", EcdsaP256, &[false]).export(0, 90), Err(Refusal::Combined));
    let hosts = Hosts::with_keys("", EcdsaP256, &[true]);
    assert_eq!(hosts.export(0, 90), Err(Refusal::Combined));
    let rolling = Hosts::with_keys("", EcdsaP256, &[true]);
    rolling.change(0, |planner| planner.roll(Goal::Split, Some(Ed25519)));
    assert_eq!(rolling.export(0, 90), Err(Refusal::Rolling));
    hosts.change(0, |planner| planner.roll(Goal::Split, None));
    assert_eq!(hosts.export(DAY, 90), Err(Refusal::Splitting(at(DAY + 1))));
    assert_eq!(hosts.export(DAY + 1, 90), Ok(()));
    hosts.assert_no_ksk_secret();

    let hosts = Hosts::with_keys("", EcdsaP256, &[true]);
    hosts.key_host.add_key("e", EcdsaP256, false, Timing::default().with(Event::Inactive, at(40 * DAY)));
    assert_eq!((hosts.export(0, 41), hosts.export(0, 40)), (Err(Refusal::ZskEnds(at(40 * DAY))), Ok(())));
    hosts.key_host.write("z", ZONE.replace("12h", "30d"));
    assert_eq!(hosts.export(0, 40), Err(Refusal::LongTtl(30 * 86_400)));
}

#[test]
fn the_last_manifest_still_loads_among_the_next_export_s_files() {
    let hosts = Hosts::new();
    let count =
        |end: &str| hosts.files().iter().filter(|(path, _)| path.to_string_lossy().ends_with(end)).count();
    hosts.export(0, 90).unwrap();
    let manifest = fs::read(hosts.folder().join("Ke.export")).unwrap();
    hosts.change(0, |planner| planner.roll(Goal::Zsk, None));
    hosts.export(9 * DAY, 90).unwrap();
    let next = fs::read(hosts.folder().join("Ke.export")).unwrap();
    hosts.node.write("keys/Ke.export", manifest);
    Node { now: at(9 * DAY), ..Node::new(hosts.load(9 * DAY)) }.ask_signed("e", Rtype::SOA);
    hosts.node.write("keys/Ke.export", next);
    assert_eq!(count(".private"), 2);
    hosts.export(10 * DAY, 90).unwrap();
    assert_eq!((count(".private"), count(".key")), (1, 2));
}

#[test]
fn a_first_export_that_was_killed_is_not_taken_for_a_key_folder() {
    let hosts = Hosts::new();
    hosts.export(0, 90).unwrap();
    fs::remove_file(hosts.folder().join("Ke.export")).unwrap();
    assert_contains(&hosts.node.errors(), "e. has no key in keys; this is an export");
}

#[test]
fn a_manifest_that_is_cut_or_altered_is_refused_at_its_line_or_does_no_harm() {
    let hosts = Hosts::new();
    hosts.change(0, |planner| planner.roll(Goal::Zsk, None));
    hosts.export(0, 8).unwrap();
    let text = fs::read_to_string(hosts.folder().join("Ke.export")).unwrap();
    let (all, in_service) = (text.lines().collect::<Vec<_>>(), hosts.load(0));
    for index in 0..all.len() {
        let altered = all[index].replace("Signing-key", "Public-key").replacen('0', "1", 1);
        let variants = [
            all[..index].to_vec(),
            [&all[..index], &all[index + 1..]].concat(),
            [&all[..index], &[&altered], &all[index + 1..]].concat(),
        ];
        for (variant, lines) in variants.iter().enumerate() {
            hosts.node.write("keys/Ke.export", lines.join("\n"));
            let (site, problems) = hosts.node.load(at(0));
            // A reload reports the same problems, and may add warnings about the export that it keeps.
            assert_contains(&hosts.node.reload(&in_service, at(0)).1, &problems);
            assert!(site.is_none() || variant > 0, "it loads without its end, from line {index}");
            let Some(site) = site else {
                assert!(problems.starts_with("keys/Ke.") || problems.contains("no active key"), "{problems}");
                continue;
            };
            let mut node = Node::new(site);
            for secs in (0..8 * DAY).step_by(12 * HOUR as usize) {
                node.now = at(secs);
                assert!(!node.ask_signed("e", Rtype::DNSKEY).answer.is_empty());
                assert!(!node.ask_signed("e", Rtype::SOA).answer.is_empty());
            }
        }
    }
}

#[test]
fn windows_line_ends_and_a_byte_order_mark_do_not_spoil_a_manifest() {
    let hosts = Hosts::new();
    hosts.export(0, 30).unwrap();
    hosts
        .files()
        .iter()
        .for_each(|(path, text)| fs::write(path, format!("\u{feff}{}", text.replace('\n', "\r\n"))).unwrap());
    assert_same_key_sets(&mut hosts.node.serve(), &mut hosts.key_host.serve());
}

#[rstest]
#[case("1h", HOUR)]
#[case("1d", DAY)]
#[case("7d", 7 * DAY)]
fn signatures_start_early_enough_for_clocks_that_differ_by_the_key_delay(
    #[case] delay: &str,
    #[case] secs: u64,
) {
    let hosts = Hosts::new();
    let config = format!("{}signature_validity = '400d'", CONFIG.replace("6h", delay));
    [&hosts.key_host, &hosts.node].iter().for_each(|folder| folder.write("nibbled.toml", &config));
    hosts.export(secs, 90).unwrap();
    assert_same_key_sets(&mut hosts.node.serve(), &mut hosts.key_host.serve());
    assert!(!hosts.node.load(at(0)).1.contains("in the future"));
    hosts.export(secs + 1, 90).unwrap();
    assert_contains(&hosts.node.load(at(0)).1, "which is in the future");
}
