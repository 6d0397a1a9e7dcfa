//! The routes by address and by name, and the history.

use domain::base::iana::Rtype;
use rstest::rstest;
use serde_json::{Value, json};

use crate::support::api::{V4, column, replace};
use crate::support::{Folder, HEAD};

#[rstest]
#[case("192.0.2.7", "seven.example.", "file", "v4.zone:4", json!(null))]
#[case("192.0.2.8", "listed.example.net.", "list", "list.csv:2", json!(true))]
#[case("192.0.2.9", "ip-192-0-2-9.example.net.", "pool", "nibbled.toml:", json!(true))]
#[case("2001:DB8:0::1", "20010db8000000000000000000000001.user.example.net.", "pool", "nibbled.toml:", json!(true))]
fn an_address_says_where_its_name_comes_from(
    #[case] address: &str,
    #[case] name: &str,
    #[case] source: &str,
    #[case] place: &str,
    #[case] confirmed: Value,
) {
    let folder = Folder::with_api("");
    let state = folder.serve().api("help").get(&format!("/v1/addresses/{address}"));
    assert_eq!(
        (&state["names"], &state["source"], &state["forward_confirmed"]),
        (&json!([name]), &json!(source), &confirmed)
    );
    assert!(state["place"].as_str().unwrap().starts_with(place), "{state}");
}

#[test]
fn a_name_gets_both_records_in_one_change_and_the_old_name_loses_only_this_address() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let api = server.api("billing");
    let state = api.ok(
        "PUT /v1/addresses/192.0.2.25",
        json!({"name": "Mail.example.net.", "ttl": 60, "comment": "first"}),
    );
    let expected = json!({"address": "192.0.2.25", "reverse_name": format!("25.{V4}"), "names": ["mail.example.net."], "ttl": 60, "source": "change",
        "place": null, "forward_confirmed": true, "comments": ["first"], "alias": null, "delegated": false, "delegation": null});
    assert_eq!(state, expected);
    assert_eq!(api.name("192.0.2.25", "mail.example.net"), expected);
    let events = api.get("/v1/history?prefix=192.0.2.25")["events"].take();
    assert_eq!(
        (events.as_array().unwrap().len(), column(&events[0]["rrsets"], "type")),
        (1, json!(["PTR", "A"]))
    );

    api.name("2001:db8::25", "mail.example.net");
    api.patched("example.net", &[replace("mail.example.net.", "A", &["192.0.2.25", "192.0.2.26"])]);
    assert_eq!(api.name("192.0.2.25", "mx.example.net")["comments"], json!(["first"]));
    assert_eq!(
        [Rtype::A, Rtype::AAAA].map(|rtype| server.data("mail.example.net", rtype)),
        ["192.0.2.26", "2001:db8::25"]
    );

    let state = api.delete("/v1/addresses/192.0.2.25");
    assert_eq!((&state["source"], &state["comments"]), (&json!("pool"), &json!([])));
    assert_eq!(
        (server.pointer(25), server.data("mx.example.net", Rtype::A)),
        ("ip-192-0-2-25.example.net.".into(), String::new())
    );
}

#[rstest]
#[case::taken(json!({"name": "taken.example.net"}), 409, "name")]
#[case::of_a_list(json!({"name": "listed.example.net"}), 409, "name")]
#[case::of_a_pool(json!({"name": "ip-192-0-2-9.example.net"}), 409, "name")]
#[case::an_alias(json!({"name": "alias.example.net"}), 409, "name")]
#[case::empty(json!({"name": ""}), 422, "name")]
#[case::one_label(json!({"name": "mail"}), 422, "name")]
#[case::a_wildcard(json!({"name": "*.example.net"}), 422, "name")]
#[case::an_address(json!({"name": "192.0.2.1"}), 422, "name")]
#[case::a_second_line(json!({"name": "a.example.\n@ NS b.example."}), 422, "name")]
#[case::too_long(json!({"name": "a.".repeat(130)}), 422, "name")]
#[case::no_text(json!({"name": 7}), 422, "name")]
#[case::a_negative_ttl(json!({"name": "a.example", "ttl": -1}), 422, "ttl")]
#[case::a_long_ttl(json!({"name": "a.example", "ttl": 172_801}), 422, "ttl")]
#[case::a_slip_in_a_key(json!({"name": "a.example", "tll": 60}), 422, "tll")]
#[case::a_long_comment(json!({"name": "a.example", "comment": "x".repeat(1001)}), 422, "comment")]
fn a_refusal_names_its_field_and_changes_nothing(
    #[case] body: Value,
    #[case] status: u16,
    #[case] field: &str,
) {
    let folder = Folder::with_api("");
    folder.write("forward.zone", &format!("{HEAD}taken A 192.0.2.99\nalias CNAME taken\n"));
    let server = folder.serve();
    let (got, reply) = server.api("billing").send("PUT /v1/addresses/192.0.2.25", &body);
    assert_eq!((got, &reply["field"]), (status, &json!(field)), "{reply}");
    assert_eq!(server.api("billing").get("/v1/history")["events"], json!([]));
}

