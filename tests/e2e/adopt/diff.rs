//! `diff --server` against servers that allow no transfer, lose questions or are dead.

use std::net::{SocketAddr, UdpSocket};

use serde_json::{Value, json};

use super::static_site;
use crate::support::client::{PATIENCE, socket};
use crate::support::{Folder, assert_contains, free_address};

fn adopted(old: &Folder) -> String {
    old.ok("nibbled adopt site --file *.arpa.zone example.net.zone");
    "nibbled diff -c site/nibbled.toml --rate 10000 --server".into()
}

/// Passes UDP questions on to `server`, but for those that hold `lost`. It takes no TCP.
fn lossy(server: SocketAddr, lost: &'static [u8]) -> SocketAddr {
    let (front, back) = (UdpSocket::bind(free_address()).unwrap(), socket(server, PATIENCE));
    let address = front.local_addr().unwrap();
    std::thread::spawn(move || {
        let mut buffer = [0; 1500];
        while let Ok((len, client)) = front.recv_from(&mut buffer) {
            if !buffer[..len].windows(lost.len()).any(|part| part == lost) {
                back.send(&buffer[..len]).unwrap();
                let len = back.recv(&mut buffer).unwrap();
                front.send_to(&buffer[..len], client).unwrap();
            }
        }
    });
    address
}

#[test]
fn each_kind_of_difference_is_found_without_a_transfer() {
    let folder = static_site(free_address());
    let (diff, old) = (adopted(&folder), folder.serve());
    let diff = format!("{diff} {}", old.address);
    let same = folder.run(&diff);
    assert_eq!(same.status, Some(0), "{}", same.stdout);
    assert_contains(
        &same.stdout,
        "No transfer of 2.0.192.in-addr.arpa, 8.b.d.0.1.0.0.2.ip6.arpa, example.net: the reply is REFUSED.\n",
    );
    assert_contains(&same.stderr, "asked 500 of ");

    folder.edit_in("site/nibbled.toml", "\"192.0.2.90\"", "\"192.0.2.91\"");
    folder.edit_in("site/nibbled.toml", "ttl = 300", "ttl = 301");
    folder.edit_in("site/zones/example.net.zone", "10 mail", "20 mail");
    folder.append_to("site/zones/8.b.d.0.1.0.0.2.ip6.arpa.zone", "e.f.a.c NS ns2.acme.example.\n");
    folder.ok("nibbled add -c site/nibbled.toml --prefix 198.51.100.0/24");
    let done = folder.run(&diff);
    for line in [
        "100.51.198.in-addr.arpa. zone: not served (it answers REFUSED) -> served",
        "192.0.2.90 PTR: none -> dsl-192-0-2-90.example.net.",
        "192.0.2.91 PTR: dsl-192-0-2-91.example.net. -> none",
        "2001:db8::17f PTR: lease-17f.example.net. (TTL 300) -> lease-17f.example.net. (TTL 301)",
        "2001:db8:cafe::/48 NS: ns.acme.example. -> ns.acme.example., ns2.acme.example.",
        "example.net. MX: 10 mail.example.net. -> 20 mail.example.net.",
        "dsl-192-0-2-91.example.net. A: 192.0.2.91 -> none",
        "The answers differ for 130 addresses, 1 prefix, 3 names and 1 zone.",
    ] {
        assert_contains(&done.stdout, &format!("{line}\n"));
    }
    assert_eq!(done.status, Some(1));
    assert_contains(
        &folder.run(&format!("{diff} --zone 192.0.2.0/24")).stdout,
        "differ for 2 addresses, 0 prefixes, 0 names and 0 zones",
    );
}

#[test]
fn a_question_that_times_out_is_unknown_and_never_equal() {
    let folder = static_site(free_address());
    let (diff, old) = (adopted(&folder), folder.serve());
    let done = folder.run(&format!("{diff} {} --json", lossy(old.address, b"\x0277\x012\x010")));
    let report: Value = serde_json::from_str(&done.stdout).unwrap();
    assert_eq!(
        (done.status, &report["same"], &report["differences"], &report["unknown"]),
        (Some(1), &json!(false), &json!([]), &json!(1))
    );
    assert_eq!(
        report["unanswered"],
        json!([{"kind": "address", "subject": "192.0.2.77", "type": "PTR", "cause": "timed out"}])
    );
    assert_eq!(report["not_transferred"].as_array().unwrap().len(), 3);
}

#[test]
fn a_dead_server_proves_nothing() {
    let folder = static_site(free_address());
    let done = folder.run(&format!("{} {}", adopted(&folder), free_address()));
    assert_eq!(done.status, Some(1));
    assert_contains(&done.stdout, "unknown: connection refused\n");
    assert!(done.stdout.ends_with("so the comparison is not complete.\n"), "{}", done.stdout);
}

#[test]
fn a_zone_that_the_site_has_no_copy_of_is_unknown() {
    let folder = static_site(free_address());
    let (diff, old) = (adopted(&folder), folder.serve());
    let table =
        format!("[[zone]]\nname = 'example.org'\nfile = 'copy.zone'\nprimaries = ['{}']\n", old.address);
    folder.append_to("site/nibbled.toml", &table);
    let done = folder.run(&format!("{diff} {}", old.address));
    assert_eq!(done.status, Some(1));
    assert_contains(&done.stdout, "example.org. zone: unknown: the site has no copy of it\n");
}

#[test]
fn a_long_comparison_says_so_at_its_start() {
    let folder = static_site(free_address());
    let diff = adopted(&folder).replace("10000", "100");
    folder.ok("nibbled add -c site/nibbled.toml --prefix 198.18.0.0/16");
    let done = folder.run(&format!("{diff} {} --zone 198.18.0.0/16", free_address()));
    assert_contains(&done.stderr, "questions take about 11 minutes at this rate");
}
