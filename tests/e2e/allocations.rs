//! `init` and `add`, and commands that take the prefixes given to them.

use rstest::rstest;

use crate::support::{Folder, assert_contains};

const INIT: &str = "nibbled init . --domain user.example.net --ns ns1.example.net ns2.example.net --prefix";

fn site(prefixes: &str) -> Folder {
    let folder = Folder::new();
    folder.ok(&format!("{INIT} {prefixes}"));
    folder
}

/// Every file and folder, with each file's contents.
fn snapshot(folder: &Folder) -> String {
    folder.ok("find . | sort; find . -type f | sort | xargs cat")
}

#[test]
fn init_keeps_its_file_names_and_printed_records() {
    let folder = Folder::new();
    let printed = folder.ok(&format!("{INIT} 2001:db8::/31 192.0.2.4/31 | sed 's/ DS .*/ DS/'"));
    let zones = [
        ("192.0.2.4/31", "4-5.2.0.192.in-addr.arpa"),
        ("2001:db8::/32", "8.b.d.0.1.0.0.2.ip6.arpa"),
        ("2001:db9::/32", "9.b.d.0.1.0.0.2.ip6.arpa"),
        ("", "user.example.net"),
    ];
    let block = |(prefix, zone): (&str, &str)| {
        let aliases =
            [4, 5].map(|last| format!("{last}.2.0.192.in-addr.arpa. IN CNAME {last}.{zone}.\n")).concat();
        format!(
            "; For the parent of {}\n{zone}. IN NS ns1.example.net.\n{zone}. IN NS ns2.example.net.\n{zone}. IN DS\n{}\n",
            if prefix.contains(':') { prefix } else { zone },
            if prefix.contains('.') { &aliases } else { "" }
        )
    };
    assert_eq!(printed, zones.map(block).concat());
    assert_eq!(folder.ok("ls zones"), zones.map(|(_, zone)| format!("{zone}.zone\n")).concat());
    assert_eq!(folder.read("nibbled.toml").matches("[[zone]]").count(), 3);
    assert_contains(&folder.ok("nibbled lookup user.example.net SOA"), " 14400 3600 1209600 600");
}

#[test]
fn init_takes_a_template() {
    let folder = site("192.0.2.0/23 --name '{4}.{3}.dyn.user.example.net'");
    assert_contains(&folder.ok("nibbled lookup 192.0.3.7"), "PTR 7.3.dyn.user.example.net.");
}

#[rstest]
#[case::init("", "init . --domain user.example.net --ns ns.example --prefix 192.0.2.0/24")]
#[case::init_classless("", "init . --domain user.example.net --ns ns.example --prefix 192.0.2.0/25")]
#[case::new_zone("2001:db8::/32", "add --prefix 192.0.2.0/23")]
#[case::inside_a_pool("192.0.2.0/24", "add --prefix 192.0.2.0/24")]
fn a_range_names_only_its_addresses(#[case] before: &str, #[case] command: &str) {
    let folder = if before.is_empty() { Folder::new() } else { site(before) };
    folder.ok(&format!(
        "nibbled {command} --range 192.0.2.50-192.0.2.70 --name 'dhcp-{{index}}.user.example.net'"
    ));
    let named = folder.ok("for n in 49 50 70 71; do nibbled lookup 192.0.2.$n; done | grep -o 'PTR dhcp.*'");
    assert_eq!(named, "PTR dhcp-0.user.example.net.\nPTR dhcp-20.user.example.net.\n");
    assert_contains(&folder.ok("nibbled lookup dhcp-20.user.example.net A"), "A 192.0.2.70");
    assert_eq!(folder.run("nibbled check").stderr, "");
}

#[rstest]
#[case(
    "192.0.2.0/24 --range 192.0.2.50-192.0.3.1",
    "--range: 192.0.2.50-192.0.3.1 is not inside one --prefix"
)]
#[case("192.0.2.0/24 --range 192.0.2.1-192.0.2.9 192.0.2.5-192.0.2.20", "overlap")]
#[case("192.0.2.0/23 --name 'h{4}.user.example.net'", "--name: 192.0.2.0 and 192.0.3.0 would get one name")]
#[case("192.0.2.0/24 --name 'h{4}.example.org'", "does not end in the --domain")]
#[case("192.0.2.0/24 10.0.0.0/24 --name 'h{4}.user.example.net'", "would name both")]
fn an_init_that_fails_leaves_nothing(#[case] arguments: &str, #[case] error: &str) {
    let folder = Folder::new();
    let before = snapshot(&folder);
    assert_contains(&folder.fails(&format!("{} {arguments}", INIT.replace("init .", "init a/b"))), error);
    assert_eq!(snapshot(&folder), before);
}

