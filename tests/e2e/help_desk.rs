//! What a help desk asks about one customer: `lookup`, and `verify` of an address or a prefix.

use std::net::UdpSocket;

use serde_json::{Value, json};

use crate::support::internet::{Internet, NODES, in_namespace};
use crate::support::{Folder, HEAD, assert_contains, eventually, free_address};

const ROWS: &str = "address,prefix,name,ns,ds
192.0.2.25,,mail.acme.example,,
2001:db8::25,,mail.acme.example,,
192.0.2.25,,www.acme.example,,
192.0.2.100,,gw.example.net,,
192.0.2.9,,gw.example.net,,
,192.0.2.128/26,unused.example.org,,
,2001:db8:cafe::/48,,ns1.acme.example,
,2001:db8:cafe::/48,,ns2.acme.example,
,2001:db8:77::/48,{host}.b.example.org,,
";

fn lookup(folder: &Folder, arguments: &str) -> Value {
    serde_json::from_str(&folder.ok(&format!("nibbled lookup {arguments} --json"))).unwrap()
}

fn column<'v>(rows: &'v Value, key: &str) -> Vec<&'v str> {
    rows.as_array().unwrap().iter().map(|row| row[key].as_str().unwrap()).collect()
}

#[test]
fn lookup_finds_the_addresses_that_have_a_name() {
    let folder = Folder::with_customers(ROWS);
    assert_eq!(
        folder.ok("nibbled lookup MAIL.acme.example"),
        "; no zone holds mail.acme.example.\n\
         ; address: 192.0.2.25 is named www.acme.example. and mail.acme.example., from list.csv:2, list.csv:4\n\
         ; address: 2001:db8::25 is named mail.acme.example., from list.csv:3\n"
    );
    folder.append_to("v4.zone", "100 PTR other.example.\n7 PTR gw.example.net.\n");
    for (name, addresses) in [
        ("gw.example.net", &["192.0.2.7", "192.0.2.9"][..]),
        ("unused.example.org", &["192.0.2.128/26"]),
        ("00000000000000000005.b.example.org", &["2001:db8:77::5"]),
        ("20010db8000000000000000000000001.user.example.net", &["2001:db8::1"]),
        ("20010db8000000000000000000000025.user.example.net", &[]),
    ] {
        assert_eq!(column(&lookup(&folder, name)["addresses"], "address"), addresses, "{name}");
    }
    assert_contains(
        &folder.fails("nibbled lookup nobody.acme.example"),
        "no zone holds nobody.acme.example.",
    );
}

#[test]
fn lookup_lists_a_prefixs_names_and_cites_every_row() {
    let folder = Folder::with_customers(ROWS);
    folder.append_to("v4.zone", "7 PTR own.example.\n");
    let named = lookup(&folder, "192.0.2.0/25");
    assert_eq!(
        column(&named["addresses"], "address"),
        ["192.0.2.7", "192.0.2.9", "192.0.2.25", "192.0.2.100"]
    );
    assert_eq!(
        named["addresses"][0],
        json!({"address": "192.0.2.7", "names": ["own.example."], "places": ["v4.zone:4"]})
    );
    assert_contains(
        &folder.ok("nibbled lookup 192.0.2.8/29"),
        "; address: 192.0.2.9 is named gw.example.net., from list.csv:6\n",
    );

    assert_contains(&folder.ok("nibbled lookup 192.0.2.25"), "; from list.csv:2\n; and from list.csv:4\n");
    assert_contains(
        &folder.ok("nibbled lookup 2001:db8:cafe::1"),
        "is delegated at list.csv:8\n; and from list.csv:9\n",
    );
    assert_eq!(
        lookup(&folder, "2001:db8:cafe::/48")["delegations"][0]["places"],
        json!(["list.csv:8", "list.csv:9"])
    );
    let forward = lookup(&folder, "gw.example.net");
    assert_eq!((&forward["rcode"], &forward["zone"]), (&json!("NOERROR"), &json!("example.net.")));
    let expected = json!([{
        "name": "gw.example.net.", "type": "A", "ttl": 3600, "values": ["192.0.2.9", "192.0.2.100"],
        "source": "from list.csv:5", "places": ["list.csv:5", "list.csv:6"],
    }]);
    assert_eq!(forward["answer"], expected);
}

