//! Adopting from BIND, Knot DNS and PowerDNS.

use std::net::SocketAddr;

use domain::base::iana::Rtype;
use domain::rdata::AllRecordData;
use rstest::rstest;

use super::{ARGUMENTS, V4, ZONES, write_old_zones};
use crate::support::client::{answers, ask, pointer};
use crate::support::primary::SECRET;
use crate::support::{Daemon, Folder, HEAD, REVERSE, assert_contains, eventually, free_address, peers};

/// Starts a server with the files `ZONE.zone`. The settings go into each zone's part of its configuration.
type Start = fn(&Folder, &[&str], &str) -> Daemon;

fn started(folder: &Folder, line: &str, address: SocketAddr, zones: &[&str]) -> Daemon {
    let server = peers::start(folder, line, address, zones[0]);
    zones.iter().for_each(|zone| {
        drop(eventually(zone, || answers(&ask(address, zone, Rtype::SOA), Rtype::SOA).pop()))
    });
    server
}

fn file_of(zone: &str) -> String {
    format!("{}.zone", zone.replace('/', "_"))
}

fn bind(folder: &Folder, zones: &[&str], settings: &str) -> Daemon {
    let address = free_address();
    let zone = |zone: &&str| {
        format!(
            "zone \"{zone}\" {{ type primary; file \"{}\"; allow-update {{ key xfr; }}; {settings} }};\n",
            file_of(zone)
        )
    };
    let config = format!(
        "options {{ directory {:?}; pid-file none; session-keyfile none; listen-on port {} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
            recursion no; dnssec-validation no; notify no; allow-transfer {{ key xfr; }}; }};
        controls {{ }}; include \"xfr.key\";\n{}",
        folder.path(""),
        address.port(),
        zones.iter().map(zone).collect::<String>()
    );
    folder.write(
        "xfr.key",
        &format!("key \"xfr\" {{\n\talgorithm hmac-sha256;\n\tsecret \"{SECRET}\";\n}};\n"),
    );
    folder.write("named.conf", &config);
    let mut server = started(folder, "named -g -n 1 -c named.conf", address, zones);
    server.wait_for("all zones loaded");
    server
}

