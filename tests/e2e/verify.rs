//! `verify` against a real parent and a real resolver.

use std::net::UdpSocket;

use serde_json::Value;

use crate::support::internet::{FORWARD, Internet, NODES, REVERSE_V4, in_namespace};
use crate::support::{Finished, Folder, REVERSE, assert_contains, eventually, faketime, free_address};

fn verify(internet: &Internet, arguments: &str) -> Finished {
    let resolver = internet.resolver();
    internet.key_host.run(&format!("nibbled verify --resolver {} {arguments}", resolver.address))
}

/// The findings as `zone level cause address`, which must agree with the exit status.
#[track_caller]
fn findings(internet: &Internet, zones: &str) -> Vec<String> {
    let done = verify(internet, &format!("{zones} --json"));
    let (report, mut found) = (serde_json::from_str::<Value>(&done.stdout).unwrap(), Vec::new());
    for zone in report["zones"].as_array().unwrap() {
        for finding in zone["findings"].as_array().unwrap() {
            let words = [&zone["zone"], &finding["level"], &finding["cause"], &finding["address"]];
            found.push(words.iter().filter_map(|word| word.as_str()).collect::<Vec<_>>().join(" "));
        }
    }
    let is_sound = found.iter().all(|line| !line.contains(" fault "));
    assert_eq!(
        (done.status, report["ok"].as_bool(), &done.stderr[..]),
        (Some((!is_sound).into()), Some(is_sound), "")
    );
    found
}