#[test]
fn a_long_list_of_names_is_cut_but_not_in_json() {
    let rows: String = (1..=300).map(|number| format!("2001:db8::{number:x},c{number}.example\n")).collect();
    let folder = Folder::with_customers(&format!("address,name\n{rows}"));
    let text = folder.ok("nibbled lookup 2001:db8::/64");
    assert!(text.matches("; address: ").count() == 200 && text.ends_with("or add --json\n"), "{text}");
    assert_eq!(lookup(&folder, "2001:db8::/64")["addresses"].as_array().unwrap().len(), 300);
}

#[test]
fn a_dead_resolver_is_blamed_and_no_node_passes_for_checked() {
    let folder = Folder::with_customers("address,name\n192.0.2.9,gw.example.net\n");
    let done = folder.run(&format!("nibbled verify 192.0.2.9 --resolver {}", free_address()));
    assert_eq!((done.status, &done.stderr[..]), (Some(1), "nibbled: the fault is with the resolver\n"));
    assert_contains(
        &done.stdout,
        "the files here give gw.example.net., though no node was seen to serve that\n",
    );
    assert!(done.stdout.ends_with("so try another with --resolver\n"), "{}", done.stdout);
}

#[test]
fn a_dead_resolver_is_not_blamed_on_a_customer_with_a_delegation() {
    let folder = Folder::with_customers("prefix,ns\n2001:db8:cafe::/48,ns.acme.example\n");
    for subject in ["2001:db8:cafe::/48", "2001:db8:cafe::7"] {
        let said = folder.fails(&format!("nibbled verify {subject} --resolver {}", free_address()));
        assert_eq!(said, "nibbled: the fault is with the resolver\n");
    }
}

const CUSTOMER: &str = "127.0.0.41";

