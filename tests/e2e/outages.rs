//! The key timer and real nodes, through wrong clocks, restores and missing routes.

use std::net::SocketAddr;

use domain::base::iana::{Rcode, Rtype};
use nix::sys::signal::Signal;

use crate::support::client::{answers, ask};
use crate::support::internet::{FORWARD, Internet, ZONES, in_namespace};
use crate::support::{Daemon, Folder, REVERSE, assert_contains, eventually, faketime, free_address};

fn maintain(resolver: SocketAddr) -> String {
    format!("nibbled keys maintain --resolver {resolver}")
}

fn shifted(offset: &str, line: &str) -> String {
    format!("{} {line}", faketime(&format!("FAKETIME={offset}")))
}

fn key_signatures(server: &Daemon, zone: &str) -> Vec<String> {
    answers(&ask(server.address, zone, Rtype::DNSKEY), Rtype::RRSIG)
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns, unbound and libfaketime"]
fn a_wrong_clock_or_a_lost_key_leaves_the_export_alone() {
    in_namespace("outages::a_wrong_clock_or_a_lost_key_leaves_the_export_alone", || {
        let internet = Internet::new();
        let (key_host, resolver) = (&internet.key_host, internet.resolver());
        let (maintain, export) = (maintain(resolver.address), || key_host.ok("cat export/*.export"));
        let before = export();
        let error = key_host.fails(&shifted("+10d", &maintain));
        assert_contains(&error, "its export is left as it is: the clock of ns1.isp.net. at 127.0.0.31 is ");
        assert_contains(&error, "behind this host's");
        assert_eq!(export(), before);
        key_host.ok(&shifted("+2d", "nibbled keys export"));
        assert_contains(&key_host.ok(&maintain), "Exported 3 zones");

        key_host
            .ok(&format!("cp -a keys backup; nibbled keys roll {FORWARD} --zsk --timer; cp -a keys begun"));
        let tick = || {
            let printed = key_host.ok(&maintain);
            internet.nodes.iter().for_each(|(node, _)| internet.copy_export(node));
            printed
        };
        eventually("the last stage", || tick().contains("is no longer published").then_some(()));
        let before = key_host.ok(&format!("rm -r keys; mv backup keys; cat export/K{FORWARD}.export"));
        let error = key_host.fails(&maintain);
        assert_contains(
            &error,
            &format!("{FORWARD}: its export is left as it is: ns1.isp.net. at 127.0.0.31 uses key"),
        );
        assert_eq!(key_host.read(&format!("export/K{FORWARD}.export")), before);
        assert_contains(
            &key_host.fails(&self::maintain(free_address())),
            "the key files lack a step that the export has taken",
        );

        // The key comes back as it was when it was made.
        key_host.ok("cp -an begun/* keys");
        assert_contains(&tick(), "have caught up");
        eventually("the rollover to end", || {
            let name = format!("missing{}.{FORWARD}", tick().len());
            assert!(ask(resolver.address, &name, Rtype::A).header().ad());
            key_host.ok("nibbled keys list").contains("deleted").then_some(())
        });
    });
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns, unbound and libfaketime"]
fn a_node_with_no_route_holds_the_rollover_and_fails_verify_after_a_week() {
    in_namespace("outages::a_node_with_no_route_holds_the_rollover_and_fails_verify_after_a_week", || {
        let internet = Internet::new();
        let (key_host, records) = (&internet.key_host, internet.records());
        let run = |command: &str| {
            let resolver = internet.resolver();
            key_host.run(&format!("nibbled {command} --resolver {}", resolver.address))
        };
        key_host.ok("nibbled keys roll --all --timer; nibbled keys export");
        internet.nodes.iter().for_each(|(node, _)| internet.copy_export(node));
        // The namespace has only loopback, so there is no route to this address.
        let third = ZONES.map(|zone| format!("{zone}. NS ns3.isp.net.\n")).concat();
        internet.delegate(&format!("{records}{third}ns3.isp.net. AAAA 2001:db8::53\n"), &[0, 1]);
        eventually("the new keys", || (!key_host.ok("nibbled keys list").contains("pending")).then_some(()));
        let held = run("keys maintain").stdout;
        assert_contains(
            &held,
            "leave the DS as it is: this host has no route to ns3.isp.net. at 2001:db8::53",
        );
        assert!(
            !held.contains(" IN DS ") && !run("verify --json").stdout.contains("rollover-held"),
            "{held}"
        );
        key_host.ok("cp -a keys young; sed -i -E \"s/^Publish: .*/Publish: 20200101000000/; s/^Activate: .*/Activate: 20200101000000/\" keys/*.private");
        key_host.ok("sed -i 's/^Created: .*/Created: 20190101000000/' $(grep -l ^SyncDelete keys/*.private)");
        let verified = run("verify");
        assert_contains(
            &verified.stdout,
            "a rollover has been held for over a week: this host has no route to any address of ns3.isp.net.",
        );
        assert_eq!(verified.status, Some(1));

        // One address of a name is enough.
        key_host.ok("rm -r keys; mv young keys");
        internet.delegate(&format!("{records}ns2.isp.net. AAAA 2001:db8::53\n"), &[0, 1]);
        eventually("the new keys", || {
            run("keys maintain").stdout.contains("or later, replace the DS").then_some(())
        });
    });
}

/// A node that serves from `keys`, and the configuration `key host.toml` for the keys in `all`.
fn node_and_key_host() -> Folder {
    let folder = Folder::isp("metrics = '127.0.0.1:0'\nkey_delay = 0");
    folder.write("key_host.toml", &folder.read("nibbled.toml").replace("[server]", "[server]\nkeys = 'all'"));
    folder.ok(
        "rm -r keys; nibbled keys generate --split -c key_host.toml; nibbled keys export keys -c key_host.toml",
    );
    folder
}

#[test]
#[ignore = "needs libfaketime"]
fn a_node_keeps_a_zone_s_keys_when_its_export_is_dated_ahead_and_takes_the_others() {
    let folder = node_and_key_host();
    let mut server = folder.serve();
    let before = ["example.net", REVERSE].map(|zone| key_signatures(&server, zone));
    folder.ok(&format!(
        "nibbled keys export keys -c key_host.toml; {}",
        shifted("+3h", "nibbled keys export ahead -c key_host.toml")
    ));
    folder.ok("cp ahead/Kexample.net.export keys");
    server.signal(Signal::SIGHUP);
    assert_contains(&server.wait_for("reloaded"), "the key export of example.net. is dated ");
    assert_eq!(key_signatures(&server, "example.net"), before[0]);
    assert_ne!(key_signatures(&server, REVERSE), before[1]);
    assert_eq!(server.metric("nibbled_last_reload_successful"), 0);
    assert_contains(&folder.fails("nibbled check"), "which is in the future");

    let restarted = folder.serve();
    let rcodes =
        ["example.net", REVERSE].map(|zone| ask(restarted.address, zone, Rtype::DNSKEY).header().rcode());
    assert_eq!(rcodes, [Rcode::SERVFAIL, Rcode::NOERROR]);
}

#[test]
fn a_node_takes_back_a_step_only_for_an_export_that_was_made_after_it() {
    let folder = node_and_key_host();
    folder.ok("cp -a keys old; cp -a all backup; nibbled keys roll example.net --zsk -c key_host.toml");
    folder.ok("nibbled keys export keys -c key_host.toml");
    let mut server = folder.serve();
    let count =
        |server: &Daemon| answers(&ask(server.address, "example.net", Rtype::DNSKEY), Rtype::DNSKEY).len();
    eventually("the new key", || (count(&server) == 3).then_some(()));
    folder.ok("cp old/* keys");
    server.signal(Signal::SIGHUP);
    assert_contains(&server.wait_for("reloaded"), "is older than a step that this node has taken");
    assert_eq!(count(&server), 3);
    let by_hand = "nibbled keys export keys -c key_host.toml";
    assert_contains(
        &folder.ok(&format!("{by_hand}; rm -r all; mv backup all; {by_hand} 2>&1")),
        "lack a step",
    );
    server.signal(Signal::SIGHUP);
    eventually("the export by hand", || (count(&server) == 2).then_some(()));
}

#[test]
fn a_ksk_s_secret_on_a_node_shows_in_a_metric() {
    let folder = node_and_key_host();
    let (server, series) = (folder.serve(), "nibbled_ksk_secrets{zone=\"example.net.\"}");
    assert_eq!(server.metric(series), 0);
    folder.ok("cp all/Kexample*.private keys");
    assert_eq!(server.metric(series), 1);
}

#[test]
fn a_zone_whose_export_is_missing_or_has_ended_costs_no_other_zone() {
    let folder = node_and_key_host();
    folder.ok("nibbled keys export short --for 1s -c key_host.toml; mv keys/Kexample.net.export .");
    let mut server = folder.serve();
    assert_contains(&server.log(), "example.net. has no key in keys");
    let rcodes = |server: &Daemon| {
        ["example.net", REVERSE].map(|zone| ask(server.address, zone, Rtype::SOA).header().rcode())
    };
    assert_eq!(rcodes(&server), [Rcode::SERVFAIL, Rcode::NOERROR]);
    folder.ok("mv Kexample.net.export keys");
    server.signal(Signal::SIGHUP);
    server.wait_for("reloaded");
    assert_eq!(rcodes(&server), [Rcode::NOERROR; 2]);

    folder.ok("cp short/Kexample.net.export keys");
    eventually("the end", || {
        folder.run("nibbled check").stderr.contains("the key export of example.net. ended").then_some(())
    });
    assert_eq!(key_signatures(&folder.serve(), REVERSE).len(), 1);
}
