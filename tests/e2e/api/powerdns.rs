//! PowerDNS's routes, where they do more than PowerDNS 4.7 or differ on purpose.

use domain::base::iana::{Rcode, Rtype};
use nix::sys::signal::Signal;
use rstest::rstest;
use serde_json::{Value, json};

use crate::support::api::{Api, ZONES, column, replace, with};
use crate::support::client::ask;
use crate::support::{Folder, HEAD, REVERSE, assert_contains};

fn rrset(api: &Api, name: &str) -> Value {
    api.get(&format!("{ZONES}/example.net?rrset_name={name}"))["rrsets"].take()
}

#[test]
fn comments_and_disabled_records_are_kept_and_never_served_or_transferred() {
    let folder = Folder::with_api("");
    let mut server = folder.serve();
    let format = || std::fs::read(folder.path("state/changes.db")).unwrap()[63];
    server.api("billing").name("192.0.2.25", "plain.example.net");
    server.stop(Signal::SIGTERM);
    assert_eq!(format(), 1);

    let mut server = folder.serve();
    let comments = json!([{"content": "z\nfirst", "account": "ops", "modified_at": 5}, {"content": "a", "account": "", "modified_at": 6}]);
    let records = json!([{"content": "192.0.2.1", "disabled": true}]);
    let serial = server.api("billing").get(&format!("{ZONES}/example.net"))["serial"].clone();
    server.api("billing").patched(
        "example.net",
        &[with(replace("off.example.net.", "A", &[]), json!({"records": records, "comments": comments}))],
    );
    server.stop(Signal::SIGKILL);
    let mut server = folder.serve();
    let expected = json!([{"name": "off.example.net.", "type": "A", "ttl": 600, "records": records, "comments": comments}]);
    assert_eq!(rrset(&server.api("billing"), "off.example.net."), expected);
    assert_eq!(ask(server.address, "off.example.net", Rtype::A).header().rcode(), Rcode::NXDOMAIN);
    for question in ["AXFR".into(), format!("IXFR={serial}")] {
        let lines = folder.transfer(server.address, &format!("example.net {question}")).concat();
        assert!(lines.contains("SOA") && !lines.contains("off"), "{lines}");
    }
    assert_contains(&folder.ok("nibbled history"), "+ off.example.net. A comment: z\\nfirst\n");
    folder.ok("nibbled check");
    server.stop(Signal::SIGTERM);
    assert_eq!(format(), 2);
}

#[test]
fn extend_and_prune_change_single_records() {
    let folder = Folder::with_api("");
    folder.write("forward.zone", &format!("{HEAD}www 30d A 192.0.2.1\nwww 30d A 192.0.2.2\n"));
    let server = folder.serve();
    let api = server.api("billing");
    let change = |changetype: &str, content, ttl: Value| {
        with(replace("www.example.net.", "A", &[content]), json!({"changetype": changetype, "ttl": ttl}))
    };
    api.patched(
        "example.net",
        &[change("prune", "192.0.2.1", Value::Null), change("PRUNE", "192.0.2.9", Value::Null)],
    );
    assert_eq!(
        (server.data("www.example.net", Rtype::A), &rrset(&api, "www.example.net.")[0]["ttl"]),
        ("192.0.2.2".into(), &json!(2_592_000))
    );
    api.patched(
        "example.net",
        &[change("Extend", "192.0.2.3", json!(60)), change("EXTEND", "192.0.2.2", Value::Null)],
    );
    assert_eq!(
        (server.data("www.example.net", Rtype::A), &rrset(&api, "www.example.net.")[0]["ttl"]),
        ("192.0.2.2 192.0.2.3".into(), &json!(60))
    );
}

#[rstest]
#[case::a_second_line(replace("a.example.net.", "PTR", &["a.example.\nb PTR b.example."]))]
#[case::a_comment(replace("a.example.net.", "A", &["192.0.2.1 ; and more"]))]
#[case::the_apex_s_servers(replace("example.net.", "NS", &["other.example."]))]
#[case::a_key(replace("example.net.", "DNSKEY", &["257 3 13 AAAA"]))]
#[case::a_disabled_key(with(replace("example.net.", "CDS", &[]), json!({"records": [{"content": "0 0 0 00", "disabled": true}]})))]
#[case::a_pool_s_name(replace("ip-192-0-2-9.example.net.", "A", &["192.0.2.10"]))]
#[case::the_type_of_the_notes(replace("a.example.net.", "TYPE200", &["\\# 5 0101000000"]))]
#[case::deleting_that_type(with(replace("a.example.net.", "TYPE200", &[]), json!({"changetype": "DELETE"})))]
#[case::a_long_ttl(with(replace("a.example.net.", "A", &["192.0.2.1"]), json!({"ttl": 172_801})))]
#[case::a_huge_comment(with(replace("a.example.net.", "A", &["192.0.2.1"]), json!({"comments": [{"content": "x".repeat(70_000)}]})))]
#[case::many_comments(with(replace("a.example.net.", "A", &["192.0.2.1"]), json!({"comments": vec![json!({"content": "x".repeat(40_000)}); 2]})))]
#[case::a_huge_text(replace("a.example.net.", "TXT", &[&format!("\"{}\"", "x".repeat(70_000))]))]
fn one_bad_rrset_refuses_the_whole_patch(#[case] bad: Value) {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let (status, reply) =
        server.api("billing").patch("example.net", &[replace("good.example.net.", "A", &["192.0.2.1"]), bad]);
    assert_eq!(status, 422, "{reply}");
    assert_eq!(server.api("billing").get("/v1/history")["events"], json!([]));
}