/// The faults as `party cause address`, which must agree with the exit status.
#[track_caller]
fn faults(internet: &Internet, subject: &str) -> Vec<String> {
    let resolver = internet.resolver();
    let done =
        internet.key_host.run(&format!("nibbled verify --resolver {} {subject} --json", resolver.address));
    let report: Value = serde_json::from_str(&done.stdout).unwrap_or_else(|_| panic!("{}", done.stderr));
    let findings = report["customers"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|trace| trace["findings"].as_array().unwrap());
    let words = |finding: &Value| {
        ["party", "cause", "address"]
            .iter()
            .filter_map(|key| finding[key].as_str())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let faults: Vec<_> = findings.filter(|finding| finding["level"] == "fault").map(words).collect();
    assert_eq!(
        (done.status, report["ok"].as_bool()),
        (Some((!faults.is_empty()).into()), Some(faults.is_empty()))
    );
    faults
}

fn push_rows(internet: &Internet, ds: &str) {
    let rows = format!(
        "address,prefix,name,ns,ds\n,2001:db8:cafe::/48,,ns.acme.net,{ds}\n,192.0.2.64/29,,ns.acme.net,\n\
         192.0.2.25,,mail.user.isp.net,,\n192.0.2.26,,gone.acme.net,,\n"
    );
    internet.key_host.write("list.csv", &rows);
    internet.key_host.ok("nibbled push");
}

#[test]
#[ignore = "needs unshare, ip, knotd, ldns and unbound"]
fn verify_says_whose_fault_a_customers_broken_name_is() {
    in_namespace("help_desk::verify_says_whose_fault_a_customers_broken_name_is", || {
        let (internet, customer) = (Internet::pushed(), Folder::new());
        let zones = ["2001:db8:cafe::/48", "192.0.2.64/29"]
            .map(|zone| format!("[[zone]]\nname = '{zone}'\nfile = 'own.zone'\n"));
        let config = format!(
            "[server]\nlisten = ['{CUSTOMER}']\n{}[[zone]]\nname = 'acme.net'\nfile = 'acme.zone'\ndnssec = false\n\
             [[pool]]\nprefix = '2001:db8:cafe::/64'\nname = 'h{{host}}.acme.net'\n[[pool]]\nprefix = '192.0.2.64/29'\nname = 'v{{4}}.acme.net'\n",
            zones.concat()
        );
        customer.write("nibbled.toml", &config);
        customer.write("own.zone", &HEAD.replace("ns.example.", "ns.acme.net."));
        customer.write("acme.zone", &format!("{}ns A {CUSTOMER}\n", customer.read("own.zone")));
        let ds = customer.ok("nibbled keys generate > /dev/null && nibbled keys ds 2001:db8:cafe::/48");
        let ds = ds.trim().split_once(" IN DS ").unwrap().1;
        let server = customer.serve();
        internet.delegate(
            &format!("{}acme.net. NS ns.acme.net.\nns.acme.net. A {CUSTOMER}\n", internet.records()),
            &[0, 1],
        );
        internet.key_host.append("[[customers]]\nfile = 'list.csv'\nttl = 2\n");
        push_rows(&internet, ds);

        let resolver = internet.resolver();
        let said =
            internet.key_host.ok(&format!("nibbled verify --resolver {} 2001:db8:cafe::7", resolver.address));
        let zone = "e.f.a.c.8.b.d.0.1.0.0.2.ip6.arpa.";
        let steps = [
            format!("the zone 8.b.d.0.1.0.0.2.ip6.arpa. answers with a referral to {zone}, at 2 of 2 nodes"),
            format!(
                "the customer's server ns.acme.net. at {CUSTOMER} serves {zone}, with a key that the DS names"
            ),
            "the resolver gives h0000000000000007.acme.net., and validates it".into(),
            "h0000000000000007.acme.net. leads back to 2001:db8:cafe::7".into(),
        ];
        assert_eq!(said, steps.map(|step| format!("ok: 2001:db8:cafe::7: {step}\n")).concat());
        for sound in [
            "192.0.2.25",
            "192.0.2.7",
            "192.0.2.66",
            "192.0.2.64/28",
            "2001:db8:cafe::/48",
            "2001:db8:cafe:1::/64",
            "2001:db8:5::/48",
        ] {
            assert_eq!(faults(&internet, sound), [""; 0], "{sound}");
        }
        assert_eq!(faults(&internet, "192.0.2.24/30"), ["customer forward-unresolved"]);
        assert_eq!(faults(&internet, "2001:db8:cafe:1::7"), [format!("customer no-name {CUSTOMER}")]);

        push_rows(&internet, &format!("{} {}", ds.rsplit_once(' ').unwrap().0, "AB".repeat(32)));
        for subject in ["2001:db8:cafe::7", "2001:db8:cafe::/48"] {
            assert_eq!(faults(&internet, subject), [format!("customer wrong-ds {CUSTOMER}")]);
        }
        push_rows(&internet, ds);

        internet.key_host.append_to("list.csv", "192.0.2.30,,new.user.isp.net,,\n");
        let stale = faults(&internet, "192.0.2.30");
        assert_eq!(stale[..2], NODES.map(|node| format!("operator stale-site {node}")));
        push_rows(&internet, ds);

        drop(server);
        customer.edit("192.0.2.64/29'\nfile", "192.0.2.64/28'\nfile");
        let server = customer.serve();
        assert_eq!(faults(&internet, "192.0.2.66"), [format!("customer lame-server {CUSTOMER}")]);

        // The server's name is now in the registry's zone, so that it outlives the server.
        drop(server);
        internet.delegate(&format!("{}ns.acme.net. A {CUSTOMER}\n", internet.records()), &[0, 1]);
        let _silent = eventually("the port", || UdpSocket::bind((CUSTOMER, 53)).ok());
        assert_eq!(faults(&internet, "2001:db8:cafe::7"), [format!("customer dead-server {CUSTOMER}")]);
    });
}
