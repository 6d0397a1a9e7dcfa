//! Key rollovers in real time, and key files shared with BIND's tools.

use std::thread::sleep;
use std::time::Duration;

use domain::base::iana::Rtype;
use rstest::rstest;

use crate::support::client::{answers, ask};
use crate::support::{Daemon, Folder, HEAD, assert_contains, eventually};

/// The zone example.net, in which nothing is cached for more than two seconds.
fn hasty(server: &str) -> Folder {
    let folder = Folder::new();
    folder.write("hasty.zone", "$TTL 2\n@ SOA ns.example. admin.example. 1 2 2 2 2\n@ NS ns.example.\n");
    let config = "[[zone]]\nname = 'example.net'\nfile = 'hasty.zone'\nparent_ds_ttl = 2\n[[hash]]\ndomain = 'example.net'\nttl = 2";
    folder.write(
        "nibbled.toml",
        &format!("[server]\nlisten = ['127.0.0.1:0']\nkey_delay = 1\n{server}\n{config}"),
    );
    folder
}

/// The tags of the keys that sign the SOA, and the number of published keys.
fn keys_in_use(server: &Daemon) -> (Vec<String>, usize) {
    let signatures = answers(&ask(server.address, "example.net", Rtype::SOA), Rtype::RRSIG);
    let tags = signatures.iter().map(|rrsig| rrsig.split(' ').nth(6).unwrap().to_owned()).collect();
    (tags, answers(&ask(server.address, "example.net", Rtype::DNSKEY), Rtype::DNSKEY).len())
}

#[test]
fn a_dry_run_only_prints_and_racing_commands_make_one_successor() {
    let folder = Folder::isp("");
    let files = || folder.ok("cat keys/*");
    let before = files();
    assert_contains(&folder.ok("nibbled keys roll example.net --dry-run"), "the new key starts signing");
    assert_eq!(files(), before);
    let printed =
        folder.ok("for n in 1 2 3 4 5 6; do nibbled keys roll example.net > out$n & done; wait; cat out?");
    assert_eq!(
        (printed.matches("Now copy").count(), printed.matches("nibbled keys ds-seen example.net").count()),
        (1, 6)
    );
    assert_contains(&folder.fails("nibbled keys ds-seen example.net"), "keep the old DS at the parent");
    let listed: serde_json::Value =
        serde_json::from_str(&folder.ok("nibbled keys list example.net --json")).unwrap();
    let summary = |key: &serde_json::Value| {
        format!("{} {} {}", key["role"], key["state"], key["next_event"]["event"]).replace('"', "")
    };
    let listed: Vec<_> = listed.as_array().unwrap().iter().map(summary).collect();
    assert_eq!(listed, ["combined active SyncDelete", "combined pending Publish"]);
    assert_eq!(folder.run("nibbled check").stderr, "");
}

#[rstest]
#[case("nibbled keys ds b.a >> a.zone; chmod 644 keys/Kb.*.private", "others can read this private key")]
#[case("true", "nibbled.toml:5: warning: a. has no DS record for b.a.")]
#[case(
    "echo b DS 1 13 9 abcd >> a.zone",
    "nibbled.toml:5: warning: the DS record for b.a. in a. matches no key"
)]
#[case(
    "nibbled keys ds b.a >> a.zone; cp keys/Kb.*.private keys/Kb.a.+013+0.private",
    "there is no .key file beside it"
)]
fn check_warns_about_keys(#[case] change: &str, #[case] warning: &str) {
    let folder = Folder::new();
    folder.write("a.zone", &format!("{HEAD}b NS ns.example.\n"));
    folder.write(
        "nibbled.toml",
        "[[zone]]\nname = 'a'\nfile = 'a.zone'\n[[zone]]\nname = 'b.a'\nfile = 'bare.zone'",
    );
    let done = folder.run(&format!("nibbled keys generate; {change}; nibbled check"));
    assert_eq!((done.status, done.stderr.lines().count()), (Some(0), 1), "{}", done.stderr);
    assert_contains(&done.stderr, warning);
}

#[test]
#[ignore = "needs dnssec-keygen"]
fn a_zsk_rollover_scheduled_with_dnssec_keygen_is_followed() {
    let folder = hasty("");
    let make = |options: &str| {
        let file = folder
            .ok(&format!("mkdir -p keys; dnssec-keygen -q -K keys -a ECDSAP256SHA256 {options} example.net"));
        vec![file.trim().rsplit('+').next().unwrap().parse::<u16>().unwrap().to_string()]
    };
    make("-f KSK -P -1d -A -1d");
    let (old, new) = (make("-P -1d -A -1d -I +8 -D +12"), make("-P +4 -A +7 -I +1y -D +2y"));
    let (server, mut seen) = (folder.serve(), Vec::new());
    eventually("the old key to go", || {
        seen.push(keys_in_use(&server));
        (seen.last() == Some(&(new.clone(), 2))).then_some(())
    });
    // Both sign during the second in which their schedules overlap.
    seen.retain(|(signers, _)| signers.len() == 1);
    seen.dedup();
    assert_eq!(seen, [(old.clone(), 2), (old, 3), (new.clone(), 3), (new, 2)]);
}

