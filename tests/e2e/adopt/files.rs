//! Adopting zone files, and what is left when that fails.

use rstest::rstest;

use super::{ARGUMENTS, ZONES, write_old_zones};
use crate::support::{Folder, HEAD, assert_contains, free_address};

#[rstest]
#[case::by_their_names("--file *.arpa.zone example.net.zone")]
#[case::beside_their_zones(
    "192.0.2.0/24 2001:db8::/32 example.net --file example.net.zone --file 2.0*.zone --file 8.b*.zone"
)]
#[case::in_the_order_of_their_zones("192.0.2.0/24 2001:db8::/32 example.net --file 0 1 2")]
#[case::before_their_zones("--file 0 1 2 192.0.2.0/24 2001:db8::/32 example.net")]
#[case::each_with_its_zone("--file example.net=2 192.0.2.0/24=0 2001:db8::/32=1")]
fn files_are_matched_with_their_zones(#[case] arguments: &str) {
    let folder = Folder::new();
    write_old_zones(&folder);
    ZONES
        .iter()
        .zip(0..)
        .for_each(|(zone, number)| folder.write(&number.to_string(), &folder.read(&format!("{zone}.zone"))));
    let report = folder.ok(&format!("nibbled adopt site {arguments}"));
    assert_contains(&report, "Read 3 zones with 521 records");
    assert_contains(&report, "504 records come from 2 pools, and 17 are in the zone files");
    let check = folder.run("nibbled check -c site/nibbled.toml");
    assert_eq!((check.status, &check.stderr[..]), (Some(0), ""));
    let file = folder.read("site/zones/2.0.192.in-addr.arpa.zone");
    let records: Vec<_> =
        file.lines().skip(5).map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    let expected = [
        "25 PTR www.acme.example.",
        "25 PTR mail.acme.example.",
        "208 CNAME 208.208/29.2.0.192.in-addr.arpa.",
        "208/29 NS ns.acme.example.",
    ];
    assert_eq!(records, expected);
}

#[rstest]
#[case::a_broken_record("--file example.net.zone example.org=broken", "broken:4: A: ")]
#[case::a_file_of_no_known_zone(
    "--file example.net.zone broken",
    "broken: neither its text nor its name says which zone"
)]
#[case::a_missing_file("--file example.net.zone gone.zone", "gone.zone: cannot read")]
#[case::a_missing_file_that_is_named_as_its_zone(
    "--file example.org example.com",
    "example.com: cannot read"
)]
#[case::a_zone_without_a_file(
    "example.net example.org --file example.net.zone",
    "no file is for example.org"
)]
#[case::one_zone_twice("--file example.net.zone example.net=bare.zone", "is also in example.net.zone")]
#[case::a_file_in_the_way(
    "--file example.net.zone example.org=bare.zone",
    "example.org.zone: already exists"
)]
#[case::a_dead_server("--server DEAD example.net", "check that this host can reach the server over TCP")]
#[case::a_broken_key("--server DEAD --tsig bare.zone example.net", "bare.zone:1: this is not a TSIG key")]
fn a_failure_leaves_the_folder_as_it_was(#[case] arguments: &str, #[case] cause: &str) {
    let folder = Folder::new();
    write_old_zones(&folder);
    folder.write("broken", &format!("{HEAD}a A 192.0.2.300\n"));
    folder.write("example.org", HEAD);
    folder.write("site/zones/example.org.zone", "mine");
    let arguments = arguments.replace("DEAD", &free_address().to_string());
    assert_contains(&folder.fails(&format!("nibbled adopt site {arguments}")), cause);
    assert_eq!(
        folder.ok("find site; cat site/zones/*"),
        "site\nsite/zones\nsite/zones/example.org.zone\nmine"
    );
}

#[test]
fn a_site_is_never_overwritten_and_a_journal_is_named() {
    let folder = Folder::new();
    write_old_zones(&folder);
    folder.write("example.net.zone.jnl", ";BIND LOG V9");
    let adopt = format!("nibbled adopt site {ARGUMENTS} --file *.arpa.zone example.net.zone");
    assert_contains(
        &folder.run(&adopt).stderr,
        "example.net.zone.jnl: warning: the changes in this journal are not read",
    );
    let before = folder.ok("find site -type f | sort | xargs cat");
    assert_contains(&folder.fails(&adopt), "site/nibbled.toml: already exists");
    assert_eq!(folder.ok("find site -type f | sort | xargs cat"), before);
}

#[test]
fn a_fleet_can_be_adopted_in_one_step() {
    let folder = Folder::new();
    write_old_zones(&folder);
    folder.ok("nibbled adopt site --file example.net.zone --node ns1=192.0.2.11 ns2=192.0.2.12");
    assert_contains(&folder.read("site/nibbled.toml"), "zsk_lifetime = \"90d\"");
    assert_eq!(
        folder.ok("nibbled keys export -c site/nibbled.toml > /dev/null && ls site/keys/*.private | wc -l"),
        "2\n"
    );
}

#[test]
fn a_warning_about_a_record_is_given_once() {
    let folder = Folder::new();
    folder.write("example.org.zone", &format!("{HEAD}old DNAME example.net.\nwww.old A 192.0.2.1\n"));
    assert_eq!(
        folder.run("nibbled adopt site --file example.org.zone").stderr,
        "example.org.zone:5: warning: www.old.example.org. is hidden by a DNAME above it\n"
    );
}
