//! Taking over the keys of a real Knot, and those that BIND's tools make.

use domain::base::iana::Rtype;
use rstest::rstest;

use crate::support::client::{answers, ask};
use crate::support::{Daemon, Folder, assert_contains, eventually, free_address, peers};

/// A Knot that signs example.net, with its storage in `knot`.
fn knot(folder: &Folder, policy: &str) -> Daemon {
    let (address, here) = (free_address(), folder.path("knot").display().to_string());
    let config = format!(
        "server:\n  listen: 127.0.0.1@{}\n  rundir: {here}\ndatabase:\n  storage: {here}\npolicy:\n  - id: p\n    {policy}
zone:\n  - domain: example.net\n    file: {here}/zone\n    dnssec-signing: on\n    dnssec-policy: p\n",
        address.port()
    );
    folder.write("knot/zone", &folder.read("bare.zone"));
    folder.write("knot.conf", &config);
    let server = peers::start(folder, "knotd -c knot.conf", address, "example.net");
    eventually("Knot's keys", || keys(&server).pop());
    server
}

fn keys(server: &Daemon) -> Vec<String> {
    let mut keys = answers(&ask(server.address, "example.net", Rtype::DNSKEY), Rtype::DNSKEY);
    keys.sort();
    keys
}

#[rstest]
#[case("algorithm: ecdsap256sha256")]
#[case("algorithm: ecdsap384sha384")]
#[case("algorithm: rsasha512")]
#[case("algorithm: ed25519\n    single-type-signing: on")]
#[ignore = "needs knotd, keymgr and delv"]
fn knot_s_keys_go_on_under_the_same_ds(#[case] policy: &str) {
    let folder = Folder::isp("");
    let old = knot(&folder, policy);
    let import = format!("nibbled keys import --knot knot --server {}", old.address);
    assert_contains(&folder.fails(&import), "if the parent has no DS for that key, add --replace");
    let ds = folder.ok(&format!("{import} --replace"));
    let digest = ds.split_whitespace().last().unwrap().to_lowercase();
    assert_contains(&folder.ok("keymgr -c knot.conf example.net ds"), &digest);
    assert_eq!((folder.ok(&import), folder.ok("ls keys/replaced | wc -l")), (ds, "2\n".into()));
    assert_eq!(folder.run("nibbled check").stderr, "");
    let new = folder.serve();
    assert_eq!(keys(&new), keys(&old));
    let delv = format!(
        "nibbled keys ds --format delv > anchors; delv {} -a anchors +root=example.net example.net NS",
        new.at()
    );
    assert_contains(&folder.ok(&delv), "; fully validated");
}

#[test]
#[ignore = "needs knotd and keymgr"]
fn keys_are_taken_from_named_files_and_never_in_a_rollover() {
    let folder = Folder::isp("");
    let old = knot(&folder, "algorithm: ecdsap256sha256");
    let pem = |role: &str| {
        format!("knot/keys/keys/$(keymgr -c knot.conf example.net list | awk '/{role}/ {{print $1}}').pem")
    };
    let (ksk, zsk) = (pem(" KSK "), pem(" ZSK "));
    let mistakes = [
        (format!("--ksk {ksk}"), "name that zone"),
        ("example.net --ksk knot.conf".into(), "knot.conf:1: this is not a PEM file"),
        (format!("example.net --ksk {ksk} --zsk {ksk}"), "this is the KSK again"),
        (format!("example.net --ksk {ksk} --algorithm 8"), "this key is for ECDSAP256SHA256, not RSASHA256"),
        (format!("2001:db8::/32 --knot knot --server {}", old.address), "has no keys for it"),
    ];
    for (arguments, error) in mistakes {
        assert_contains(&folder.fails(&format!("nibbled keys import --replace {arguments}")), error);
    }
    assert!(!folder.path("keys/replaced").exists());
    folder.ok("rm -r keys; nibbled keys generate --split; nibbled keys export out");
    folder.ok(&format!("nibbled keys import example.net --replace --ksk {ksk} --zsk {zsk}"));
    assert_eq!(
        folder.ok("for n in 1 2; do nibbled keys export out > said; ls out/Kexample*+* | wc -l; done"),
        "6\n3\n"
    );
    assert_eq!(keys(&folder.serve()), keys(&old));

    folder.ok("knotc -c knot.conf zone-key-rollover example.net zsk");
    eventually("the rollover", || (keys(&old).len() == 3).then_some(()));
    let error = folder.fails(&format!("nibbled keys import --knot knot --server {}", old.address));
    assert_contains(&error, "a rollover is under way");
}

#[test]
fn a_server_that_fails_is_not_taken_for_one_that_does_not_sign() {
    let (folder, broken) = (Folder::isp(""), Folder::new());
    let zone = format!(
        "[[zone]]\nname = 'example.net'\nfile = 'copy'\ndnssec = false\nprimaries = '{}'",
        free_address()
    );
    broken.write("nibbled.toml", &format!("[server]\nlisten = ['127.0.0.1:0']\n{zone}"));
    let server = broken.serve();
    folder.write("knot/unusable.pem", "");
    let error = folder.fails(&format!("nibbled keys import --knot knot --server {}", server.address));
    assert_contains(&error, &format!("example.net: {} answers SERVFAIL", server.address));
}

#[test]
#[ignore = "needs dnssec-keygen and dnssec-dsfromkey"]
fn bind_s_keys_take_the_place_of_those_from_init() {
    let folder = Folder::isp("");
    let make = |options: &str| {
        folder.ok(&format!("mkdir -p bind; dnssec-keygen -q -K bind -a 13 {options} example.net"))
    };
    let (ksk, _zsk, retired) =
        (make("-f KSK"), make("-I +90d -D +100d"), make("-P -9d -A -9d -I -2d -D -1d"));
    let (import, state) = ("nibbled keys import --bind bind", format!("bind/{}.state", retired.trim()));
    assert_contains(&folder.fails(import), "add --replace");
    assert_contains(&folder.fails("nibbled keys import --bind keys"), "the site's own key folder");
    folder.write(&state, "GoalState: hidden\nDNSKEYState: omnipresent\n");
    assert_contains(&folder.fails(&format!("{import} --replace")), "let it finish first");
    folder.write(&state, "GoalState: hidden\nDNSKEYState: hidden\n");

    let ds = folder.ok(&format!("dnssec-dsfromkey -2 bind/{}", ksk.trim()));
    assert_eq!([folder.ok(&format!("{import} --replace")), folder.ok(import)], [ds.clone(), ds]);
    let listed = folder.ok("nibbled keys list example.net");
    assert_eq!(
        (listed.lines().count(), listed.matches(" active ").count(), listed.matches("Inactive at").count()),
        (3, 2, 1)
    );
    assert_eq!(folder.ok("ls keys/replaced | wc -l; stat -c %a keys/*.private | uniq"), "2\n600\n");
}
