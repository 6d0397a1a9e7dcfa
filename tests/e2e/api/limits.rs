//! Large, slow, quick and many clients.

use std::io::{Read, Write};
use std::net::TcpStream;

use rstest::rstest;
use serde_json::Value;

use crate::support::api::{replace, token};
use crate::support::client::connect;
use crate::support::{Daemon, Folder, assert_contains};

fn head(request: &str, more: &str) -> String {
    format!(
        "{request} HTTP/1.1\r\nHost: test\r\nAuthorization: bearer {}\r\nConnection: close\r\n{more}\r\n",
        token("billing")
    )
}

fn begin(server: &Daemon, text: &str) -> TcpStream {
    let mut stream = connect(server.api_address());
    stream.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

fn response(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

const PUT: &str = "PUT /v1/addresses/192.0.2.25";

#[rstest]
#[case::announced(head(PUT, "Content-Length: 8388609\r\n"), "413")]
#[case::sent_whole(head(PUT, "Content-Length: 20000000\r\n") + &" ".repeat(20_000_000), "413")]
#[case::in_chunks(head(PUT, "Transfer-Encoding: chunked\r\n") + &format!("100000\r\n{}\r\n", " ".repeat(1 << 20)).repeat(9), "413")]
#[case::just_fits(head(PUT, "Content-Length: 8388608\r\n") + &" ".repeat((8 << 20) - 20) + r#"{"name":"a.example"}"#, "200")]
#[case::a_long_head(head(PUT, &format!("Cookie: {}\r\n", "x".repeat(100_000))), "431")]
#[case::deep(head(PUT, "Content-Length: 100008\r\n") + r#"{"name":"# + &"[".repeat(100_000), "422")]
#[case::not_json(head(PUT, "Content-Length: 6\r\n") + "name=a", "400")]
#[case::not_http("\x16\x03\x01 hello\r\n\r\n".into(), "400")]
#[case::a_body_on_a_get(head("GET /api/v1/servers", "Content-Length: 2\r\n") + "{}", "200")]
#[case::a_bad_escape(head("GET /v1/names/%ff", ""), "422")]
#[case::another_method(head("POST /v1/client", ""), "405")]
fn an_odd_request_gets_its_status(#[case] request: String, #[case] status: &str) {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let text = response(begin(&server, &request));
    assert_eq!(text.split(' ').nth(1), Some(status), "{text}");
}

#[test]
fn a_client_past_its_rate_gets_429_and_costs_no_other_client_anything() {
    let folder = Folder::with_api("metrics = '127.0.0.1:0'");
    folder.edit("name = 'acme'", "name = 'acme'\nmax_rate = 1");
    let server = folder.serve();
    let acme = server.api("acme");
    let refused = (0..200).filter(|_| acme.send("GET /v1/client", &Value::Null).0 == 429).count();
    assert!((100..199).contains(&refused), "{refused}");
    server.api("bolt").get("/v1/client");
    assert_eq!(server.metric("nibbled_http_requests_total{status=\"429\"}"), refused as u64);
}

#[test]
fn only_a_few_large_bodies_are_read_at_once() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let start = || {
        let (mut stream, mut status) =
            (begin(&server, &head(PUT, "Content-Length: 8000000\r\nExpect: 100-continue\r\n")), [0; 12]);
        stream.read_exact(&mut status).unwrap();
        (String::from_utf8_lossy(&status[9..]).into_owned(), stream)
    };
    let begun: [_; 5] = std::array::from_fn(|_| start());
    assert_eq!(begun.each_ref().map(|(status, _)| status), ["100", "100", "100", "100", "429"]);
    server.api("billing").name("192.0.2.25", "small.example");
}

#[test]
fn idle_and_slow_connections_make_way_and_are_closed() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let mut idle: Vec<_> = (0..600).map(|_| begin(&server, "GET / HTTP/1.1\r\nHost")).collect();
    server.api("billing").name("192.0.2.25", "served.example");
    assert_eq!(server.pointer(25), "served.example.");
    let sockets = std::fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap().count();
    assert!(sockets < 320, "{sockets}");
    assert_eq!(response(idle.pop().unwrap()), "");
}

#[test]
fn the_page_runs_only_its_own_script_and_no_other_site_can_use_a_response() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let [page, data, preflight] = ["GET /", "GET /v1/client", "OPTIONS /v1/client"]
        .map(|request| response(begin(&server, &head(request, "Origin: https://other.example\r\n"))));
    assert_contains(&page, "Content-Security-Policy: default-src 'none'; script-src 'sha256-");
    assert_contains(&data, "Cache-Control: no-store");
    for text in [page, data, preflight] {
        assert!(
            !["unsafe-", "Set-Cookie", "Access-Control"].iter().any(|word| text.contains(word)),
            "{text}"
        );
    }
}

#[test]
fn large_records_shorten_a_page_of_history_and_idle_deletions_take_little_room() {
    let folder = Folder::with_api("");
    let mut server = folder.serve();
    let api = server.api("billing");
    let absent = (0..20_000).map(|number| replace(&format!("absent-{number}.example.net."), "TXT", &[]));
    api.patched("example.net", &absent.collect::<Vec<_>>());
    server.stop(nix::sys::signal::Signal::SIGTERM);
    assert!(folder.path("state/changes.db").metadata().unwrap().len() < 200_000);

    let server = folder.serve();
    for turn in 0..20 {
        server.api("billing").patched(
            "example.net",
            &[replace("big.example.net.", "TXT", &[&format!("\"{turn}{}\"", "x".repeat(60_000))])],
        );
    }
    let page = server.api("billing").get("/v1/history");
    assert!(page["events"].as_array().unwrap().len() < 10 && page["next"].is_string());
}
