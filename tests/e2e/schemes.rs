//! The commands of the hash, token and IPREF schemes.

use std::net::UdpSocket;

use domain::base::iana::{Rcode, Rtype};
use rstest::rstest;

use crate::support::client::{answers, ask};
use crate::support::{Folder, HEAD, assert_contains, free_address};

const ENV: &str = "env DOMAIN=worker.example.net PRIMARY_SECRET=hunter2 SECONDARY_SECRET='other secret'";
const KNOWN_TOKEN: &str = "zmahd7yaaab3wlgd3b56afmzh3fukzlydulvz7wc4xjyty2w.worker.example.net";

#[test]
fn hash_reads_names_and_reports_collisions() {
    let folder = Folder::new();
    let hashed = folder
        .ok(r"printf '\357\273\277hello-world-1\r\n\r\nHELLO-world-1' | nibbled hash --prefix 2001:db8::/48");
    assert_eq!(hashed, "2001:db8:0:2888:42b3:2cd1:9221:10ac\n".repeat(2));
    assert_contains(&folder.fails("seq 3 | nibbled hash --prefix 2001:db8::/127"), "collision: ");
    assert_contains(&folder.fails(r"printf 'a\nb..c\n' | nibbled hash --prefix ::/0"), "standard input:2: ");
    assert_eq!(folder.ok("nibbled hash --prefix ::/0 --dname h.example"), "0.0.h.example.\n");
}

#[test]
#[ignore = "needs b2sum"]
fn hash_agrees_with_b2sum() {
    let folder = Folder::new();
    let address: std::net::Ipv6Addr =
        folder.ok("nibbled hash Laptop.Home --prefix ::/0").trim().parse().unwrap();
    assert_eq!(
        format!("{:032x}", address.to_bits()),
        folder.ok(r"printf 'home\0laptop' | b2sum -l 128")[..32]
    );
}

