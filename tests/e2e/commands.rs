//! The commands, as an operator runs them.

use std::os::unix::fs::PermissionsExt;

use domain::base::iana::Rtype;
use nix::sys::signal::Signal;
use rstest::rstest;

use crate::support::client::{answers, ask, pointer};
use crate::support::{Folder, HEAD, HOST, assert_contains};

const INIT: &str =
    "nibbled init . --domain user.example.net --ns ns1.example.net --listen 127.0.0.1:0 --prefix";

#[rstest]
#[case("2001:db8::/29", 9, &pointer("2001:dbf::1"), "20010dbf000000000000000000000001")]
#[case("10.0.0.0/22 10.0.1.0/26", 5, &pointer("10.0.3.1"), "0a000301")]
#[case("192.0.2.64/26", 2, "65.64-127.2.0.192.in-addr.arpa", "c0000241")]
fn init_makes_a_site_that_serves(
    #[case] prefixes: &str,
    #[case] zones: usize,
    #[case] name: &str,
    #[case] label: &str,
) {
    let folder = Folder::new();
    let for_parents = folder.ok(&format!("{INIT} {prefixes}"));
    let ds = folder.ok("nibbled keys ds");
    assert_eq!(ds.lines().count(), zones);
    ds.lines().for_each(|line| assert_contains(&for_parents, line));
    assert_eq!(folder.run("nibbled check").stderr, "");
    let reply = ask(folder.serve().address, name, Rtype::PTR);
    assert_eq!(answers(&reply, Rtype::PTR), [format!("{label}.user.example.net.")]);
}

#[test]
fn init_offers_wide_denial_for_each_zone() {
    let folder = Folder::new();
    folder.ok(&format!("{INIT} 2001:db8::/32"));
    let config = folder.read("nibbled.toml");
    assert_eq!(config.matches("\n# denial = \"wide\"").count(), 2);
    folder.write("nibbled.toml", &config.replace("# denial", "denial"));
    let reply = ask(folder.serve().address, "junk.user.example.net", Rtype::A);
    assert!(reply.as_slice().windows(3).any(|octets| octets == b"?j\xff"));
}

#[test]
fn init_overwrites_nothing() {
    let folder = Folder::new();
    folder.write("zones/user.example.net.zone", "mine");
    assert_contains(&folder.fails(&format!("{INIT} 2001:db8::/32")), "user.example.net.zone: already exists");
    assert_eq!(
        (folder.read("zones/user.example.net.zone").as_str(), folder.path("nibbled.toml").exists()),
        ("mine", false)
    );
}

#[test]
fn serve_never_makes_a_key() {
    let folder = Folder::isp("");
    folder.ok("rm -r keys");
    assert_contains(&folder.fails("nibbled serve"), "nibbled keys generate");
    assert!(!folder.path("keys").exists());
}

#[test]
fn keys_are_private_named_as_in_bind_and_made_once() {
    let folder = Folder::new();
    folder.write("nibbled.toml", "[[zone]]\nname = '0/25.Example'\nfile = 'bare.zone'");
    let made = folder.ok("nibbled keys generate --split --algorithm ed25519");
    assert_eq!(made.lines().filter(|line| line.starts_with("keys/K0%2F25.example.+015+")).count(), 2);
    let private = folder.path(made.lines().next().unwrap()).with_extension("private");
    assert_eq!(private.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(folder.ok("nibbled keys generate"), "");
    let rpsl = folder.ok("nibbled keys ds --format rpsl 0/25.example");
    assert!(rpsl.starts_with("ds-rdata: ") && rpsl.lines().count() == 1, "{rpsl}");
}

#[rstest]
#[case(
    "sed -i 's/^PrivateKey: ..../PrivateKey: AAAA/' keys/Kexample*.private",
    ".private:3: the private key does not match"
)]
#[case(
    "sed -i 's/^PrivateKey: ./PrivateKey: !/' keys/Kexample*.private",
    ".private:3: PrivateKey is not base64"
)]
#[case(
    "sed -i 's/^Publish: ./Publish: x/' keys/Kexample*.private",
    ".private:5: Publish is not YYYYMMDDHHMMSS"
)]
#[case("sed -i 's/ 3 13 / 3 5 /' keys/Kexample*.key", ".key:6: algorithm 5 is not supported")]
#[case("rm keys/Kexample*.private", ".private: cannot read")]
fn a_broken_key_is_reported_without_its_secret(#[case] damage: &str, #[case] error: &str) {
    let folder = Folder::isp("");
    let secret = folder.ok("sed -n 's/^PrivateKey: ....//p' keys/Kexample*.private");
    folder.ok(damage);
    let errors = folder.fails("nibbled check");
    assert_contains(&errors, error);
    assert!(!errors.contains(&secret[..20]));
}