#[rstest]
#[case::a_wildcard_is_no_address_of_its_own("new.wild.example.net", json!(true), json!(["PTR", "A"]))]
#[case::its_pool_name_needs_no_record("ip-192-0-2-25.example.net", json!(true), json!(["PTR"]))]
#[case::a_delegated_name_is_another_server_s("host.sub.example.net", json!(null), json!(["PTR"]))]
#[case::so_is_a_name_elsewhere("mail.acme.example", json!(null), json!(["PTR"]))]
fn the_forward_record_is_written_only_where_it_would_be_served(
    #[case] name: &str,
    #[case] confirmed: Value,
    #[case] types: Value,
) {
    let folder = Folder::with_api("");
    folder.write("forward.zone", &format!("{HEAD}*.wild A 192.0.2.99\nsub NS ns.example.\n"));
    let server = folder.serve();
    assert_eq!(server.api("billing").name("192.0.2.25", name)["forward_confirmed"], confirmed);
    assert_eq!(column(&server.api("billing").get("/v1/history")["events"][0]["rrsets"], "type"), types);
}

#[test]
fn of_many_who_want_one_name_at_once_one_gets_it() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let api = server.api("billing");
    let claim = |octet: u8| {
        api.send(&format!("PUT /v1/addresses/192.0.2.{octet}"), &json!({"name": "wanted.example.net"})).0
    };
    let statuses: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> = (20..52).map(|octet| scope.spawn(move || claim(octet))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert_eq!([200, 409].map(|status| statuses.iter().filter(|own| **own == status).count()), [1, 31]);
    assert_eq!(
        server.data("wanted.example.net", Rtype::A),
        format!("192.0.2.{}", 20 + statuses.iter().position(|own| *own == 200).unwrap())
    );
}

#[rstest]
#[case::only_the_block("0-63.3.0.192.in-addr.arpa", "", "5.0-63.3.0.192.in-addr.arpa")]
#[case::with_its_parent(
    "0-63.2.0.192.in-addr.arpa",
    "0-63 NS ns.example.\n5 CNAME 5.0-63\n",
    "5.0-63.2.0.192.in-addr.arpa"
)]
#[case::an_alias_of_the_operator_s(
    "4.0.192.in-addr.arpa",
    "5 CNAME 5.reverse.example.net.\n",
    "5.reverse.example.net"
)]
fn a_name_goes_where_resolvers_look_for_it(#[case] zone: &str, #[case] records: &str, #[case] owner: &str) {
    let folder = Folder::with_api("");
    folder.append(&format!("[[zone]]\nname = '{zone}'\nfile = 'bare.zone'\ndnssec = false\n"));
    folder.write("v4.zone", &format!("{HEAD}{records}"));
    let (server, network) = (folder.serve(), if records.is_empty() { "192.0.3" } else { "192.0.2" });
    let api = server.api("billing");
    assert_eq!(api.name(&format!("{network}.5"), "five.example.net")["reverse_name"], format!("{owner}."));
    assert_eq!(server.data(owner, Rtype::PTR), "five.example.net.");
    assert_eq!(
        column(&api.get(&format!("/v1/prefixes/{network}.0/29"))["names"], "names"),
        json!([["five.example.net."]])
    );
    api.delete(&format!("/v1/addresses/{network}.5"));
    assert_eq!(
        (server.data(owner, Rtype::PTR), server.data("five.example.net", Rtype::A)),
        Default::default()
    );
}

#[test]
fn an_address_in_no_zone_is_not_found_and_one_in_a_broken_zone_is_unavailable() {
    let folder = Folder::with_api("");
    folder.write("v4.zone", "broken");
    let server = folder.serve();
    let status = |request: &str| server.api("billing").send(request, &Value::Null).0;
    let paths = [
        "addresses/192.0.9.1",
        "prefixes/192.0.9.0/24",
        "addresses/192.0.2.1",
        "prefixes/192.0.0.0/16",
        "addresses/x",
        "prefixes/192.0.2.1/24",
        "x",
    ];
    assert_eq!(paths.map(|path| status(&format!("GET /v1/{path}"))), [404, 404, 503, 503, 422, 422, 404]);
    assert_eq!(status(&format!("GET /api/v1/servers/localhost/zones/{V4}")), 503);
}