#[test]
fn an_id_has_many_spellings() {
    let folder = Folder::with_api("");
    folder.append("[[zone]]\nname = '0/26.3.0.192.in-addr.arpa'\nfile = 'bare.zone'\ndnssec = false\n");
    let server = folder.serve();
    for id in ["0=2F26.3.0.192.in-addr.arpa.", "0=2f26.3.0.192.IN-ADDR.ARPA", "0%2F26.3.0.192.in-addr.arpa"] {
        let zone = server.api("billing").get(&format!("{ZONES}/{id}?rrsets=false"));
        assert_eq!((&zone["name"], zone.get("rrsets")), (&json!("0/26.3.0.192.in-addr.arpa."), None));
        assert_eq!(zone["url"], format!("{ZONES}/0=2F26.3.0.192.in-addr.arpa."));
    }
}

#[test]
fn a_panel_that_takes_a_subnet_for_a_zone_cannot_delegate_it_by_accident() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let (api, subnet) = (server.api("acme"), format!("0.0.0.0.e.3.c.a.{REVERSE}."));
    let host = format!("1{}.{subnet}", ".0".repeat(15));
    assert_eq!(column(&api.get(&format!("{ZONES}?zone={subnet}")), "id"), json!([subnet]));
    let soa = replace(&subnet, "SOA", &["ns.example. admin.example. 5 1 1 1 1"]);
    api.patched(
        &subnet,
        &[soa, replace(&subnet, "NS", &["NS.example."]), replace(&host, "PTR", &["vps.example."])],
    );
    assert_eq!(api.patch(&subnet, &[replace(&subnet, "NS", &["other.example."])]).0, 422);
    assert_eq!(
        api.patch(&subnet, &[replace(&format!("1.0.0.0.e.3.c.a.{REVERSE}."), "TXT", &["\"beside\""])]).0,
        422
    );
    assert_eq!(server.data(&host, Rtype::PTR), "vps.example.");
    assert_eq!(column(&api.get(&format!("{ZONES}/{subnet}"))["rrsets"], "name"), json!([host]));
}

#[test]
fn a_large_zone_is_sent_whole_with_its_notes_and_glue() {
    let folder = Folder::with_api("");
    let hosts: String = (0..3000)
        .map(|number| {
            format!("h{number} TXT {number}\nglue.s{number} A 192.0.2.1\ns{number} NS glue.s{number}\n")
        })
        .collect();
    folder.write("forward.zone", &format!("{HEAD}{hosts}"));
    let server = folder.serve();
    let api = server.api("billing");
    let note = |name: String| json!({"name": name, "type": "TXT", "changetype": "REPLACE", "comments": [{"content": "c"}]});
    api.patched(
        "example.net",
        &(2000..4000).map(|number| note(format!("h{number}.example.net."))).collect::<Vec<_>>(),
    );
    let rrsets = api.get(&format!("{ZONES}/example.net"))["rrsets"].take();
    let count = |field: &str| {
        column(&rrsets, field).as_array().unwrap().iter().filter(|list| **list != json!([])).count()
    };
    assert_eq!((count("name"), count("records"), count("comments")), (10_002, 9002, 2000));
    assert_eq!(api.get(&format!("{ZONES}/example.net/export")).as_str().unwrap().lines().count(), 9002);
}

#[test]
fn the_keys_are_those_that_the_parent_gets() {
    let folder = Folder::with_api("");
    let keys = folder.serve().api("help").get(&format!("{ZONES}/example.net/cryptokeys"));
    let ds = folder.ok("nibbled keys ds example.net | cut -d ' ' -f 4-").trim().to_lowercase();
    assert_eq!((column(&keys, "ds"), column(&keys, "keytype")), (json!([[ds]]), json!(["csk"])));
}