#[rstest]
#[case("2001:db8::/29", 8)]
#[case("10.0.0.0/22", 4)]
#[case("192.0.2.64/26", 1)]
#[case("2001:db9::/32 10.0.0.0/8 10.0.1.0/24 user.example.net", 6)]
fn key_commands_take_the_prefixes_that_init_was_given(#[case] zones: &str, #[case] count: usize) {
    let folder = site("2001:db8::/29 10.0.0.0/22 192.0.2.64/26");
    assert_eq!(folder.ok(&format!("nibbled keys ds {zones}")).lines().count(), count);
    let rolled = folder.ok(&format!("nibbled keys roll {zones}"));
    assert_eq!((rolled.matches("Timeline of ").count(), rolled.matches(" IN DS ").count()), (1, count));
    assert_eq!(folder.ok(&format!("nibbled keys list {zones}")).lines().count(), 1 + 2 * count);
    assert_contains(&folder.fails(&format!("nibbled keys ds-seen {zones}")), "keep the old DS at the parent");
    assert_eq!(folder.ok(&format!("rm keys/K*; nibbled keys generate {zones}")).lines().count(), count);
}

#[test]
fn a_roll_that_one_zone_refuses_changes_no_zone() {
    let folder = site("10.0.0.0/23");
    folder.ok("rm keys/K0.*; nibbled keys generate --split");
    let before = snapshot(&folder);
    assert_contains(
        &folder.fails("nibbled keys roll 10.0.0.0/23 --zsk"),
        "1.0.10.in-addr.arpa: it has no separate ZSK",
    );
    assert_eq!(snapshot(&folder), before);
}

#[rstest]
#[case::new_zones(
    "198.51.100.0/22",
    "ip-{dashed}.user.example.net",
    4,
    "198.51.103.7",
    "ip-198-51-103-7.user"
)]
#[case::new_domain("3fff::/32", "{knot}.v6.example.net", 2, "3fff::1", "3fff-0--1.v6")]
#[case::rfc_2317("203.0.113.64/26", "h{4}.user.example.net", 1, "203.0.113.65", "h65.user")]
#[case::grown("2001:db8::/29", "{dashed}.user.example.net", 7, "2001:dbf::1", "2001-dbf--1.user")]
#[case::nested("2001:db8:1::/48", "{dashed}.user.example.net", 0, "2001:db8:1::1", "2001-db8-1--1.user")]
#[case::inside_rfc_2317("192.0.2.8/29", "h{4}.user.example.net", 0, "192.0.2.9", "h9.user")]
fn add_makes_what_the_site_lacks(
    #[case] prefix: &str,
    #[case] template: &str,
    #[case] zones: usize,
    #[case] address: &str,
    #[case] name: &str,
) {
    let folder = site("2001:db8::/32 192.0.2.0/26");
    let (config, ds) = (folder.read("nibbled.toml"), folder.ok("nibbled keys ds"));
    let printed = folder.ok(&format!("nibbled add --prefix {prefix} --name '{template}'"));
    let new_ds = folder.ok("nibbled keys ds").replace(&ds, "");
    assert_eq!((new_ds.lines().count(), printed.matches(" IN NS ns2.example.net.").count()), (zones, zones));
    new_ds.lines().for_each(|line| assert_contains(&printed, line));
    assert!(folder.read("nibbled.toml").starts_with(&config));
    assert_eq!(folder.run("nibbled check").stderr, "");
    assert_contains(&folder.ok(&format!("nibbled lookup {address}")), &format!("PTR {name}.example.net."));
    assert_contains(&folder.ok(&format!("nibbled lookup {name}.example.net")), &format!("A {address}\n"));
    assert_contains(&folder.ok("nibbled lookup 2001:db8::1"), crate::support::HOST);
}

