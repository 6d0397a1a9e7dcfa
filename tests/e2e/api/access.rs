//! Who may do what.

use std::collections::BTreeSet;

use domain::base::iana::Rtype;
use rstest::rstest;
use serde_json::{Value, json};

use crate::support::api::{Api, V4, ZONES, column, replace, token, with};
use crate::support::{Daemon, Folder, HEAD, assert_contains};

/// Each route, with its status for the owner of 192.0.2.128/29, for a read-only client, and for another customer.
const ROUTES: [(&str, [u16; 3]); 24] = [
    ("GET /v1/client", [200, 200, 200]),
    ("GET /v1/addresses/{address}", [200, 200, 403]),
    ("GET /v1/names/{name}", [200, 200, 403]),
    ("GET /v1/prefixes/{address}/{length}", [200, 200, 403]),
    ("GET /v1/history", [200, 200, 200]),
    ("GET /api", [200, 200, 200]),
    ("GET /api/v1/servers", [200, 200, 200]),
    ("GET /api/v1/servers/localhost", [200, 200, 200]),
    ("GET /api/v1/servers/localhost/search-data", [200, 200, 200]),
    ("PUT /api/v1/servers/localhost/cache/flush", [200, 403, 200]),
    ("GET /api/v1/servers/localhost/zones", [200, 200, 200]),
    ("POST /api/v1/servers/localhost/zones", [409, 403, 403]),
    ("GET /api/v1/servers/localhost/zones/{id}", [200, 200, 403]),
    ("GET /api/v1/servers/localhost/zones/{id}/export", [200, 200, 403]),
    ("GET /api/v1/servers/localhost/zones/{id}/cryptokeys", [200, 200, 403]),
    ("PUT /api/v1/servers/localhost/zones/{id}/notify", [200, 403, 403]),
    ("PUT /api/v1/servers/localhost/zones/{id}/rectify", [200, 403, 403]),
    ("PUT /api/v1/servers/localhost/zones/{id}", [422, 403, 403]),
    ("DELETE /api/v1/servers/localhost/zones/{id}", [422, 403, 403]),
    ("PATCH /api/v1/servers/localhost/zones/{id}", [204, 403, 403]),
    ("PUT /v1/addresses/{address}", [200, 403, 403]),
    ("DELETE /v1/addresses/{address}", [200, 403, 403]),
    ("PUT /v1/prefixes/{address}/{length}", [200, 403, 403]),
    ("DELETE /v1/prefixes/{address}/{length}", [200, 403, 403]),
];

fn body_for(route: &str) -> Value {
    match route {
        "PUT /v1/addresses/{address}" => json!({"name": "new.example"}),
        "PUT /v1/prefixes/{address}/{length}" => json!({"ns": ["ns.example"]}),
        _ if route.starts_with("POST") => json!({"name": V4}),
        _ if route.starts_with("PATCH") => {
            json!({"rrsets": [replace(&format!("128.{V4}"), "PTR", &["patched.example."])]})
        }
        _ => Value::Null,
    }
}

#[test]
fn every_route_is_tried_with_no_token_a_wrong_one_a_read_only_one_and_another_customer_s() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let nobody = Api::new(server.api_address(), None);
    server
        .api("acme")
        .ok("PUT /v1/addresses/192.0.2.128", json!({"name": "hidden.example", "comment": "hidden"}));

    let paths = nobody.get("/openapi.json")["paths"].take();
    let methods = |(path, item): (&String, &Value)| {
        item.as_object()
            .unwrap()
            .keys()
            .map(|method| format!("{} {path}", method.to_uppercase()))
            .collect::<Vec<_>>()
    };
    let described: BTreeSet<_> = paths.as_object().unwrap().iter().flat_map(methods).collect();
    assert_eq!(described, ROUTES.iter().map(|(route, _)| route.to_string()).collect());

    let state = || server.api("billing").get("/v1/history");
    for (route, [of_owner, of_reader, of_other]) in ROUTES {
        let parts = [
            ("{address}", "192.0.2.128"),
            ("{length}", "29"),
            ("{name}", "hidden.example"),
            ("{id}", V4),
            ("search-data", "search-data?q=*"),
        ];
        let request = parts.iter().fold(route.to_owned(), |request, (from, to)| request.replace(from, to));
        let (send, before) = (|api: &Api| api.send(&request, &body_for(route)), state());
        let almost = token("acme") + "x";
        for wrong in [None, Some(""), Some("secret-token-of-acm"), Some(&almost)] {
            let (status, reply) = send(&Api::new(nobody.address, wrong));
            assert!(
                status == 401 && reply["error"].is_string(),
                "{request} with {wrong:?}: {status} {reply}"
            );
        }
        assert_eq!(send(&server.api("help")).0, of_reader, "{request}");
        let (status, reply) = send(&server.api("bolt"));
        assert_eq!(status, of_other, "{request}");
        // A refusal may repeat what was asked for.
        let told = reply.to_string().replace(V4, if status == 403 { "" } else { V4 });
        assert!(
            route.contains("{name}") || !["hidden", "acme", "in-addr"].iter().any(|word| told.contains(word)),
            "{request}: {reply}"
        );
        assert_eq!(state(), before, "{request}");
        assert_eq!(send(&server.api("acme")).0, of_owner, "{request}");
    }
    assert!(!server.log().contains("secret-token"));
}

