//! The same requests go to a real PowerDNS and to `nibbled`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::api::{Api, ZONES, replace, token, with};
use crate::support::{Daemon, Folder, HEAD, eventually, free_address};

fn powerdns(folder: &Folder) -> (Daemon, Api) {
    let (dns, http, key) = (free_address(), free_address(), token("billing"));
    folder.ok("sqlite3 zones.db < /usr/share/pdns-backend-sqlite3/schema/schema.sqlite3.sql");
    let settings = format!(
        "launch=gsqlite3\ngsqlite3-database=zones.db\nlocal-address={dns}\nsocket-dir=.\nsecurity-poll-suffix=\n\
         api=yes\napi-key={key}\nwebserver-address={}\nwebserver-port={}\n",
        http.ip(),
        http.port()
    );
    folder.write("pdns.conf", &settings);
    let server = folder.spawn("pdns_server --config-dir=.", dns);
    eventually("PowerDNS", || std::net::TcpStream::connect(http).ok());
    let api = Api::new(http, Some(&key));
    assert_eq!(
        api.send(
            &format!("POST {ZONES}"),
            &json!({"name": "example.net.", "kind": "Native", "nameservers": ["ns.example."]})
        )
        .0,
        201
    );
    (server, api)
}

/// The RRsets below the apex, with their records in order. The TTL of one with no record is left out.
fn rrsets(api: &Api) -> BTreeSet<String> {
    let all = api.get(&format!("{ZONES}/example.net."))["rrsets"].take();
    let below = all.as_array().unwrap().iter().filter(|rrset| rrset["name"] != "example.net.");
    let sorted = |list: &Value| BTreeSet::from_iter(list.as_array().unwrap().iter().map(Value::to_string));
    below
        .map(|own| {
            format!(
                "{} {} {} {:?} {:?}",
                own["name"],
                own["type"],
                own["ttl"],
                sorted(&own["records"]),
                sorted(&own["comments"])
            )
        })
        .collect()
}

const CONTENTS: [(&str, [&str; 3]); 10] = [
    ("A", ["192.0.2.1", "192.0.2.2", "192.0.2.256"]),
    ("AAAA", ["2001:db8::1", "2001:db8:0:1::", "192.0.2.1"]),
    ("PTR", ["Mail.Example.", "mx.example.", "no-dot.example"]),
    ("TXT", ["\"a;b\" \"c\"", "\"quote \\\" here\"", "no quotes"]),
    ("MX", ["10 mx.example.", "0 .", "mx.example."]),
    ("SRV", ["1 2 53 a.example.", "0 0 0 .", "1 2 a.example."]),
    ("CAA", ["0 issue \"ca.example\"", "128 iodef \"mailto:a@example.org\"", "issue"]),
    (
        "SSHFP",
        [
            "1 1 abababababababababababababababababababab",
            "4 1 0123456789012345678901234567890123456789",
            "1 1 xyz",
        ],
    ),
    ("HTTPS", ["1 . alpn=h2,h3 port=8443", "0 svc.example.", "x"]),
    ("CNAME", ["a.example.", "b.example.", "c.example"]),
];

fn random_rrset(random: &mut fastrand::Rng) -> Value {
    let (rtype, contents) = CONTENTS[random.usize(..CONTENTS.len())];
    // PowerDNS counts a disabled record in a clash with a CNAME, and `nibbled` does not.
    let name = if rtype == "CNAME" {
        "alias.example.net.".into()
    } else {
        format!("{}.example.net.", random.choice(["a", "B", "*.c"]).unwrap())
    };
    let mut record = || json!({"content": contents[[0, 0, 0, 1, 1, 1, 1, 2][random.usize(..8)]], "disabled": rtype != "CNAME" && random.u8(..4) == 0});
    let records = [record(), record()];
    let comments =
        [json!({"content": format!("note {}", random.u8(..3)), "account": "ops", "modified_at": 7})];
    let base = with(
        replace(&name, rtype, &[]),
        json!({"records": records[..random.usize(..3)], "ttl": 60 * random.u8(1..4), "unknown": 1}),
    );
    with(
        base,
        match random.u8(..10) {
            0 => json!({"changetype": "delete"}),
            1 => json!({"records": null, "comments": comments}),
            2 => json!({"comments": comments[..random.usize(..2)]}),
            3 => json!({"comments": null, "changetype": "Replace"}),
            _ => json!({}),
        },
    )
}

#[test]
#[ignore = "needs PowerDNS"]
fn random_patches_get_the_same_status_and_leave_the_same_zone() {
    let (ours, theirs, mut random) = (Folder::with_api(""), Folder::new(), fastrand::Rng::with_seed(24));
    ours.write("forward.zone", HEAD);
    let (server, (_powerdns, theirs)) = (ours.serve(), powerdns(&theirs));
    let (ours, mut statuses) = (server.api("billing"), Vec::new());
    for _ in 0..600 {
        let patch: Vec<_> = (0..random.usize(1..3)).map(|_| random_rrset(&mut random)).collect();
        let [got, expected] = [&ours, &theirs].map(|api| api.patch("example.net.", &patch));
        assert_eq!(got.0, expected.0, "{}: {} {}", json!(patch), got.1, expected.1);
        assert_eq!(rrsets(&ours), rrsets(&theirs), "{}", json!(patch));
        statuses.push(got.0);
    }
    assert!([204, 422].iter().all(|status| statuses.iter().filter(|own| *own == status).count() > 100));

    for path in ["/api/v1/servers/localhost", "/api/v1/servers/localhost/zones/example.net.?rrsets=false"] {
        let [ours, theirs] = [&ours, &theirs].map(|api| api.get(path));
        for (key, value) in theirs.as_object().unwrap().iter().filter(|(key, _)| *key != "autoprimaries_url")
        {
            assert!(
                ours[key] == *value
                    || ["version", "serial", "edited_serial", "dnssec"].contains(&key.as_str()),
                "{key}"
            );
        }
    }
}