#[rstest]
fn a_block_that_grows_keeps_its_addresses_where_they_are(#[values(25, 24)] length: u8) {
    let folder = site("192.0.2.64/26");
    let printed =
        folder.ok(&format!("nibbled add --prefix 192.0.2.0/{length} --name 'new{{4}}.user.example.net'"));
    let aliases = if length == 25 { printed } else { folder.read("zones/2.0.192.in-addr.arpa.zone") };
    assert_contains(&aliases, "70.2.0.192.in-addr.arpa. IN CNAME 70.64-127.2.0.192.in-addr.arpa.");
    assert_eq!(aliases.contains(&folder.ok("nibbled keys ds 192.0.2.64/26")), length == 24);
    assert_eq!(folder.run("nibbled check").stderr, "");
    assert_contains(&folder.ok("nibbled lookup 70.64-127.2.0.192.in-addr.arpa"), "PTR c0000246.user");
    assert_contains(&folder.ok("nibbled lookup 192.0.2.7"), "PTR new7.user");
}

#[test]
fn a_new_zone_delegates_the_served_zones_below_it() {
    let folder = site("2001:db8:1::/48");
    folder.ok("nibbled add --prefix 2001:db8::/32 --name '{hex}.user.example.net'");
    assert_eq!(folder.run("nibbled check").stderr, "");
    assert_contains(
        &folder.ok("nibbled lookup 2001:db8:1::/48 DS"),
        "; from zones/8.b.d.0.1.0.0.2.ip6.arpa.zone:",
    );
}

#[rstest]
#[case("true", "10.0.0.0/23 --name 'h{4}.a.example'", "add {3} to the template")]
#[case("true", "10.0.0.0/24 2001:db8::/32 --name '{hex}.a.example'", "2001:db8::/32 already has a pool")]
#[case("true", "10.0.0.0/24 --name 'c00002{host}.user.example.net'", "would name both")]
#[case(
    "echo mine > zones/1.0.10.in-addr.arpa.zone",
    "10.0.0.0/23 --name '{hex}.a.example'",
    "already exists"
)]
#[case(
    "echo x > keys/K1.0.10.in-addr.arpa.+013+1.key",
    "10.0.0.0/23 --name '{hex}.a.example'",
    "cannot read"
)]
#[case("echo x A oops >> zones/user.example.net.zone", "10.0.0.0/24 --name '{hex}.a.example'", "`oops`")]
fn an_add_that_fails_changes_nothing(#[case] before: &str, #[case] arguments: &str, #[case] error: &str) {
    let folder = site("2001:db8::/32 192.0.2.0/24");
    folder.ok(before);
    let (before, done) = (snapshot(&folder), folder.run(&format!("nibbled add --prefix {arguments}")));
    assert_contains(&done.stderr, error);
    assert_eq!((done.status, done.stdout, snapshot(&folder)), (Some(1), String::new(), before));
}

#[test]
fn a_new_zone_gets_the_site_s_key_lifetimes() {
    let folder = site("2001:db8::/32 --split");
    let config = folder.read("nibbled.toml");
    let config = config.replacen("[[zone]]", "[[zone]]\nzsk_lifetime = '90d'\nksk_lifetime = '2y'", 1);
    folder.write("nibbled.toml", &config);
    folder.ok("nibbled add --prefix 192.0.2.0/24 --name '{hex}.user.example.net'");
    let added = folder.read("nibbled.toml").replace(&config, "");
    assert_contains(&added, "ksk_lifetime = \"2y\"\nzsk_lifetime = \"90d\"\n");
}

#[test]
fn adds_at_once_all_reach_a_linked_file_that_windows_saved() {
    let folder = site("2001:db8::/32");
    folder.ok("printf %s \"$(sed 's/$/\\r/' nibbled.toml)\" | head -c -1 | iconv -t UTF-16 > real; ln -sf real nibbled.toml");
    folder.ok("for n in 1 2 3 4; do nibbled add --prefix 10.0.$n.0/24 --name '{hex}.user.example.net' --ns a.example & done; wait");
    assert_contains(&folder.ok("test -L nibbled.toml && nibbled check"), "6 zones");
    assert_eq!(folder.ok("iconv -f UTF-16 real | grep -vc \"$(printf '\\r')\" || true"), "0\n");
    assert_contains(&folder.ok("nibbled lookup 10.0.4.0/24 NS"), "IN NS a.example.");
}
