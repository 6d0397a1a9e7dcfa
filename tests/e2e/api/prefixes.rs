//! The routes by prefix.

use std::collections::BTreeSet;
use std::net::IpAddr;

use domain::base::iana::Rtype;
use nibbled::IpNet;
use rstest::rstest;
use serde_json::{Value, json};

use crate::support::api::{Api, V4, ZONES, column, replace};
use crate::support::{Folder, HEAD};

const DS: &str = "1 13 2 ABABABABABABABABABABABABABABABABABABABABABABABABABABABABABABABAB";

#[rstest]
#[case("192.0.2.128/29", DS)]
#[case("192.0.2.5/32", "")]
#[case("2001:db8:cafe::/48", DS)]
#[case("2001:db8:40::/46", "")]
#[case("2001:db8::1/128", "")]
fn a_delegation_gives_the_answers_that_a_list_s_row_gives(#[case] prefix: &str, #[case] ds: &str) {
    let (listed, changed) = (Folder::with_api(""), Folder::with_api(""));
    listed.write("list.csv", &format!("prefix,ns,ds\n{prefix},a.example b.example,{ds}\n"));
    let server = changed.serve();
    let body = json!({"ns": ["b.example", "a.example."], "ds": Vec::from_iter(Some(ds).filter(|ds| !ds.is_empty()))});
    let state = server.api("billing").ok(&format!("PUT /v1/prefixes/{prefix}"), body);
    assert_eq!(
        [&state["delegations"][0]["ns"], &state["names"], &state["pools"]],
        [&json!(["a.example.", "b.example."]), &json!([]), &json!([])]
    );
    let prefix: IpNet = prefix.parse().unwrap();
    let zones = column(&state["delegations"], "zone");
    let questions = zones.as_array().unwrap().iter().map(|zone| format!("{} DS", zone.as_str().unwrap()));
    for question in questions.chain([prefix.network(), prefix.broadcast()].map(|address| address.to_string()))
    {
        let [ours, theirs] = [&changed, &listed].map(|folder| {
            folder.ok(&format!("nibbled lookup {question} | grep -v '^;' | grep -v SOA || true"))
        });
        assert!(
            ours == theirs && (!ours.is_empty() || question.ends_with("DS")),
            "{question}:\n{ours}\n{theirs}"
        );
    }
    assert_eq!(
        server.api("billing").get(&format!("/v1/addresses/{}", prefix.broadcast()))["delegated"],
        true
    );
}

#[test]
fn a_delegation_replaces_what_is_inside_and_a_customer_who_leaves_takes_everything_along() {
    let folder = Folder::with_api("");
    folder.write(
        "v4.zone",
        &format!("{HEAD}7 PTR seven.example.\n130 PTR file.example.net.\n128/30 NS old.example.\n"),
    );
    folder.write("forward.zone", &format!("{HEAD}file A 192.0.2.130\nfile TXT stays\n"));
    let server = folder.serve();
    let api = server.api("billing");
    let zone = |name: &str| {
        api.get(&format!("{ZONES}/{name}"))["rrsets"].as_array().unwrap()[2..]
            .iter()
            .map(|own| {
                format!(
                    "{} {}",
                    own["name"].as_str().unwrap().split('.').next().unwrap(),
                    own["type"].as_str().unwrap()
                )
            })
            .collect::<Vec<_>>()
    };
    for octet in [127, 129, 136] {
        api.ok(
            &format!("PUT /v1/addresses/192.0.2.{octet}"),
            json!({"name": format!("h{octet}.example.net"), "comment": "note"}),
        );
    }
    api.patched(V4, &[replace(&format!("_x.131.{V4}"), "TXT", &["\"below\""])]);

    api.ok("PUT /v1/prefixes/192.0.2.128/29", json!({"ns": "ns.acme.example"}));
    let aliases = (128..136).map(|octet| format!("{octet} CNAME"));
    let expected =
        BTreeSet::from_iter(aliases.chain(["127 PTR", "128-135 NS", "136 PTR", "7 PTR"].map(String::from)));
    assert_eq!(BTreeSet::from_iter(zone(V4)), expected);
    assert_eq!(api.send("PUT /v1/addresses/192.0.2.129", &json!({"name": "a.example"})).0, 409);
    assert_eq!(
        column(&api.get("/v1/prefixes/192.0.2.132/30")["delegations"], "prefix"),
        json!(["192.0.2.128/29"])
    );

    let state = api.delete("/v1/prefixes/192.0.2.128/29");
    assert_eq!(
        (&state["delegations"], &state["pools"][0]["example"]),
        (&json!([]), &json!("ip-192-0-2-128.example.net."))
    );
    assert_eq!(zone(V4), ["127 PTR", "136 PTR", "7 PTR"]);
    assert_eq!(zone("example.net"), ["file TXT", "h127 A", "h136 A"]);
    assert_eq!(column(&api.delete("/v1/prefixes/192.0.0.0/16")["names"], "source"), json!(["list"]));
    assert_eq!((zone(V4).len(), zone("example.net").len()), (0, 1));
}