fn knot(folder: &Folder, zones: &[&str], settings: &str) -> Daemon {
    let (address, here) = (free_address(), folder.path("").display().to_string());
    let key = format!("key:\n  - id: xfr\n    algorithm: hmac-sha256\n    secret: {SECRET}\n");
    let zone = |zone: &&str| {
        format!("  - domain: {zone}\n    file: {here}/{}\n    acl: keyed\n    {settings}\n", file_of(zone))
    };
    let config = format!(
        "server:\n  listen: 127.0.0.1@{}\n  rundir: {here}\ndatabase:\n  storage: {here}\n{key}acl:
  - id: keyed\n    key: xfr\n    action: [transfer, update]
mod-synthrecord:\n  - id: names\n    type: reverse\n    network: [192.0.2.0/24, \"2001:db8::/32\"]\n    origin: example.net\nzone:\n{}",
        address.port(),
        zones.iter().map(zone).collect::<String>()
    );
    folder.write("xfr.key", &key);
    folder.write("knot.conf", &config);
    started(folder, "knotd -c knot.conf", address, zones)
}

/// `settings` is a `pdnsutil` command, which is run for each zone.
fn powerdns(folder: &Folder, zones: &[&str], settings: &str) -> Daemon {
    let address = free_address();
    let config = format!(
        "launch=gsqlite3\ngsqlite3-database=zones.db\ngsqlite3-dnssec=yes\nlocal-address={address}\nsocket-dir=.\nsecurity-poll-suffix=\n\
         allow-axfr-ips=\ndnsupdate=yes\ndname-processing=yes\nenable-lua-records=shared\ncache-ttl=0\nquery-cache-ttl=0\nnegquery-cache-ttl=0\n"
    );
    folder.write("pdns.conf", &config);
    folder.write("xfr.key", &format!("hmac-sha256:xfr:{SECRET}\n"));
    folder.ok("sqlite3 zones.db < /usr/share/pdns-backend-sqlite3/schema/schema.sqlite3.sql");
    let tool = |arguments: String| folder.ok(&format!("pdnsutil --config-dir=. {arguments}"));
    tool(format!("import-tsig-key xfr hmac-sha256 {SECRET}"));
    for zone in zones {
        tool(format!("load-zone {zone} {}", file_of(zone)));
        tool(format!("set-meta {zone} TSIG-ALLOW-AXFR xfr"));
        tool(format!("{} {zone}", if settings.is_empty() { "rectify-zone" } else { settings }));
        tool(format!("rectify-zone {zone}"));
    }
    started(folder, "pdns_server --config-dir=.", address, zones)
}

fn update(folder: &Folder, server: &Daemon, line: &str) {
    let script = format!("server 127.0.0.1 {}\nzone {V4}\nupdate {line}\nsend\n", server.address.port());
    folder.write("update", &script);
    folder.ok(&format!("nsupdate -y hmac-sha256:xfr:{SECRET} update"));
}

/// The response code, and the records that answer or refer, with their TTLs.
fn said(server: &Daemon, name: &str, rtype: Rtype) -> (String, Vec<String>) {
    let reply = ask(server.address, name, rtype);
    let section = if reply.header_counts().ancount() > 0 { reply.answer() } else { reply.authority() };
    let records = section.unwrap().limit_to::<AllRecordData<_, _>>().map(Result::unwrap);
    let shown = records.filter(|record| [rtype, Rtype::CNAME, Rtype::NS].contains(&record.rtype()));
    let mut lines: Vec<_> = shown
        .map(|record| format!("{} {} {}", record.owner(), record.ttl().as_secs(), record.data()))
        .collect();
    lines.sort();
    (reply.header().rcode().to_string(), lines)
}

#[rstest]
#[case::bind(bind)]
#[case::knot(knot)]
#[case::powerdns(powerdns)]
#[ignore = "needs named, knotd, pdns_server, sqlite3 and nsupdate"]
fn the_adopted_site_answers_as_the_old_server_does_until_that_changes(#[case] start: Start) {
    let folder = Folder::new();
    write_old_zones(&folder);
    let old = start(&folder, &ZONES, "");
    update(&folder, &old, &format!("add 255.{V4} 300 PTR in-the-journal.example."));
    let adopt = format!("nibbled adopt site --server {} {ARGUMENTS}", old.address);
    assert_contains(&folder.fails(&adopt), "or give a key with --tsig");
    assert!(!folder.path("site").exists());

    let report = folder.ok(&format!("{adopt} --tsig xfr.key"));
    assert_contains(
        &report,
        "192.0.2.10-192.0.2.199  dsl-{dashed}.example.net  (188 names, TTL 86400, 2 gaps)",
    );
    assert_contains(&report, "2001:db8::100/121  lease-{8}.example.net  (128 names, TTL 300, reverse only)");
    let new = folder.start("nibbled serve -c site/nibbled.toml");
    let mut questions =
        vec![("example.net".to_owned(), Rtype::MX), ("a.wild.example.net".into(), Rtype::TXT)];
    for number in 0..=255 {
        let addresses = [format!("192.0.2.{number}"), format!("2001:db8::1{number:02x}")];
        questions.extend(addresses.map(|address| (pointer(&address), Rtype::PTR)));
        questions.push((format!("dsl-192-0-2-{number}.example.net"), Rtype::A));
        questions.push((format!("lease-1{number:02x}.example.net"), Rtype::AAAA));
    }
    for (name, rtype) in questions {
        assert_eq!(said(&new, &name, rtype), said(&old, &name, rtype), "{name}");
    }

    let diff = format!("nibbled diff -c site/nibbled.toml --server {} --rate 5000", old.address);
    let (with_transfer, without) = (folder.ok(&format!("{diff} --tsig xfr.key")), folder.ok(&diff));
    assert!(
        !with_transfer.contains("No transfer") && with_transfer.ends_with("No answer differs.\n"),
        "{with_transfer}"
    );
    assert_contains(&without, "Without a transfer, glue was not compared");
    update(&folder, &old, &format!("add 5.{V4} 300 PTR late.example."));
    update(&folder, &old, &format!("add 77.{V4} 300 TXT note"));
    let (with_transfer, without) = (folder.run(&format!("{diff} --tsig xfr.key")), folder.run(&diff));
    for done in [&with_transfer, &without] {
        assert!(
            done.status == Some(1) && done.stdout.starts_with("192.0.2.5 PTR: late.example. -> none\n"),
            "{}",
            done.stdout
        );
    }
    assert_contains(&with_transfer.stdout, "192.0.2.77 TXT: \"note\" -> none\n");

    let suggestion = report.lines().last().unwrap().trim();
    assert_eq!(
        suggestion,
        "nibbled add -c site/nibbled.toml --prefix 2001:db8::/32 --name '{hex}.ip6.example.net'"
    );
    assert_contains(
        &folder.ok(&format!("{suggestion} && nibbled lookup -c site/nibbled.toml 2001:db8::1")),
        "0001.ip6.example.net.",
    );
}

#[rstest]
#[case::bind(bind, "dnssec-policy default;", "--bind .")]
#[case::knot(knot, "dnssec-signing: on", "--knot . --server ADDR")]
#[case::knot_signing_online(knot, "module: mod-onlinesign", "--knot . --server ADDR")]
#[case::powerdns(powerdns, "secure-zone", "example.net --ksk old.pem")]
#[ignore = "needs named, knotd, pdns_server, sqlite3, openssl and delv"]
fn a_signed_zone_moves_with_its_keys(#[case] start: Start, #[case] settings: &str, #[case] keys: &str) {
    let folder = Folder::new();
    write_old_zones(&folder);
    let old = start(&folder, &["example.net"], settings);
    let published = eventually("the old keys", || {
        answers(&ask(old.address, "example.net", Rtype::DNSKEY), Rtype::DNSKEY).pop()
    });
    let server = format!("--server {} --tsig xfr.key", old.address);
    let report = folder.ok(&format!("nibbled adopt site {server} example.net --listen 127.0.0.1:0"));
    assert_contains(&report, "Signed on the old server: example.net.");
    assert_contains(&report, "nibbled keys import -c site/nibbled.toml --replace --bind");
    assert!(!folder.read("site/zones/example.net.zone").contains("RRSIG"));

    let diff = || folder.run(&format!("nibbled diff -c site/nibbled.toml {server}"));
    let before = diff();
    assert_eq!(before.status, Some(0), "{}", before.stdout);
    assert_contains(&before.stderr, "signs with keys that this site lacks: example.net");
    if keys.contains("old.pem") {
        folder.ok("pdnsutil --config-dir=. export-zone-key-pem example.net 1 | openssl pkey -out old.pem");
    }
    folder.ok(&format!(
        "nibbled keys import -c site/nibbled.toml --replace {}",
        keys.replace("ADDR", &old.address.to_string())
    ));
    assert!(!diff().stderr.contains("warning"));
    let new = folder.start("nibbled serve -c site/nibbled.toml");
    assert!(answers(&ask(new.address, "example.net", Rtype::DNSKEY), Rtype::DNSKEY).contains(&published));
    let delv = format!("delv {} -a anchors +root=example.net dsl-192-0-2-77.example.net", new.at());
    assert_contains(
        &folder.ok(&format!("nibbled keys ds -c site/nibbled.toml --format delv > anchors; {delv}")),
        "; fully validated",
    );
}

#[test]
#[ignore = "needs named"]
fn a_prefix_stands_for_the_zones_that_the_server_has_inside_it() {
    let (folder, zones) =
        (Folder::new(), ["0.18.198.in-addr.arpa", "1.18.198.in-addr.arpa", "64/26.1.18.198.in-addr.arpa"]);
    let records = [
        "",
        "$GENERATE 64-127 $ CNAME $.64/26\n64/26 NS ns.example.\n",
        "$GENERATE 64-127 $ PTR c$.example.org.\n",
    ];
    zones
        .iter()
        .zip(records)
        .for_each(|(zone, records)| folder.write(&file_of(zone), &format!("{HEAD}{records}")));
    let old = bind(&folder, &zones, "");
    let server = format!("--server {} --tsig xfr.key --rate 5000", old.address);
    assert_contains(&folder.ok(&format!("nibbled adopt all {server} 198.18.0.0/16")), "Read 3 zones");
    assert_contains(&folder.read("all/nibbled.toml"), "name = \"198.18.0.0/23\"");
    folder.ok(&format!("nibbled diff -c all/nibbled.toml {server}"));
    assert_contains(
        &folder.ok(&format!("nibbled adopt block {server} 198.18.1.64/26")),
        "198.18.1.64/26  c{4}.example.org",
    );
    assert_contains(
        &folder.run(&format!("nibbled adopt part {server} 198.18.0.0/22")).stderr,
        "lacks 2 of the 4 zones",
    );
    assert_contains(
        &folder.fails(&format!("nibbled adopt none {server} 198.18.0.0/25")),
        "is part of the zone 0.18.198.in-addr.arpa.",
    );

    let parent = folder.run(&format!("nibbled adopt parent {server} {}", zones[1]));
    assert_contains(&parent.stderr, "also serves 64/26.1.18.198.in-addr.arpa., which is left out");
    let diff = folder.run(&format!("nibbled diff -c parent/nibbled.toml {server}"));
    assert_contains(&diff.stdout, "-> a referral to 64/26.1.18.198.in-addr.arpa.");
}

#[rstest]
#[case::knot(knot, "module: mod-synthrecord/names", "", "192-0-2-7.example.net.")]
#[case::powerdns(
    powerdns,
    "",
    "* LUA PTR \"createReverse('ip-%5%.example.net')\"\n",
    "ip-192-0-2-7.example.net."
)]
#[ignore = "needs knotd, pdns_server and sqlite3"]
fn a_rule_that_no_transfer_shows_is_reported(
    #[case] start: Start,
    #[case] settings: &str,
    #[case] rule: &str,
    #[case] name: &str,
) {
    let folder = Folder::new();
    folder.write(&file_of(V4), &format!("{HEAD}{rule}"));
    let old = start(&folder, &[V4], settings);
    let server = format!("--server {} --tsig xfr.key --rate 5000", old.address);
    assert_contains(
        &folder.ok(&format!("nibbled adopt site {server} 192.0.2.0/24")),
        "computes names that a transfer does not show, in 2.0.192.in-addr.arpa.",
    );
    let diff = format!("nibbled diff -c site/nibbled.toml {server}");
    assert_contains(&folder.run(&diff).stdout, &format!("192.0.2.7 PTR: {name} -> none\n"));
    let pool = format!(
        "[[pool]]\nprefix = '192.0.2.0/24'\nname = '{}'\ndirection = 'reverse'\n",
        name.replace("192-0-2-7", "{dashed}")
    );
    folder.append_to("site/nibbled.toml", &pool);
    folder.ok(&diff);
}

