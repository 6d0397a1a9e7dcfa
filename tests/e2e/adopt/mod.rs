//! Moving in and out: `adopt`, `diff --server` and `remove`.

mod diff;
mod files;
mod real;
mod remove;

use std::net::SocketAddr;

use crate::support::client::pointer;
use crate::support::{Folder, HEAD, REVERSE};

const V4: &str = "2.0.192.in-addr.arpa";
const ZONES: [&str; 3] = [V4, REVERSE, "example.net"];
const ARGUMENTS: &str = "192.0.2.0/24 2001:db8::/32 example.net --listen 127.0.0.1:0";

/// Writes `ZONE.zone` for each of [`ZONES`]: two pools, with a gap, exceptions and delegations.
fn write_old_zones(folder: &Folder) {
    let (mut v4, mut v6, mut forward) = (HEAD.to_owned(), HEAD.to_owned(), HEAD.to_owned());
    for octet in (10..200).filter(|octet| ![25, 90].contains(octet)) {
        v4 += &format!("{octet} 86400 PTR dsl-192-0-2-{octet}.example.net.\n");
        forward += &format!("dsl-192-0-2-{octet} 86400 A 192.0.2.{octet}\n");
    }
    v4 += "25 PTR mail.acme.example.\n25 PTR www.acme.example.\n208 CNAME 208.208/29\n208/29 NS ns.acme.example.\n";
    for group in 0x100..0x180 {
        v6 +=
            &format!("{}. 300 PTR lease-{group:x}.example.net.\n", pointer(&format!("2001:db8::{group:x}")));
    }
    v6 += "e.f.a.c NS ns.acme.example.\n";
    forward += "@ MX 10 mail\nmail A 192.0.2.1\n*.wild TXT \"a b\"\nsub NS ns.sub\nns.sub A 192.0.2.2\nold DNAME example.org.\n";
    ZONES.iter().zip([v4, v6, forward]).for_each(|(zone, text)| folder.write(&format!("{zone}.zone"), &text));
}

/// A site that serves the old zones as they are, and allows no transfer.
fn static_site(listen: SocketAddr) -> Folder {
    let folder = Folder::new();
    write_old_zones(&folder);
    let tables =
        ZONES.map(|zone| format!("[[zone]]\nname = '{zone}'\nfile = '{zone}.zone'\ndnssec = false\n"));
    folder.write("nibbled.toml", &format!("[server]\nlisten = ['{listen}']\n{}", tables.concat()));
    folder
}
