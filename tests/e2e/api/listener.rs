//! The API's port and certificate, whose faults cost nothing but the API.

use std::net::{TcpListener, TcpStream};

use crate::support::api::token;
use crate::support::{Daemon, Folder, assert_contains, free_address};

const TLS: &str = "http = '127.0.0.1:0'\ntls_certificate = 'api.pem'\ntls_key = 'api.key'";

fn trusts(folder: &Folder, server: &Daemon, name: &str) -> bool {
    let (token, address) = (token("acme"), server.api_address());
    let line = format!(
        "curl -s --noproxy '*' --cacert {name}.pem -H 'X-API-Key: {token}' https://{address}/v1/client"
    );
    folder.run(&line).stdout.contains("acme")
}

#[test]
#[ignore = "needs openssl and curl"]
fn a_reload_takes_a_new_certificate_and_keeps_the_last_good_one() {
    let folder = Folder::with_api("metrics = '127.0.0.1:0'");
    folder.edit("http = '127.0.0.1:0'", TLS);
    ["first", "second"]
        .iter()
        .for_each(|name| folder.make_certificate(&format!("{name}.pem"), &format!("{name}.key")));
    let mut server = folder.serve();
    assert_contains(&server.log(), "cannot read api.pem");
    assert_eq!((server.metric("nibbled_http_listening"), server.pointer(7)), (0, "seven.example.".into()));

    folder.ok("cp first.pem api.pem && cp first.key api.key");
    server.reload();
    assert!(trusts(&folder, &server, "first") && !trusts(&folder, &server, "second"));
    assert!(
        folder.run(&format!("curl -sf --noproxy '*' http://{}/", server.api_address())).status != Some(0)
    );

    // A renewal that has got halfway.
    folder.ok("cp second.pem api.pem");
    assert_contains(
        &folder.fails("nibbled check"),
        "api.key:1: this is not the key of the first certificate in api.pem",
    );
    server.reload();
    assert!(trusts(&folder, &server, "first"));
    assert_eq!(server.metric("nibbled_last_reload_successful"), 0);
    folder.ok("cp second.key api.key");
    server.reload();
    assert!(trusts(&folder, &server, "second"));
    assert_eq!(server.metric("nibbled_last_reload_successful"), 1);
}

#[test]
fn without_tls_nothing_listens_on_a_public_address() {
    let (folder, address) = (Folder::with_api(""), free_address());
    folder.edit("127.0.0.1:0'\n[[customers]]", &format!("0.0.0.0:{}'\n[[customers]]", address.port()));
    assert_contains(
        &folder.fails("nibbled check"),
        "http: an address other than loopback needs `tls_certificate` and `tls_key`",
    );
    let server = folder.serve();
    assert_eq!(server.pointer(7), "seven.example.");
    assert!(TcpStream::connect(address).is_err());
}

#[test]
fn the_api_waits_for_its_port_and_follows_a_reload() {
    let (folder, first, second) = (Folder::with_api(""), free_address(), free_address());
    folder.edit("http = '127.0.0.1:0'", &format!("http = '{first}'"));
    let other_program = TcpListener::bind(first).unwrap();
    let mut server = folder.serve();
    assert_contains(
        &server.log(),
        &format!("the HTTP API is off until this is fixed: cannot listen on {first}"),
    );
    assert_eq!(server.pointer(7), "seven.example.");
    drop(other_program);
    server.wait_for("its page are at");
    server.api("acme").get("/v1/client");

    folder.edit(&first.to_string(), &second.to_string());
    server.reload();
    assert_eq!(server.api("acme").address, second);
    server.api("acme").get("/v1/client");
    assert!(TcpStream::connect(first).is_err());

    let open = server.api("acme");
    open.get("/v1/client");
    folder.edit(&format!("http = '{second}'"), "");
    server.reload();
    assert_eq!(open.send("GET /v1/client", &serde_json::Value::Null).0, 401);
}

#[test]
#[ignore = "needs openssl and curl"]
fn a_reload_turns_tls_on_at_the_same_port() {
    let (folder, address) = (Folder::with_api(""), free_address());
    let plain = format!("http = '{address}'");
    folder.edit("http = '127.0.0.1:0'", &plain);
    let mut server = folder.serve();
    folder.make_certificate("api.pem", "api.key");
    let with_tls = TLS.replace("http = '127.0.0.1:0'", &plain);
    folder.edit(&plain, &with_tls);
    server.reload();
    assert!(trusts(&folder, &server, "api") && !server.log().contains("ERROR"));
}