#[test]
fn a_name_finds_its_addresses_wherever_it_is_hosted() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let (billing, acme) = (server.api("billing"), server.api("acme"));
    ["192.0.2.25", "192.0.2.129", "2001:db8:ac3e::1"]
        .iter()
        .for_each(|address| drop(billing.name(address, "mail.acme.example")));
    let addresses = |name: &Value| column(&name["addresses"], "address");
    assert_eq!(
        addresses(&billing.get("/v1/names/MAIL.acme.example.")),
        json!(["192.0.2.25", "192.0.2.129", "2001:db8:ac3e::1"])
    );
    assert_eq!(
        addresses(&acme.get("/v1/names/mail.acme.example")),
        json!(["192.0.2.129", "2001:db8:ac3e::1"])
    );
    let of_pool = acme.get("/v1/names/ip-192-0-2-130.example.net");
    assert_eq!((addresses(&of_pool), &of_pool["rrsets"]), (json!(["192.0.2.130"]), &json!([])));
    let listed = billing.get("/v1/names/listed.example.net");
    assert_eq!(
        listed["rrsets"],
        json!([{"type": "A", "ttl": 3600, "values": ["192.0.2.8"], "source": "list", "place": "list.csv:2", "comments": []}])
    );
}

#[test]
fn the_history_comes_in_pages_that_new_changes_do_not_shift() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let (billing, acme) = (server.api("billing"), server.api("acme"));
    for turn in 0..5 {
        acme.name("192.0.2.129", &format!("h{turn}.example"));
        billing.name("192.0.2.25", &format!("h{turn}.example"));
    }
    for query in ["client=acme", "prefix=192.0.2.128/29", &format!("name=129.{V4}")] {
        let (mut names, mut cursor) = (Vec::new(), String::new());
        loop {
            let page = billing.get(&format!("/v1/history?limit=2&{query}{cursor}"));
            names.push(
                page["events"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|event| event["rrsets"][0]["after"]["values"][0].as_str().unwrap()[..2].to_owned())
                    .collect::<String>(),
            );
            billing.name("192.0.2.26", &format!("h{}.example", names.len()));
            let Some(next) = page["next"].as_str() else { break };
            cursor = format!("&cursor={next}");
        }
        assert_eq!(names, ["h4h3", "h2h1", "h0"], "{query}");
    }
}

#[test]
fn a_block_here_takes_names_below_another_s_delegation_but_not_behind_an_alias_that_leads_away() {
    let folder = Folder::with_api("");
    for (zone, file) in
        [("192.0.0.0/16", "wide.zone"), ("192.0.3.0/26", "bare.zone"), ("192.0.2.0/26", "bare.zone")]
    {
        folder.append(&format!("[[zone]]\nname = '{zone}'\nfile = '{file}'\ndnssec = false\n"));
    }
    folder.write("wide.zone", &format!("{HEAD}3 NS other.example.\n"));
    folder.write("v4.zone", &format!("{HEAD}5 CNAME five.other.example.\n"));
    let server = folder.serve();
    let api = server.api("billing");
    assert_eq!(api.name("192.0.3.5", "a.example")["reverse_name"], "5.0-63.3.0.192.in-addr.arpa.");
    assert_eq!(api.send("PUT /v1/addresses/192.0.2.5", &json!({"name": "a.example"})).0, 409);
    assert_eq!(api.get("/v1/addresses/192.0.2.5")["alias"], "five.other.example.");
}

#[rstest]
#[case("10.1.0.0/16", true)]
#[case("192.0.3.0/24", false)]
fn check_warns_of_a_wildcard_that_a_new_name_would_take_from_its_neighbours(
    #[case] zone: &str,
    #[case] warns: bool,
) {
    let folder = Folder::with_api("");
    folder.append(&format!("[[zone]]\nname = '{zone}'\nfile = 'wild.zone'\ndnssec = false\n"));
    folder.write("wild.zone", &format!("{HEAD}* PTR generic.example.\n"));
    assert_eq!(
        folder.run("nibbled check").stderr.contains("wild.zone:4: warning: once a client names an address"),
        warns
    );
}