#[rstest]
#[case::a_zone_of_this_server("192.0.2.0/24", json!({"ns": ["a.example"]}), 422)]
#[case::above_one("192.0.0.0/22", json!({"ns": ["a.example"]}), 422)]
#[case::in_no_zone("192.0.9.0/29", json!({"ns": ["a.example"]}), 404)]
#[case::host_bits("192.0.2.129/29", json!({"ns": ["a.example"]}), 422)]
#[case::no_server("192.0.2.128/29", json!({"ns": []}), 422)]
#[case::a_short_digest("192.0.2.128/29", json!({"ns": ["a.example"], "ds": ["1 13 2 AB"]}), 422)]
#[case::one_ds_for_four_zones("2001:db8:40::/46", json!({"ns": ["a.example"], "ds": [DS]}), 422)]
#[case::inside_a_delegation("2001:db8:cafe:100::/56", json!({"ns": ["a.example"]}), 409)]
#[case::a_list_s_ds_would_stay("2001:db8:cafe::/48", json!({"ns": ["a.example"]}), 409)]
fn a_delegation_that_would_not_work_is_refused(
    #[case] prefix: &str,
    #[case] body: Value,
    #[case] status: u16,
) {
    let folder = Folder::with_api("");
    folder.write("list.csv", &format!("prefix,ns,ds\n2001:db8:cafe::/48,old.example,{DS}\n"));
    let server = folder.serve();
    assert_eq!(server.api("billing").send(&format!("PUT /v1/prefixes/{prefix}"), &body).0, status);
    assert_eq!(server.api("billing").get("/v1/history")["events"], json!([]));
}

#[test]
fn emptying_a_prefix_keeps_the_way_into_another_zone_of_this_server() {
    let folder = Folder::with_api("");
    folder.append("[[zone]]\nname = '0-63.2.0.192.in-addr.arpa'\nfile = 'bare.zone'\ndnssec = false\n");
    folder.write("v4.zone", &format!("{HEAD}0-63 NS ns.example.\n5 CNAME 5.0-63\n"));
    let server = folder.serve();
    server.api("billing").name("192.0.2.5", "five.example.net");
    assert_eq!(
        server.api("billing").send("PUT /v1/prefixes/192.0.2.0/29", &json!({"ns": "a.example"})).0,
        422
    );
    server.api("billing").delete("/v1/prefixes/192.0.2.0/24");
    assert_eq!(server.data(&format!("5.{V4}"), Rtype::CNAME), format!("5.0-63.{V4}"));
    assert_eq!(
        column(&server.api("billing").get("/v1/prefixes/192.0.2.0/24")["delegations"], "zone"),
        json!([format!("0-63.{V4}")])
    );
    assert_eq!(
        (server.data(&format!("5.0-63.{V4}"), Rtype::PTR), server.data("five.example.net", Rtype::A)),
        Default::default()
    );
}

/// The first address of each name and delegation, page by page.
fn pages(api: &Api, prefix: IpNet, limit: usize) -> Vec<IpAddr> {
    let (mut all, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = api.get(&format!("/v1/prefixes/{prefix}?limit={limit}{cursor}"));
        let texts = [column(&page["names"], "address"), column(&page["delegations"], "prefix")];
        let mut firsts: Vec<IpAddr> = texts
            .iter()
            .flat_map(|own| own.as_array().unwrap())
            .map(|text| text.as_str().unwrap().split('/').next().unwrap().parse().unwrap())
            .collect();
        assert!(firsts.len() <= limit);
        firsts.sort();
        all.extend(firsts);
        let Some(next) = page["next"].as_str() else { return all };
        cursor = format!("&cursor={next}");
    }
}

#[test]
fn the_pages_of_a_prefix_have_each_name_once_and_in_order() {
    let (folder, mut random) = (Folder::with_api(""), fastrand::Rng::with_seed(24));
    folder.append("[[zone]]\nname = '192.0.0.0/16'\nfile = 'bare.zone'\ndnssec = false\n");
    folder.write("v4.zone", HEAD);
    let mut address = |is_v4| match is_v4 {
        true => IpAddr::from([192, 0, [0, 2, 9, 10, 100][random.usize(..5)], random.u8(..)]),
        false => IpAddr::from([
            0x2001,
            0xdb8,
            random.u16(..3) << random.u8(..15),
            0,
            0,
            0,
            0,
            random.u16(..40) << random.u8(..9),
        ]),
    };
    let [listed, changed]: [Vec<_>; 2] =
        std::array::from_fn(|_| (0..100).map(|at| address(at % 2 == 0)).collect());
    let rows: String =
        BTreeSet::from_iter(&listed).iter().map(|address| format!("{address},,row.example,\n")).collect();
    folder.write(
        "list.csv",
        &format!("address,prefix,name,ns\n{rows},192.0.11.0/24,,a.example\n,2001:db8:7::/48,,a.example\n"),
    );
    let server = folder.serve();
    let api = server.api("billing");
    changed.iter().for_each(|address| drop(api.name(&address.to_string(), "changed.example")));
    let delegated = ["192.0.3.64/26", "2001:db8:3::/64"].map(|prefix| prefix.parse::<IpNet>().unwrap());
    delegated
        .iter()
        .for_each(|prefix| drop(api.ok(&format!("PUT /v1/prefixes/{prefix}"), json!({"ns": ["a.example"]}))));
    let cuts = ["192.0.11.0", "2001:db8:7::"]
        .map(|first| first.parse().unwrap())
        .into_iter()
        .chain(delegated.map(|own| own.addr()));
    let all: BTreeSet<_> = listed.into_iter().chain(changed).chain(cuts).collect();
    for prefix in
        ["192.0.0.0/16", "192.0.8.0/21", "192.0.2.128/25", "2001:db8::/32", "2001:db8::/45", "2001:db8::/119"]
    {
        let prefix: IpNet = prefix.parse().unwrap();
        let expected: Vec<_> = all.iter().copied().filter(|address| prefix.contains(address)).collect();
        assert!(expected.len() > 5, "{prefix}");
        for limit in [1, 7, 1000] {
            assert_eq!(pages(&api, prefix, limit), expected, "{prefix} by {limit}");
        }
    }
}