#[rstest]
#[case("2001:db8::1", &format!("; from nibbled.toml:12: [[pool]] 2001:db8::/32, {{hex}}.user.example.net\n{}. 3600 IN PTR {HOST}.", pointer("2001:db8::1")))]
#[case(HOST, "IN AAAA 2001:db8::1")]
#[case("a.wild.example.net txt", "; from the wildcard at forward.zone:4")]
#[case("a.sub.example.net", "sub.example.net. is delegated at forward.zone:6")]
#[case("gone.example.net --dnssec", "IN NSEC gone\\000.example.net. RRSIG NSEC")]
fn lookup_says_where_an_answer_comes_from(#[case] question: &str, #[case] output: &str) {
    assert_contains(&Folder::isp("").ok(&format!("nibbled lookup {question}")), output);
}

#[test]
fn lookup_names_the_line_that_excludes_an_address() {
    let line = "echo 'exclude = [\"2001:db8:1::/48\"]' >> nibbled.toml; nibbled lookup 2001:db8:1::1";
    assert_contains(
        &Folder::isp("").ok(line),
        "2001:db8:1::/48 is excluded from its pool at nibbled.toml:14",
    );
}

#[rstest]
#[case("nibbled frobnicate", 2)]
#[case("nibbled lookup example.net NOTATYPE", 2)]
#[case("nibbled keys ds 2001:db8::1/29", 2)]
#[case("nibbled keys ds 3fff::/29", 1)]
#[case("nibbled keys ds example.org", 1)]
#[case("nibbled lookup example.org", 1)]
#[case("nibbled lookup 192.0.2.256", 1)]
#[case("nibbled check -c nowhere.toml", 1)]
fn failures_have_their_status_and_print_no_result(#[case] line: &str, #[case] status: i32) {
    let done = Folder::isp("").run(line);
    assert_eq!((done.status, done.stdout.as_str(), done.stderr.is_empty()), (Some(status), "", false));
}

#[test]
fn paths_are_relative_to_the_configuration() {
    let folder = Folder::isp("");
    folder.write("forward.zone", &format!("{HEAD}www A oops\n"));
    assert_contains(
        &folder.fails("mkdir other && cd other && nibbled check -c ../nibbled.toml"),
        "../forward.zone:4: A: ",
    );
}

#[rstest]
fn the_demo_stops_cleanly_and_leaves_nothing(#[values(Signal::SIGINT, Signal::SIGTERM)] signal: Signal) {
    let folder = Folder::new();
    folder.ok("mkdir tmp");
    let mut demo = folder.start("env TMPDIR=tmp nibbled demo --listen 127.0.0.1:0");
    assert_eq!(answers(&ask(demo.address, HOST, Rtype::AAAA), Rtype::AAAA), ["2001:db8::1"]);
    assert!(demo.stop(signal).success() && !demo.log().contains("warning"));
    assert_eq!(folder.ok("ls -A tmp"), "");
}

#[rstest]
#[case("", "", ["13", "13"])]
#[case("--algorithm ED25519", "", ["15", "15"])]
#[case("--algorithm ED25519 --split", "--algorithm 13", ["15", "13"])]
#[case("--algorithm ECDSAP384SHA384", "", ["14", "13"])]
fn a_site_that_starts_with_ed25519_keeps_to_it(
    #[case] init: &str,
    #[case] add: &str,
    #[case] algorithms: [&str; 2],
) {
    let folder = Folder::new();
    folder.ok(&format!(
        "nibbled init . --prefix 2001:db8::/32 --domain user.example.net --ns ns.example.net {init}"
    ));
    folder.ok(&format!("nibbled add --prefix 192.0.2.0/24 --name 'h{{4}}.user.example.net' {add}"));
    let records = ["2001:db8::/32", "192.0.2.0/24"].map(|zone| folder.ok(&format!("nibbled keys ds {zone}")));
    assert_eq!(records.each_ref().map(|ds| ds.split_whitespace().nth_back(2).unwrap()), algorithms);
}