#[test]
fn a_customer_reads_only_its_own_part_of_a_zone_and_of_the_history() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let (billing, acme) = (server.api("billing"), server.api("acme"));
    let both = [127, 128, 136].map(|octet| {
        with(
            replace(&format!("{octet}.{V4}"), "PTR", &[&format!("h{octet}.example.")]),
            json!({"comments": [{"content": format!("c{octet}")}]}),
        )
    });
    billing.patched(V4, &both);
    billing.name("192.0.2.129", "forward.example.net");

    assert_eq!(column(&acme.get(ZONES), "name"), json!(["8.b.d.0.1.0.0.2.ip6.arpa.", V4]));
    assert_eq!(
        column(&acme.get(&format!("{ZONES}/{V4}"))["rrsets"], "name"),
        json!([format!("128.{V4}"), format!("129.{V4}")])
    );
    let events = acme.get("/v1/history")["events"].take();
    assert_eq!(
        events.as_array().unwrap().iter().map(|event| column(&event["rrsets"], "type")).collect::<Value>(),
        json!([["PTR"], ["PTR"]])
    );
    assert_eq!(column(&events[1]["notes"], "text"), json!(["c128"]));
    let found = acme.get("/api/v1/servers/localhost/search-data?q=?1*");
    assert_eq!(column(&found, "content"), json!(["h128.example.", "c128"]));
    assert_eq!(acme.get(&format!("{ZONES}/{V4}/cryptokeys")), json!([]));
    assert_eq!(acme.get(&format!("{ZONES}/{V4}?rrset_name=127.{V4}"))["rrsets"], json!([]));
    assert_eq!(acme.get(&format!("{ZONES}?zone=example.net.")), json!([]));

    // Another's name looks the same whether or not it exists.
    let pairs = [
        (format!("{ZONES}/127.{V4}"), format!("{ZONES}/126.{V4}")),
        (format!("{ZONES}/example.net."), format!("{ZONES}/example.org.")),
        ("/v1/names/h127.example".into(), "/v1/names/h126.example".into()),
        ("/v1/history?prefix=192.0.2.127".into(), "/v1/history?name=forward.example.org".into()),
    ];
    for path in pairs.into_iter().flat_map(<[String; 2]>::from) {
        assert_eq!(acme.send(&format!("GET {path}"), &Value::Null).0, 403, "{path}");
    }
    let [clashing, free] = [127, 126]
        .map(|octet| acme.patch(V4, &[replace(&format!("{octet}.{V4}"), "CNAME", &["a.example."])]));
    assert_eq!((clashing.0, clashing.1.to_string().replace("127", "126")), (403, free.1.to_string()));
}

#[rstest]
#[case::a_wider_cut("128-143", "NS", "ns.acme.example.")]
#[case::a_wider_cut_by_length("128/25", "NS", "ns.acme.example.")]
#[case::a_cut_that_overlaps("120-129", "NS", "ns.acme.example.")]
#[case::a_cut_with_any_name("acme", "NS", "ns.acme.example.")]
#[case::a_wildcard("*", "PTR", "a.example.")]
#[case::inside_another_s_block("25.0-127", "PTR", "a.example.")]
fn a_customer_cannot_write_beside_its_prefix(
    #[case] label: &str,
    #[case] rtype: &str,
    #[case] content: &str,
) {
    let folder = Folder::with_api("");
    let server = folder.serve();
    assert_eq!(server.api("acme").patch(V4, &[replace(&format!("{label}.{V4}"), rtype, &[content])]).0, 403);
}

#[test]
fn neither_a_forward_name_nor_an_alias_leads_a_change_outside_the_prefix() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let (billing, acme) = (server.api("billing"), server.api("acme"));
    billing.ok("PUT /v1/addresses/192.0.2.25", json!({"name": "mail.example.net", "comment": "private"}));
    billing.name("192.0.2.130", "own.example.net");

    assert_eq!(acme.name("192.0.2.129", "mail.example.net")["forward_confirmed"], false);
    acme.name("192.0.2.131", "free.example.net");
    acme.patched(V4, &[replace(&format!("132.{V4}"), "CNAME", &[&format!("25.{V4}")])]);
    let seen = acme.get("/v1/addresses/192.0.2.132");
    assert_eq!((&seen["names"], &seen["comments"]), (&json!([]), &json!([])));
    // The billing system, which may change both, is not misled either.
    for api in [&acme, &billing] {
        assert_eq!(api.send("PUT /v1/addresses/192.0.2.132", &json!({"name": "a.example"})).0, 409);
        api.delete("/v1/addresses/192.0.2.132");
    }
    billing.delete("/v1/addresses/192.0.2.129");
    acme.delete("/v1/prefixes/192.0.2.128/29");
    let forward = ["mail", "own", "free"].map(|host| server.data(&format!("{host}.example.net"), Rtype::A));
    assert_eq!(
        (server.pointer(25), forward),
        ("mail.example.net.".into(), ["192.0.2.25", "192.0.2.130", ""].map(String::from))
    );
}

