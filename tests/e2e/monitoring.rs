//! Metrics and logs, and the alert rules and dashboard that read them.

use std::fs;

use domain::base::iana::Rtype;
use serde::Deserialize;

use crate::support::client::ask;
use crate::support::{Folder, HOST, SOURCE, assert_contains, free_address};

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
    for file in ["packaging/alerts.yml", "docs/operations.md"] {
        assert_metrics_exist(&fs::read_to_string(format!("{SOURCE}/{file}")).unwrap(), &pages);
    }
}

#[derive(Deserialize)]
struct Dashboard {
    panels: Vec<Panel>,
}

#[derive(Deserialize)]
struct Panel {
    #[serde(default)]
    targets: Vec<Target>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Target {
    expr: String,
    legend_format: String,
}

/// Pages as the input of `promtool test rules`: each is a node's, whose values rise by one a minute.
fn input_series(pages: &[String]) -> String {
    let mut series = String::new();
    for (node, page) in pages.iter().enumerate() {
        for line in page.lines().filter(|line| !line.starts_with('#')).chain(["up 1"]) {
            let (sample, value) = line.rsplit_once(' ').unwrap();
            let (name, labels) = sample.split_once('{').unwrap_or((sample, "}"));
            series += &format!(
                "  - {{series: '{name}{{job=\"nibbled\",instance=\"{node}\",{labels}', values: '{value}+1x10'}}\n"
            );
        }
    }
    series
}

#[test]
#[ignore = "needs promtool"]
fn every_query_of_the_dashboard_finds_series_with_the_labels_of_its_legend() {
    let (folder, pages) = (Folder::new(), pages_with_every_metric());
    let text = fs::read_to_string(format!("{SOURCE}/packaging/dashboard.json")).unwrap();
    assert_metrics_exist(&text, &pages);
    let dashboard: Dashboard = serde_json::from_str(&text).unwrap();
    let targets: Vec<_> = dashboard.panels.into_iter().flat_map(|panel| panel.targets).collect();
    assert_eq!(targets.len(), text.matches("\"expr\"").count());
    let mut tests = String::new();
    for Target { expr, legend_format } in targets {
        let expr =
            expr.replace("$job", "nibbled").replace("$instance", ".*").replace("$__rate_interval", "5m");
        let labels = legend_format.split("{{").filter_map(|part| Some(part.split_once("}}")?.0));
        let labelled: String = labels.map(|label| format!(" and on ({label}) {{{label}!=\"\"}}")).collect();
        tests += &format!(
            "  - {{expr: 'count(({expr}){labelled}) > bool 0', eval_time: 10m, exp_samples: [{{labels: '{{}}', value: 1}}]}}\n"
        );
    }
    let input = input_series(&pages);
    folder.write(
        "test.yml",
        &format!("tests:\n- interval: 1m\n  input_series:\n{input}  promql_expr_test:\n{tests}"),
    );
    assert_contains(&folder.ok("promtool test rules test.yml"), "SUCCESS");
}
