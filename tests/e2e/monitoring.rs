//! Metrics and logs, and the alert rules that read them.

use domain::base::iana::Rtype;

use crate::support::client::ask;
use crate::support::{Folder, HOST, SOURCE, assert_contains, free_address, source_file};

const METRICS_PAGE: &str = "docs/reference/metrics.md";

#[test]
fn queries_are_counted_under_bounded_labels() {
    let server = Folder::isp("metrics = '127.0.0.1:0'\nworkers = 1").serve();
    for rtype in [Rtype::AAAA, Rtype::AAAA, Rtype::from_int(1000), Rtype::from_int(1001)] {
        ask(server.address, HOST, rtype);
    }
    ask(server.address, "example.org", Rtype::A);
    let expected = [
        (r#"queries_total{rcode="NOERROR",transport="udp",type="AAAA"}"#, 2),
        (r#"queries_total{rcode="NOERROR",transport="udp",type="other"}"#, 2),
        (r#"queries_total{rcode="REFUSED",transport="udp",type="A"}"#, 1),
        (r#"answers_total{scheme="pool"}"#, 2),
        (r#"answers_total{scheme="denial"}"#, 2),
        (r#"signatures_total{result="made"}"#, 3),
        (r#"signatures_total{result="reused"}"#, 3),
        (r#"zone_serial{zone="example.net."}"#, 1),
    ];
    assert_eq!(expected.map(|(series, _)| (series, server.metric(&format!("nibbled_{series}")))), expected);
    for (request, status) in
        [("GET /healthz", "200"), ("GET /", "404"), ("PUT /metrics", "405"), ("\0", "400")]
    {
        assert!(server.http(request).starts_with(&format!("HTTP/1.1 {status} ")), "{request}");
    }
}

#[test]
fn json_logs_keep_a_client_s_text_as_text() {
    let mut server = Folder::isp("log_format = 'json'\nquery_log = true").serve();
    ask(server.address, "a\\010\\\"b.example.net", Rtype::A);
    let lines: Vec<serde_json::Value> =
        server.wait_for("NXDOMAIN").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let last = lines.last().unwrap();
    assert_eq!(
        [&last["name"], &last["type"], &last["client"]],
        ["a\\010\\\"b.example.net.", "A", "127.0.0.1"]
    );
}

#[test]
fn a_failed_start_is_logged_as_json_too() {
    let folder = Folder::isp("log_format = 'json'");
    let log = folder.fails("echo x A oops >> forward.zone; rm bare.zone; nibbled serve");
    let line =
        log.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()).next_back().unwrap();
    assert_contains(line["message"].as_str().unwrap(), "forward.zone:7: A: `oops`");
}

/// The metrics of a node with a secondary zone, live changes and a key that ends, then of one that serves an export.
fn pages_with_every_metric() -> [String; 2] {
    let folder = Folder::isp("metrics = '127.0.0.1:0'");
    let secondary = format!(
        "[[zone]]\nname = 'a\\\"b'\nfile = 'copy'\ndnssec = false\nprimaries = ['{}']",
        free_address()
    );
    folder.write(
        "nibbled.toml",
        &(folder.read("nibbled.toml") + &secondary + "\n[[customers]]\nfile = 'a\"b.csv'"),
    );
    let node = format!("[[node]]\nname = 'ns1'\naddress = '{}'\npush_to = 'ns1'\n", free_address());
    folder.add_client();
    folder.write("nibbled.toml", &(folder.read("nibbled.toml") + &node + "[changes]\nhttp = '127.0.0.1:0'"));
    folder.write("state/nodes.secret", "c2VjcmV0");
    folder.write("a\"b.csv", "address,name\n2001:db8::25,a.example\n");
    [
        "echo Inactive: 21000101000000 >> $(ls keys/Kexample*.private)",
        "rm -r keys; nibbled keys generate --split && nibbled keys export out && rm -r keys && mv out keys",
    ]
    .map(|change| {
        folder.ok(change);
        let server = folder.serve();
        ask(server.address, HOST, Rtype::AAAA);
        server.http("GET /metrics").split_once("\r\n\r\n").unwrap().1.into()
    })
}

fn assert_metrics_exist(text: &str, pages: &[String]) {
    for (start, _) in text.match_indices("nibbled_") {
        let name = text[start..].split(|c: char| !c.is_ascii_lowercase() && c != '_').next().unwrap();
        assert_contains(&pages.concat(), &format!("# TYPE {name} "));
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_and_the_alerts_that_use_them() {
    let (folder, pages) = (Folder::new(), pages_with_every_metric());
    for page in &pages {
        folder.write("metrics", page);
        folder.ok("promtool check metrics < metrics");
    }
    folder.ok(&format!("promtool check rules {SOURCE}/packaging/alerts.yml"));
    for file in ["packaging/alerts.yml", "packaging/dashboard.json", METRICS_PAGE, "docs/troubleshooting.md"]
    {
        assert_metrics_exist(&source_file(file), &pages);
    }
    let reference = source_file(METRICS_PAGE);
    for line in pages.iter().flat_map(|page| page.lines()).filter_map(|line| line.strip_prefix("# TYPE ")) {
        assert_contains(&reference, &format!("`{}`", line.split(' ').next().unwrap()));
    }
}
