//! A fault affects only the part of the site that has it.

use std::fs;

use rstest::rstest;

use crate::dns::Rtype;
use crate::keys::algorithm::Algorithm;
use crate::keys::timing::Timing;
use crate::site::Site;
use crate::testing::{Folder, HEAD, Node, assert_contains, at, lines, pointer};

const CONFIG: &str = "[[zone]]\nname = 'a'\nfile = 'a.zone'\n[[zone]]\nname = 'b'\nfile = 'b.zone'
    [[zone]]\nname = '192.0.2.0/24'\nfile = 'bare.zone'\ndnssec = false
    [[customers]]\nfile = 'one.csv'\nmin_rows = 1\n[[customers]]\nfile = 'two.csv'\n";

/// Each of the two zones and the two lists has a record that shows `version`.
fn write(folder: &Folder, version: &str) {
    for zone in ["a.zone", "b.zone"] {
        folder.write(zone, format!("{HEAD}v PTR {version}.example.\n"));
    }
    for (octet, list) in [(1, "one.csv"), (2, "two.csv")] {
        folder.write(list, format!("address,name\n192.0.2.{octet},{version}.example\n"));
    }
}

fn site() -> (Folder, Site) {
    let folder = Folder::new(CONFIG, &[]).with_keys();
    write(&folder, "old");
    let site = folder.serve().site;
    write(&folder, "new");
    (folder, site)
}

/// What `write` shows, or the response code.
fn versions(site: &Site, now: u64) -> String {
    let mut node = Node { now: at(now), ..Node::new(site.clone()) };
    let versions = ["v.a".into(), "v.b".into(), pointer("192.0.2.1"), pointer("192.0.2.2")].map(|name| {
        let reply = node.ask(&name, Rtype::PTR);
        let data =
            lines(&reply.answer).pop().map(|line| line.rsplit(' ').next().unwrap().replace(".example.", ""));
        data.unwrap_or(reply.rcode().to_string())
    });
    versions.join(" ")
}

/// Writes a file, or removes every file whose path has this prefix.
fn spoil(folder: &Folder, path: &str, text: Option<&str>) {
    let (inside, start) = path.rsplit_once('/').unwrap_or(("", path));
    let files = fs::read_dir(folder.0.path().join(inside)).unwrap().map(Result::unwrap);
    for file in files.filter(|file| file.file_name().to_str().unwrap().starts_with(start)) {
        text.map_or_else(|| fs::remove_file(file.path()), |text| fs::write(file.path(), text)).unwrap();
    }
}

#[rstest]
#[case("a.zone", Some("x A oops"), "old new new new", "SERVFAIL new new new")]
#[case("a.zone", None, "old new new new", "SERVFAIL new new new")]
#[case("keys/Ka.", Some("junk"), "new new new new", "SERVFAIL new new new")]
#[case("keys/Ka.", None, "new new new new", "SERVFAIL new new new")]
#[case("one.csv", None, "new new old new", "new new old new")]
#[case("one.csv", Some("<html>502 Bad Gateway</html>"), "new new old new", "new new old new")]
#[case("one.csv", Some("address,name\n"), "new new old new", "new new old new")]
#[case("one.csv", Some("address,name\n192000002001,a.example\n"), "new new old new", "new new old new")]
fn a_broken_part_keeps_its_last_good_data(
    #[case] path: &str,
    #[case] text: Option<&str>,
    #[case] reloaded: &str,
    #[case] started: &str,
) {
    let folder = Folder::new(CONFIG, &[]).with_keys();
    write(&folder, "old");
    let old = folder.serve().site;
    assert_eq!(old.customers.save_last_good(folder.0.path(), None), None);
    write(&folder, "new");
    spoil(&folder, path, text);
    let (once, problems) = folder.reload(&old, at(0));
    let (twice, again) = folder.reload(&once, at(0));
    assert_eq!((versions(&twice, 0), twice.holds_back(), &again), (reloaded.into(), true, &problems));
    Node::new(twice).ask_signed("v.a", Rtype::PTR);
    let restarted = folder.start(at(0)).0.unwrap();
    assert_eq!((versions(&restarted, 0), restarted.holds_back()), (started.into(), true));

    spoil(&folder, "keys/K", None);
    write(&folder, "fixed");
    let folder = folder.with_keys();
    for site in [once, restarted] {
        let (fixed, problems) = folder.reload(&site, at(0));
        assert_eq!(
            (versions(&fixed, 0), fixed.holds_back(), problems),
            (["fixed"; 4].join(" "), false, String::new())
        );
    }
}