fn without(records: &str, start: &str) -> String {
    records.lines().filter(|line| !line.starts_with(start)).map(|line| format!("{line}\n")).collect()
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn each_fault_at_the_parent_is_named() {
    in_namespace("verify::each_fault_at_the_parent_is_named", || {
        let internet = Internet::new();
        let sound = verify(&internet, "");
        assert_eq!(
            (sound.status, &sound.stderr[..]),
            (Some(0), "checked 3 of 3 zones\n"),
            "{}",
            sound.stdout
        );
        assert_eq!(sound.stdout.matches("is delegated, answers at 2 nodes and validates\n").count(), 3);

        let all = internet.records();
        let no_ds = without(&all, &format!("{REVERSE}. IN DS"));
        let stranger = format!("{REVERSE}. IN DS 1 13 2 {}\n", "ab".repeat(32));
        let cases = [
            (no_ds.clone(), "fault no-ds", "no DS at the parent, arpa."),
            (no_ds + &stranger, "fault wrong-ds", "the DS for key 1 matches no key"),
            (all.clone() + &stranger, "advice spare-ds", "also has a DS for key 1"),
            (without(&all, &format!("{REVERSE}. NS ns2")), "fault missing-ns", "for ns2.isp.net. is missing"),
            (without(&all, REVERSE), "fault not-delegated", "not delegated yet"),
        ];
        for (records, cause, words) in cases {
            internet.delegate(&records, &[0, 1]);
            assert_eq!(findings(&internet, ""), [format!("{REVERSE}. {cause}")]);
            assert_contains(&verify(&internet, "2001:db8::/32").stdout, words);
        }

        internet.delegate(&all, &[0]);
        assert_contains(
            &verify(&internet, REVERSE).stdout,
            "NS and DS records (only at b.nic.net. at 127.0.0.22)",
        );

        internet.delegate(&format!("{all}{REVERSE}. NS gone.isp.net.\n"), &[0, 1]);
        assert_eq!(
            findings(&internet, ""),
            ["extra-ns", "no-address"].map(|cause| format!("{REVERSE}. fault {cause}"))
        );

        internet.delegate(&without(&all, FORWARD), &[0, 1]);
        assert_eq!(findings(&internet, REVERSE), [format!("{REVERSE}. fault forward-not-delegated")]);
        let lines = verify(&internet, "").stdout;
        assert_eq!(lines.lines().count(), 2, "{lines}");
        assert_contains(
            &lines,
            &format!("fault: {REVERSE}, {REVERSE_V4}: its host names do not resolve back"),
        );

        for folder in [&internet.key_host, &internet.nodes[0].0] {
            folder.write("isp.zone", &without(&folder.read("isp.zone"), "@ NS ns2"));
        }
        internet.delegate(&without(&all, &format!("{FORWARD}. NS ns2")), &[0, 1]);
        let expected = [format!("{FORWARD}. advice one-ns")];
        eventually("the node to reload", || (findings(&internet, FORWARD) == expected).then_some(()));
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn no_new_ds_is_advised_while_a_server_lacks_the_keys() {
    in_namespace("verify::no_new_ds_is_advised_while_a_server_lacks_the_keys", || {
        let internet = Internet::new();
        let (records, command) = (internet.records(), "the output of `nibbled keys ds");
        let no_ds = without(&records, &format!("{FORWARD}. IN DS"));
        internet.delegate(&no_ds, &[0, 1]);
        assert_contains(&verify(&internet, FORWARD).stdout, command);

        // The nodes now stand for the old servers, whose keys were not taken over.
        internet.key_host.ok("rm keys/Kuser* && nibbled keys generate");
        for (records, remedy) in
            [(no_ds, "; add no DS until every name server"), (records, "so import those keys")]
        {
            internet.delegate(&records, &[0, 1]);
            let lines = verify(&internet, FORWARD).stdout;
            assert!(lines.contains(remedy) && !lines.contains(command), "{lines}");
        }
        internet.key_host.write("isp.zone", &without(&internet.key_host.read("isp.zone"), "@ NS ns2"));
        let lines = verify(&internet, FORWARD).stdout;
        let old: Vec<_> = lines.lines().filter(|line| line.contains("unless it is an old server")).collect();
        assert!(matches!(old[..], [only] if only.contains(NODES[1])), "{lines}");
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns, unbound and faketime"]
fn each_faulty_node_is_named_by_its_address() {
    in_namespace("verify::each_faulty_node_is_named_by_its_address", || {
        let (mut internet, [good, bad]) = (Internet::new(), NODES);
        let at_fault = |internet: &Internet, cause: &str| {
            assert_eq!(findings(internet, FORWARD), [format!("{FORWARD}. fault {cause} {bad}")]);
        };
        internet.stop_node(1);
        at_fault(&internet, "dead-node");
        let silent = UdpSocket::bind((bad, 53)).unwrap();
        let lines = verify(&internet, "").stdout;
        assert_eq!((lines.lines().count(), lines.contains(good)), (1, false), "{lines}");
        assert_contains(&lines, &format!("ns2.isp.net. at {bad} does not answer (timed out)"));
        drop(silent);

        let config = internet.nodes[1].0.read("nibbled.toml");
        for (old, new, cause) in
            [("{hex}", "x{hex}", "wrong-answer"), (FORWARD, "other.isp.net", "lame-node")]
        {
            let changed = config
                .replace(old, new)
                .replace("name = 'other.isp.net'", "name = 'other.isp.net'\ndnssec = false");
            internet.nodes[1].0.write("nibbled.toml", &changed);
            internet.start_node(1);
            at_fault(&internet, cause);
            internet.stop_node(1);
        }
        internet.nodes[1].0.write("nibbled.toml", &config);

        internet.key_host.ok("sed -i -E 's/^(Publish|Activate): .*/\\1: 20200101000000/' keys/*.private");
        internet.key_host.ok(&format!("{} nibbled keys export --for 1h", faketime("FAKETIME=-3h")));
        internet.copy_export(&internet.nodes[1].0);
        let behind = internet.nodes[1].0.start(&format!("{} nibbled serve", faketime("FAKETIME=-3h")));
        at_fault(&internet, "export-ends");
        let resolver = internet.resolver();
        let there =
            internet.nodes[1].0.run(&format!("nibbled verify {FORWARD} --resolver {}", resolver.address));
        assert_contains(&there.stdout, &format!("fault: {FORWARD}: the key export ended at"));
        drop(behind);
        internet.key_host.ok("nibbled keys export --for 9d");
        internet.copy_export(&internet.nodes[1].0);
        internet.start_node(1);
        assert_eq!(findings(&internet, FORWARD), [format!("{FORWARD}. advice export-ends {bad}")]);
        internet.stop_node(1);
        internet.key_host.ok("nibbled keys export");
        internet.copy_export(&internet.nodes[1].0);
        internet.start_node(1);

        internet.key_host.ok(&format!("nibbled keys roll {FORWARD} --zsk && nibbled keys export"));
        internet.copy_export(&internet.nodes[0].0);
        std::thread::sleep(std::time::Duration::from_secs(4));
        at_fault(&internet, "stale-keys");
        internet.copy_export(&internet.nodes[1].0);
        eventually("the node", || findings(&internet, "").is_empty().then_some(()));
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn a_ds_that_is_replaced_too_early_or_not_at_all_is_named() {
    in_namespace("verify::a_ds_that_is_replaced_too_early_or_not_at_all_is_named", || {
        let internet = Internet::new();
        let (key_host, old) = (&internet.key_host, internet.records());
        let settle = |cause: &str| {
            eventually(cause, || {
                (findings(&internet, FORWARD) == [format!("{FORWARD}. {cause}")]).then_some(())
            });
        };
        key_host.ok(&format!("nibbled keys roll {FORWARD} && nibbled keys export"));
        internet.copy_export(&internet.nodes[0].0);
        eventually("the DS to be due", || (internet.records() != old).then_some(()));
        settle(&format!("fault stale-keys {}", NODES[1]));
        internet.copy_export(&internet.nodes[1].0);
        settle("advice rollover-waits");

        internet.delegate(&internet.records(), &[0, 1]);
        key_host.ok(&format!(
            "time=$(sed -n 's/^SyncDelete: //p' keys/*.private); sed -i /^Sync/s/$time/20990101000000/ keys/K{FORWARD}*.private"
        ));
        assert!(findings(&internet, FORWARD).contains(&format!("{FORWARD}. advice stale-keys {}", NODES[0])));
        key_host.ok("nibbled keys export");
        internet.nodes.iter().for_each(|(node, _)| internet.copy_export(node));
        settle("fault early-ds");

        internet.delegate(&old, &[0, 1]);
        key_host.ok("echo Inactive: 20990101000000 >> $(grep -l SyncDelete keys/*.private)");
        assert_contains(&verify(&internet, FORWARD).stdout, "from 2099-01-01T00:00:00Z, the DS for key");
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn a_parent_on_the_same_nodes_has_its_own_ns_records_compared() {
    in_namespace("verify::a_parent_on_the_same_nodes_has_its_own_ns_records_compared", || {
        let (mut internet, child) = (Internet::new(), format!("sub.{FORWARD}"));
        let table = format!("[[zone]]\nname = '{child}'\nfile = 'isp.zone'\ndnssec = false\n");
        let cases = [("", "fault not-delegated"), ("sub NS ns1.isp.net.\n", "fault missing-ns")];
        for folder in [&internet.key_host, &internet.nodes[0].0, &internet.nodes[1].0] {
            let own_file = format!("'{FORWARD}'\nfile = 'forward.zone'");
            folder.write(
                "nibbled.toml",
                &(folder.read("nibbled.toml").replace(&format!("'{FORWARD}'\nfile = 'isp.zone'"), &own_file)
                    + &table),
            );
        }
        for (records, cause) in cases {
            for folder in [&internet.key_host, &internet.nodes[0].0, &internet.nodes[1].0] {
                folder.write("forward.zone", &(folder.read("isp.zone") + records));
            }
            for index in 0..2 {
                internet.stop_node(index);
                internet.start_node(index);
            }
            assert_eq!(findings(&internet, &child), [format!("{child}. {cause}")]);
        }
    });
}

#[test]
fn a_resolver_that_is_not_there_is_one_fault() {
    let done = Folder::isp("").run(&format!("nibbled verify --resolver {}", free_address()));
    assert_eq!((done.status, done.stdout.lines().count()), (Some(1), 1));
    assert_contains(&done.stdout, "cannot find the parent's servers: no answer from 127.0.0.1");
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn a_failed_lookup_of_one_address_family_is_not_taken_for_no_address() {
    in_namespace("verify::a_failed_lookup_of_one_address_family_is_not_taken_for_no_address", || {
        let internet = Internet::new();
        let (resolver, front) = (internet.resolver(), UdpSocket::bind("127.0.0.1:0").unwrap());
        let address = front.local_addr().unwrap();
        // It passes every question on to the resolver, but for the AAAA of ns2.
        std::thread::spawn(move || {
            let (mut message, back) = ([0; 4096], UdpSocket::bind("127.0.0.1:0").unwrap());
            while let Ok((mut len, client)) = front.recv_from(&mut message) {
                if message[..len].ends_with(b"\x03ns2\x03isp\x03net\0\0\x1c\0\x01") {
                    message[2..4].copy_from_slice(&[0x81, 0x82]);
                } else {
                    back.send_to(&message[..len], resolver.address).unwrap();
                    len = back.recv(&mut message).unwrap();
                }
                front.send_to(&message[..len], client).unwrap();
            }
        });
        let verified = internet.key_host.run(&format!("nibbled verify {FORWARD} --resolver {address}"));
        let words = format!("ns2.isp.net. cannot be looked up ({address} answered SERVFAIL)");
        assert_contains(&verified.stdout, &words);
        assert_eq!(verified.status, Some(1));
        internet.key_host.ok(&format!("nibbled keys roll {FORWARD} --timer"));
        assert_contains(
            &internet.key_host.ok(&format!("nibbled keys maintain --resolver {address}")),
            &words,
        );
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn a_broken_zone_or_list_stops_no_other_zone_s_check() {
    in_namespace("verify::a_broken_zone_or_list_stops_no_other_zone_s_check", || {
        let internet = Internet::new();
        internet.key_host.write("list.csv", "address,name\n2001:db8::25,http://mail.example/\n");
        internet.key_host.ok("printf '\\n[[customers]]\\nfile = \"list.csv\"\\n' >> nibbled.toml");
        let done = verify(&internet, "");
        assert_eq!((done.status, done.stdout.matches("ok: ").count()), (Some(0), 3), "{}", done.stderr);
        assert_contains(&done.stderr, "list.csv:2: name: ");

        internet.key_host.ok(&format!("find . -name 'K{FORWARD}.*' -delete"));
        let done = verify(&internet, "");
        assert_eq!((done.status, done.stdout.matches("ok: ").count()), (Some(1), 2), "{}", done.stderr);
        assert_contains(
            &done.stdout,
            &format!("fault: {FORWARD}: its file or its keys cannot be loaded here"),
        );
    });
}