#[test]
fn the_environment_is_enough_to_serve_tokens() {
    let (folder, address) = (Folder::new(), free_address());
    let env = format!(
        r#"{ENV} PORT={} KEYS=k TXT_RECORDS='{{".": "a\"b", "x.y": "{}"}}'"#,
        address.port(),
        "z".repeat(300)
    );
    folder.ok(&format!("{env} nibbled keys generate --from-env"));
    let server = folder.start(&format!("{env} nibbled serve --from-env"));
    let minted = folder.ok("echo hunter2 | nibbled token mint 192.0.2.7 --expires 1h --domain worker.example.net --secret-file /dev/stdin");
    for (name, ip) in [(minted.trim(), "192.0.2.7"), (KNOWN_TOKEN, "203.0.113.255")] {
        let reply = ask(address, name, Rtype::A);
        assert_eq!((answers(&reply, Rtype::A), answers(&reply, Rtype::RRSIG).len()), (vec![ip.into()], 1));
    }
    assert_eq!(answers(&ask(address, "worker.example.net", Rtype::TXT), Rtype::TXT), [r#""a\"b""#]);
    assert_eq!(
        answers(&ask(address, "x.y.worker.example.net", Rtype::TXT), Rtype::TXT)[0].matches('z').count(),
        300
    );
    assert_eq!(ask(address, "junk.worker.example.net", Rtype::A).header().rcode(), Rcode::NXDOMAIN);
    assert!(!server.log().contains("hunter2"));
}

#[rstest]
#[case("DOMAIN=", "DOMAIN: the variable is required")]
#[case("env -u PRIMARY_SECRET", "PRIMARY_SECRET: the variable is required")]
#[case("SECONDARY_SECRET=", "SECONDARY_SECRET: the secret is empty")]
#[case("PORT=65536", "PORT: \"65536\" is not a port")]
#[case("TTL=soon", "TTL: \"soon\" is not a duration")]
#[case("TXT_RECORDS={", "TXT_RECORDS: not JSON")]
#[case("TXT_RECORDS=[]", "TXT_RECORDS: expected a JSON object")]
#[case(r#"TXT_RECORDS='{"a": 1}'"#, "TXT_RECORDS: the value of \"a\" is not text")]
#[case(r#"TXT_RECORDS='{"a": ["b", null]}'"#, "TXT_RECORDS: the value of \"a\" is not text")]
#[case(r#"TXT_RECORDS='{"a b": ""}'"#, "TXT_RECORDS: \"a b\" is not a domain name")]
fn a_bad_variable_is_named(#[case] setting: &str, #[case] error: &str) {
    let errors = Folder::new().fails(&format!("{ENV} {setting} nibbled serve --from-env"));
    assert_contains(&errors, error);
    assert!(!errors.contains("hunter2"));
}

#[test]
fn key_commands_ask_for_the_variable_that_names_the_folder() {
    assert_contains(&Folder::new().fails(&format!("{ENV} nibbled keys generate --from-env")), "KEYS: ");
}

#[test]
fn inspect_and_lookup_give_the_verdict() {
    let folder = Folder::isp("");
    folder.ok("printf '[[token]]\\ndomain = \"worker.example.net\"\\nsecret_files = [\"s\"]' >> nibbled.toml; nibbled token secret s");
    assert_contains(&folder.fails("nibbled token secret s"), "cannot write");
    let minted = folder.ok("nibbled token mint 192.0.2.7 --expires 10m");
    assert_contains(&folder.ok(&format!("nibbled token inspect {minted}")), "verdict  valid");
    assert_contains(
        &folder.ok(&format!("nibbled lookup {minted}")),
        "[[token]] worker.example.net, until 20",
    );
    assert_contains(
        &folder.ok(&format!("nibbled lookup {KNOWN_TOKEN}")),
        "not a valid token: none of the secrets made it",
    );
    let forged = folder.run(&format!("nibbled token inspect {KNOWN_TOKEN}"));
    assert_contains(
        &forged.stdout,
        "address  203.0.113.255\nexpires  2100-01-01T00:00:00Z (4102444800123 ms)\nverdict  forged",
    );
    assert_eq!(forged.status, Some(1));
}

#[test]
#[ignore = "needs node and the npm package stateless-dns-server in NODE_PATH"]
fn tokens_pass_both_ways_with_the_original() {
    let (folder, ours, theirs) = (Folder::new(), free_address(), free_address());
    let _ours = folder.start(&format!("{ENV} PORT={} nibbled serve --from-env", ours.port()));
    let original = format!("{ENV} PORT={} node $NODE_PATH/stateless-dns-server/server.js", theirs.port());
    let _theirs = crate::support::peers::start(&folder, &original, theirs, "worker.example.net");
    let script = "console.log(require('stateless-dns-server').createHostname([192, 0, 2, 8], new Date(Date.now() + 6e5), 'hunter2', 'worker.example.net'))";
    let by_them = folder.ok(&format!("node -e \"{script}\""));
    let by_us = folder.ok(&format!("{ENV} nibbled token mint 192.0.2.9 --expires 10m --from-env"));
    assert_eq!(answers(&ask(ours, by_them.trim(), Rtype::A), Rtype::A), ["192.0.2.8"]);
    assert_eq!(answers(&ask(theirs, by_us.trim(), Rtype::A), Rtype::A), ["192.0.2.9"]);
}

const HOSTS: &str = "\u{feff}10.0.0.1 a a.example.org #= public + 1-2\r\n10.0.0.2 b #= ext gw + 3\r\n10.0.0.3 c\r\n10.0.0.4 #= pub gw + 4\r\n";

#[rstest]
#[case("a", "gw.example + 1-2\n")]
#[case("B.", "gw + 3\n")]
#[case("c", "10.0.0.3\n")]
#[case("10.0.0.4", "gw + 4\n")]
#[case("alias.example.net", "192.0.2.1 + 85\n")]
#[case("plain.example.net", "192.0.2.2\n2001:db8::2\n")]
#[case::over_tcp("big.example.net", "gw + 7\n")]
fn resolve_prefers_ipref(#[case] name: &str, #[case] output: &str) {
    let folder = Folder::isp("");
    let records =
        "both AA 192.0.2.1+85\nboth A 192.0.2.1\nalias CNAME both\nplain A 192.0.2.2\nplain AAAA 2001:db8::2
big AA gw + 7\n$GENERATE 1-9 big TXT ${0,200}";
    folder.write("forward.zone", &format!("{HEAD}{records}"));
    folder.write("hosts", HOSTS);
    let server = folder.serve();
    let line = format!(
        "nibbled ipref resolve {name} --hosts hosts --gateway gw.example --server {}",
        server.address
    );
    assert_eq!(folder.ok(&line), output);
}

#[test]
fn resolve_times_out_with_a_message() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let errors =
        Folder::new().fails(&format!("nibbled ipref resolve a.example --hosts /dev/null --server {address}"));
    assert_contains(&errors, &format!("no answer from {address}: timed out"));
}

#[test]
fn export_prints_the_public_entries() {
    let folder = Folder::new();
    folder.write("hosts", HOSTS);
    assert_contains(
        &folder.fails("nibbled ipref export --hosts hosts"),
        "hosts:1: the line names no gateway",
    );
    assert_eq!(
        folder.ok("nibbled ipref export --hosts hosts --gateway gw"),
        "a IN AA gw + 1-2\na.example.org. IN AA gw + 1-2\n"
    );
}

#[test]
fn parse_prints_every_notation() {
    assert_eq!(
        Folder::new().ok("nibbled ipref parse gw + 0,85"),
        "gateway  gw\ndecimal  85\nhex      0-0055\ndotted   0.85\n"
    );
}