#[test]
fn a_reload_takes_a_client_away_even_on_an_open_connection() {
    let folder = Folder::with_api("");
    let mut server = folder.serve();
    let acme = server.api("acme");
    acme.name("192.0.2.129", "old.example");
    folder.edit(
        "name = 'acme'\ntoken_file = 'acme.token'",
        "name = 'next'\ntoken_file = 'next.token'\nhistory_from = '2999-01-01'",
    );
    folder.write("next.token", &format!("\u{feff}{} \r\n", token("next")));
    server.reload();
    assert_eq!(acme.send("GET /v1/client", &Value::Null).0, 401);
    assert_eq!(server.api("next").get("/v1/history"), json!({"events": [], "next": null}));
}

#[test]
fn a_token_that_two_clients_share_identifies_neither() {
    let folder = Folder::with_api("");
    folder.write("bolt.token", &token("billing"));
    folder.write("help.token", "short");
    let warnings = folder.run("nibbled check").stderr;
    assert_contains(&warnings, "has the same API token, so neither can use HTTP");
    assert_contains(&warnings, "an API token of under 16 characters can be guessed");
    assert!(!warnings.contains("secret-token") && !warnings.contains("short"));
    assert_eq!(folder.serve().api("billing").send("GET /v1/client", &Value::Null).0, 401);
}

#[test]
fn client_add_makes_a_customer_s_token_with_its_limits() {
    let folder = Folder::with_api("");
    folder.ok("nibbled client add shop --allow 192.0.2.64/28 --max-rate 20 --fresh-history");
    assert_contains(&folder.read("nibbled.toml"), "max_rate = 20\nhistory_from = \"2");
    let server = folder.serve();
    let shop = Api::new(server.api_address(), Some(folder.read("keys/shop.token").trim()));
    shop.name("192.0.2.65", "shop.example");
    assert_eq!(column(&shop.get("/v1/history")["events"], "client"), json!(["shop"]));
}

#[test]
fn a_token_s_file_that_is_gone_costs_that_client_alone() {
    let folder = Folder::with_api("metrics = '127.0.0.1:0'");
    let mut server = folder.serve();
    folder.ok("rm acme.token");
    assert_contains(&folder.fails("nibbled check"), "cannot read acme.token");
    server.reload();
    let state = |server: &Daemon| {
        let statuses =
            ["acme", "bolt"].map(|client| server.api(client).send("GET /v1/client", &Value::Null).0);
        (statuses, server.metric("nibbled_last_reload_successful"))
    };
    assert_eq!(state(&server), ([401, 200], 0));
    drop(server);
    assert_eq!(state(&folder.serve()), ([401, 200], 0));
}

#[rstest]
#[case::named_after_its_first_address("128.3.0.192.in-addr.arpa", "192.0.3.128")]
#[case::a_forward_zone("corp.example", "192.0.3.128/26")]
fn a_prefix_gives_no_right_to_the_other_names_of_its_rfc_2317_zone(
    #[case] zone: &str,
    #[case] allowed: &str,
) {
    let folder = Folder::with_api("");
    folder.append(&format!(
        "[[zone]]\nname = '{zone}'\nfile = 'block.zone'\ndnssec = false
        [[pool]]\nprefix = '192.0.3.128/26'\nname = 'b{{4}}.example.net'\nclassless = '{zone}'\n"
    ));
    folder.edit("'2001:db8:b017::/48'", &format!("'{allowed}'"));
    folder.write("block.zone", &format!("{HEAD}@ TXT stays\nwww TXT stays\n"));
    let server = folder.serve();
    let bolt = server.api("bolt");
    assert_eq!(bolt.name("192.0.3.128", "own.example")["reverse_name"], format!("128.{zone}."));
    assert_eq!(
        bolt.get(&format!("{ZONES}/{zone}/export")),
        format!("128.{zone}. 3600 IN PTR own.example.\n")
    );
    assert_eq!(bolt.patch(zone, &[replace(&format!("{zone}."), "DNAME", &["mine.example."])]).0, 403);
    bolt.delete(&format!(
        "/v1/prefixes/192.0.3.128/{}",
        allowed.split_once('/').map_or("32", |(_, length)| length)
    ));
    assert_eq!(
        ["", "www."].map(|label| server.data(&format!("{label}{zone}"), Rtype::TXT)),
        ["\"stays\""; 2]
    );
    assert_eq!(server.data(&format!("128.{zone}"), Rtype::PTR), "b128.example.net.");
}
