//! `set`, `delegate` and `unset`, and the demo's lines.

use domain::base::iana::Rtype;
use serde_json::Value;

use crate::support::{Folder, assert_contains};

#[test]
fn the_commands_change_a_server_that_has_no_http() {
    let folder = Folder::with_client("");
    assert_contains(
        &folder.fails("nibbled set 192.0.2.25 mail.example.net"),
        "no server on this host uses this change store",
    );
    let server = folder.serve();
    let said = folder.ok("nibbled set 192.0.2.25 mail.example.net --ttl 10m --comment 'ticket 7'");
    assert_eq!(said, "192.0.2.25 has the name mail.example.net; it is forward-confirmed\n");
    assert_eq!(
        (server.pointer(25), server.data("mail.example.net", Rtype::A)),
        ("mail.example.net.".into(), "192.0.2.25".into())
    );
    assert_eq!(
        folder.fails("nibbled set 192.0.2.26 mail.example.net"),
        "nibbled: mail.example.net. already has another address\n"
    );
    let history = folder.ok("nibbled history 192.0.2.25");
    ["Z shell:", "600 IN PTR mail.example.net.", "PTR comment: ticket 7"]
        .iter()
        .for_each(|part| assert_contains(&history, part));

    let said = folder.ok(&format!(
        "cd / && nibbled -c {} delegate 192.0.2.128/29 a.example b.example --ds '1 13 2 {}'",
        folder.path("nibbled.toml").display(),
        "AB".repeat(32)
    ));
    assert_eq!(
        said,
        "192.0.2.128/29 is delegated as the zone 128-135.2.0.192.in-addr.arpa. to a.example. b.example., with a DS\n"
    );
    assert_eq!(
        folder.ok("nibbled unset 192.0.2.128/29"),
        "192.0.2.128/29 has no name or delegation of its own\n"
    );
    let state: Value = serde_json::from_str(&folder.ok("nibbled unset 192.0.2.25 --json")).unwrap();
    assert_eq!((&state["source"], server.pointer(25)), (&"pool".into(), "ip-192-0-2-25.example.net.".into()));
}

#[test]
fn unset_says_when_a_customer_list_still_gives_records() {
    let folder = Folder::with_customers(
        "address,prefix,name,ns\n192.0.2.25,,a.example,\n,192.0.2.128/29,,ns.a.example\n",
    );
    folder.add_client();
    let _server = folder.serve();
    for (subject, is_listed) in [("192.0.2.25", true), ("192.0.2.128/29", true), ("192.0.2.64/29", false)] {
        let done = folder.run(&format!("nibbled unset {subject}"));
        assert_eq!((done.status, done.stderr.contains("delete them from the list")), (Some(0), is_listed));
    }
}

#[test]
fn a_reload_that_adds_changes_makes_the_commands_work() {
    let folder = Folder::isp("");
    let mut server = folder.serve();
    assert_contains(&folder.fails("nibbled unset 2001:db8::1"), "the site does not accept live changes");
    folder.append("[changes]\n");
    server.reload();
    folder.ok("nibbled set 2001:db8::1 one.example.net");
    assert_eq!(server.data("one.example.net", Rtype::AAAA), "2001:db8::1");
}

#[test]
#[ignore = "needs root or sudo"]
fn another_user_of_the_host_is_refused() {
    let folder = Folder::with_client("");
    let server = folder.serve();
    folder.ok("cp $(command -v nibbled) . && chmod a+rx . state && chmod a+r nibbled.toml");
    let sudo = if nix::unistd::geteuid().is_root() { "" } else { "sudo" };
    let refusal = folder.fails(&format!(
        "{sudo} setpriv --reuid nobody --regid nogroup --clear-groups ./nibbled set 192.0.2.7 taken.example"
    ));
    assert_contains(&refusal, "only root and the server's own user");
    assert_eq!(server.pointer(7), "seven.example.");
}

#[test]
#[ignore = "needs curl and nsupdate"]
fn the_demo_s_lines_change_its_answers() {
    let folder = Folder::new();
    let mut demo = folder.start("env TMPDIR=. nibbled demo --listen 127.0.0.1:0 --http 127.0.0.1:0");
    let guide = demo.wait_for("-x 2001:db8::3");
    assert_contains(&guide, &format!("on the page http://{}/ with the token", demo.api_address()));
    for start in ["  curl", "  nsupdate"] {
        folder.ok(guide.lines().find(|line| line.starts_with(start)).unwrap());
    }
    assert_eq!(demo.data("office.example.net", Rtype::AAAA), "2001:db8::2");
    assert_eq!(folder.ok(&format!("dig {} +short -x 2001:db8::3", demo.at())), "lab.example.net.\n");
}