#[test]
fn name_servers_keep_their_addresses_for_as_long_as_they_are_needed() {
    let folder = Folder::with_api("");
    folder.write("forward.zone", &format!("{HEAD}@ NS ns1\nns1 A 192.0.2.53\n"));
    folder.write("v4.zone", &format!("{HEAD}53 PTR ns1.example.net.\n"));
    let server = folder.serve();
    let (api, address) =
        (server.api("billing"), |host: &str| server.data(&format!("{host}.example.net"), Rtype::A));
    api.name("192.0.2.53", "dns.example.net");
    api.name("192.0.2.130", "acme-ns.example.net");
    for _ in 0..2 {
        api.ok("PUT /v1/prefixes/192.0.2.128/29", json!({"ns": ["acme-ns.example.net"]}));
        assert_eq!(["ns1", "acme-ns"].map(address), ["192.0.2.53", "192.0.2.130"]);
    }
    api.delete("/v1/prefixes/192.0.2.0/24");
    assert_eq!(["ns1", "acme-ns", "dns"].map(address), ["192.0.2.53", "", ""]);
}

#[test]
fn a_part_of_an_rfc_2317_delegation_returns_to_it() {
    let folder = Folder::with_api("");
    folder.write("v4.zone", &format!("{HEAD}128/28 NS old.example.\n$GENERATE 128-143 $ CNAME $.128/28\n"));
    let server = folder.serve();
    let aliases =
        || [129, 137].map(|octet| server.data(&format!("{octet}.{V4}"), Rtype::CNAME).replace(V4, ""));
    server.api("billing").ok("PUT /v1/prefixes/192.0.2.128/28", json!({"ns": ["new.example"]}));
    server.api("acme").delete("/v1/prefixes/192.0.2.128/29");
    assert_eq!(aliases(), ["129.128/28.", "137.128/28."]);
    server.api("acme").ok("PUT /v1/prefixes/192.0.2.128/29", json!({"ns": ["acme.example"]}));
    assert_eq!(aliases(), ["129.128-135.", "137.128/28."]);
    server.api("acme").delete("/v1/prefixes/192.0.2.128/29");
    assert_eq!(aliases(), ["129.128/28.", "137.128/28."]);
}

#[test]
fn a_list_s_block_keeps_its_name_and_is_not_listed_once_it_is_hidden() {
    let folder = Folder::with_api("");
    folder.write("list.csv", &format!("prefix,ns,ds,classless\n192.0.2.160/29,old.example,{DS},160/29\n"));
    let server = folder.serve();
    let api = server.api("billing");
    assert_eq!(api.send("PUT /v1/prefixes/192.0.2.160/29", &json!({"ns": "a.example"})).0, 409);
    let zones = |prefix: &str| {
        column(
            &api.ok(&format!("PUT /v1/prefixes/{prefix}"), json!({"ns": "a.example", "ds": DS}))["delegations"],
            "zone",
        )
    };
    assert_eq!(zones("192.0.2.160/29"), json!([format!("160/29.{V4}")]));
    assert_eq!(zones("192.0.2.160/28"), json!([format!("160-175.{V4}")]));
}

#[test]
fn emptying_a_prefix_reaches_the_name_behind_the_operator_s_alias() {
    let folder = Folder::with_api("");
    folder.write("v4.zone", &format!("{HEAD}25 CNAME 25.reverse.example.net.\n"));
    let server = folder.serve();
    server.api("billing").name("192.0.2.25", "mail.example.net");
    assert_eq!(server.api("billing").delete("/v1/prefixes/192.0.2.24/29")["names"], json!([]));
    assert_eq!(
        (server.data("25.reverse.example.net", Rtype::PTR), server.data("mail.example.net", Rtype::A)),
        Default::default()
    );
    assert_eq!(server.data(&format!("25.{V4}"), Rtype::CNAME), "25.reverse.example.net.");
}