#[test]
#[ignore = "needs knotd"]
fn no_new_names_are_suggested_for_addresses_that_the_old_server_names() {
    let folder = Folder::new();
    folder.write(&file_of(REVERSE), HEAD);
    let old = knot(&folder, &[REVERSE], "module: mod-synthrecord/names");
    let report =
        folder.ok(&format!("nibbled adopt site --server {} --tsig xfr.key 2001:db8::/32", old.address));
    assert!(report.contains("computes names") && !report.contains("nibbled add"), "{report}");
}

/// Adds records as a panel would, past the checks of `pdnsutil`.
fn insert(folder: &Folder, rows: &[[&str; 3]]) {
    for [name, rtype, content] in rows {
        folder.write(
            "row.sql",
            &format!(
                "INSERT INTO records (domain_id, name, type, content, ttl, auth) VALUES (1, '{name}', '{rtype}', '{content}', 60, 1);"
            ),
        );
        folder.ok("sqlite3 -cmd '.timeout 5000' zones.db < row.sql");
    }
}

#[test]
#[ignore = "needs pdns_server and sqlite3"]
fn what_cannot_be_carried_over_is_named_and_never_passes_for_equal() {
    let folder = Folder::new();
    folder.write("example.net.zone", &format!("{HEAD}www A 192.0.2.80\nsub NS ns.other.example.\n"));
    let old = powerdns(&folder, &["example.net"], "");
    insert(
        &folder,
        &[
            ["lua.example.net", "LUA", "A \"pickrandom({''192.0.2.9''})\""],
            ["shop.example.net", "ALIAS", "shop.other.example"],
            ["sub.example.net", "DS", "1 13 2 abcd"],
        ],
    );
    let server = format!("--server {} --tsig xfr.key", old.address);
    assert_contains(
        &folder.ok(&format!("nibbled adopt site {server} example.net")),
        "Left out: 3 more records",
    );
    let file = folder.read("site/zones/example.net.zone");
    assert_contains(&file, "; Computed by PowerDNS: lua.example.net. LUA A \"pickrandom({'192.0.2.9'})\"\n");
    assert_contains(&file, "; Computed by PowerDNS: shop.example.net. ALIAS shop.other.example.\n");

    let diff = || folder.run(&format!("nibbled diff -c site/nibbled.toml {server}"));
    let done = diff();
    assert_eq!(done.status, Some(1));
    for line in ["lua.example.net. A: 192.0.2.9 -> none\n", "shop.example.net. A: ", "sub.example.net. DS: "]
    {
        assert_contains(&done.stdout, line);
    }
    folder.append_to("site/zones/example.net.zone", "lua 60 A 192.0.2.9\n");
    assert!(!diff().stdout.contains("lua."));

    insert(&folder, &[["www.example.net", "CNAME", "other.example"]]);
    let error = folder.fails(&format!("nibbled adopt again {server} example.net"));
    assert!(error.contains("www.example.net.") && error.contains("fix that on the old server"), "{error}");
}