#[test]
#[ignore = "needs dnssec-settime"]
fn a_server_whose_last_key_ends_says_so_and_signs_on() {
    let folder = hasty("");
    folder.ok("nibbled keys generate && dnssec-settime -I +3 -D +3 keys/*.key");
    let mut server = folder.serve();
    server.wait_for("ERROR example.net. has no active key");
    assert_eq!(keys_in_use(&server).1, 1);
    assert_contains(&folder.fails("nibbled check"), "has no active key now");
    for line in ["nibbled keys generate", "nibbled keys ds"] {
        assert_contains(&folder.run(line).stderr, "warning: example.net. has key files, but no active key");
    }
    folder.ok("nibbled keys roll example.net && nibbled check");
}

#[test]
#[ignore = "needs dnssec-settime and dnssec-dsfromkey"]
fn bind_s_tools_read_every_time_that_a_rollover_writes() {
    let folder = hasty("");
    folder.ok("nibbled keys generate --split && nibbled keys roll example.net --algorithm 15");
    eventually("the new key to be ready", || {
        (folder.run("nibbled keys ds-seen example.net").status == Some(0)).then_some(())
    });
    let listed: serde_json::Value = serde_json::from_str(&folder.ok("nibbled keys list --json")).unwrap();
    for key in listed.as_array().unwrap() {
        let read = folder.ok(&format!("dnssec-settime -u -p all {}", key["file"]));
        for (field, time) in
            key["times"].as_object().unwrap().iter().filter(|(field, _)| *field != "DSPublish")
        {
            let secs = folder.ok(&format!("date +%s -d {time}"));
            assert_contains(
                &read.to_lowercase().replace(' ', ""),
                &format!("{}:{secs}", field.to_lowercase()),
            );
        }
    }
    let by_bind = folder.ok("for key in keys/*+015+*.key; do dnssec-dsfromkey -2 $key; done");
    assert_contains(&by_bind, &folder.ok("nibbled keys ds"));
}

#[test]
#[ignore = "needs unbound"]
fn unbound_validates_throughout_a_combined_key_rollover_on_two_nodes() {
    let (first, second, parent) = (hasty(RELOADING), hasty(RELOADING), Folder::new());
    let copy = format!(
        "mkdir -p keys; for file in {}/*.private {0}/*.key; do cp -p $file new && mv new keys/${{file##*/}}; done",
        first.path("keys").display()
    );
    first.ok("nibbled keys generate");
    second.ok(&copy);
    let delegate = || {
        let head = "$TTL 2\n@ SOA a. b. 1 2 2 2 2\n@ NS ns.example.\nexample NS ns.example.\n";
        parent.write("net.zone", &format!("{head}{}", first.ok("nibbled keys ds")));
    };
    delegate();
    parent.write(
        "nibbled.toml",
        &format!(
            "[server]\nlisten = ['127.0.0.1:0']\n{RELOADING}\n[[zone]]\nname = 'net'\nfile = 'net.zone'"
        ),
    );
    parent.ok("nibbled keys generate");
    let (nodes, registry) = ([first.serve(), second.serve()], parent.serve());
    let stubs =
        [("net", vec![registry.address]), ("example.net", nodes.iter().map(|node| node.address).collect())];
    let resolver = crate::support::peers::unbound(&parent, &stubs, &parent.ok("nibbled keys ds"));
    let (old_keys, old_ds, mut asked) = (keys_in_use(&nodes[0]), first.ok("nibbled keys ds"), 0);
    let mut validate_until = |what: &str, is_done: &dyn Fn() -> bool| {
        eventually(what, || {
            asked += 1;
            for name in ["popular.0.0".to_owned(), format!("n{asked}.0.0"), format!("missing{asked}")] {
                let reply = ask(resolver.address, &format!("{name}.example.net"), Rtype::AAAA);
                assert!(reply.header().ad(), "{name} while waiting for {what}: {}", reply.header().rcode());
            }
            is_done().then_some(())
        });
    };

    validate_until("the start", &|| true);
    first.ok("nibbled keys roll example.net");
    second.ok(&copy);
    validate_until("the new DS to be due", &|| first.ok("nibbled keys ds") != old_ds);
    assert_contains(&first.ok("nibbled keys list"), "active  a new DS at the parent");
    delegate();
    let digest = first.ok("nibbled keys ds").split_whitespace().last().unwrap().to_lowercase();
    validate_until("the parent", &|| {
        answers(&ask(registry.address, "example.net", Rtype::DS), Rtype::DS)[0]
            .to_lowercase()
            .contains(&digest)
    });
    first.ok("nibbled keys ds-seen example.net");
    second.ok(&copy);
    validate_until("the old key to go", &|| nodes.iter().all(|node| keys_in_use(node).1 == 1));
    sleep(Duration::from_secs(3));
    validate_until("the caches to turn over", &|| true);
    assert!(nodes.iter().all(|node| keys_in_use(node) != old_keys));
    assert!(!resolver.log().contains("validation failure"));
}

const RELOADING: &str = "reload_interval = '100ms'";