#[rstest]
#[case::no_copy(None, "")]
#[case::a_torn_copy(
    Some("nibbled-list-copy 1 0000000000000000\naddress,name\n192.0.2.1,a.example\n"),
    "is damaged"
)]
#[case::an_empty_copy(Some(""), "is damaged")]
fn a_server_does_not_start_without_the_rows_of_a_list(#[case] copy: Option<&str>, #[case] cause: &str) {
    let (folder, old) = site();
    write(&folder, "old");
    old.customers.save_last_good(folder.0.path(), None);
    spoil(&folder, "state/lists/", copy);
    spoil(&folder, "two.csv", None);
    let (site, problems) = folder.start(at(0));
    assert!(site.is_none() && problems.contains(cause), "{problems}");
    assert_contains(&problems, "two.csv: there is no last good version of this list");
}

#[test]
fn a_copy_of_version_1_opens() {
    let (folder, _) = site();
    spoil(&folder, "two.csv", None);
    folder.write(
        "state/lists/e9af6fc25420b673-two.csv",
        "nibbled-list-copy 1 150b6bc4b9dbc1f2\naddress,name\n192.0.2.2,saved.example\n",
    );
    assert_eq!(versions(&folder.start(at(0)).0.unwrap(), 0), "new new new saved");
}

#[test]
fn a_copy_is_never_of_a_file_that_changed_after_it_was_read() {
    let (folder, old) = site();
    old.customers.save_last_good(folder.0.path(), None);
    assert!(!folder.0.path().join("state").exists());
}

#[test]
fn a_server_does_not_start_with_no_zone_to_serve() {
    let (folder, _) = site();
    ["a.zone", "keys/Kb.", "bare.zone"].iter().for_each(|path| spoil(&folder, path, None));
    let (site, problems) = folder.start(at(0));
    assert!(site.is_none() && problems.contains("no zone can be served"), "{problems}");
}

#[test]
fn a_zone_is_served_from_the_moment_that_its_key_is_active() {
    let (folder, _) = site();
    spoil(&folder, "keys/Ka.", None);
    folder.add_key("a", Algorithm::EcdsaP256, true, Timing::immediate(at(100), true));
    let site = folder.start(at(0)).0.unwrap();
    assert_eq!([99, 100].map(|now| versions(&site, now)), ["SERVFAIL new new new", "new new new new"]);
}

#[rstest]
#[case::a_syntax_error(CONFIG.replace("'a.zone'", "'a.zone"))]
#[case::an_unknown_key(format!("{CONFIG}colour = 1"))]
#[case::a_missing_secret(format!("{CONFIG}[[token]]\ndomain = 'a'\nsecret_files = ['gone']"))]
#[case::a_list_that_moves_to_a_missing_file(CONFIG.replace("two.csv", "three.csv"))]
fn a_broken_configuration_changes_nothing_but_the_keys(#[case] config: String) {
    let (folder, old) = site();
    folder.write("nibbled.toml", config);
    folder.add_key("a", Algorithm::EcdsaP256, false, Timing::default());
    let site = folder.reload(&old, at(0)).0;
    assert_eq!(versions(&site, 0), "old old old old");
    assert_eq!(Node::new(site).ask("a", Rtype::DNSKEY).answer.len(), 2);
    assert!(folder.start(at(0)).0.is_none());
}

#[rstest]
#[case::a_new_list_is_missing(format!("{CONFIG}[[customers]]\nfile = 'three.csv'"), "new new new new")]
#[case::a_zone_moves_to_a_missing_file(CONFIG.replace("a.zone", "gone.zone"), "old new new new")]
#[case::a_zone_is_to_be_signed_and_has_no_keys(CONFIG.replace("dnssec = false", ""), "new new new new")]
#[case::a_list_is_to_be_filtered_by_no_column(format!("{CONFIG}only = {{ vrf = 'a' }}"), "new new new old")]
fn a_change_that_cannot_be_made_holds_up_no_other(#[case] config: String, #[case] expected: &str) {
    let (folder, old) = site();
    folder.write("nibbled.toml", config);
    let site = folder.reload(&folder.reload(&old, at(0)).0, at(0)).0;
    assert_eq!((versions(&site, 0), site.holds_back()), (expected.into(), true));
}

#[test]
fn a_rollover_allows_for_the_ttl_of_a_list_that_is_broken() {
    let (folder, old) = site();
    folder.write("nibbled.toml", format!("{CONFIG}[[customers]]\nfile = 'three.csv'\nttl = 99999"));
    let site = folder.reload(&old, at(0)).0;
    assert!(site.zones().all(|zone| site.longest_ttl(zone, at(0)) == 99_999));
}

#[test]
fn a_broken_list_s_new_settings_apply_to_its_copy() {
    let folder = Folder::new(CONFIG, &[]).with_keys();
    write(&folder, "old");
    let old = folder.serve().site;
    old.customers.save_last_good(folder.0.path(), None);
    spoil(&folder, "two.csv", None);
    folder.write("nibbled.toml", format!("{CONFIG}ttl = 7"));
    let mut node = Node::new(folder.reload(&old, at(0)).0);
    assert_eq!(node.ask(&pointer("192.0.2.2"), Rtype::PTR).answer[0].ttl, 7);
}
