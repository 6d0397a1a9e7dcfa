//! The commands that make clients, and those that see the changes.

use domain::base::iana::Rtype;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::update::set;
use crate::support::{Folder, assert_contains};

/// The text without its times, which all have this length.
fn timeless(text: &str) -> String {
    let is_time = |word: &str| word.trim_end_matches([',', ';']).len() == 20 && word.as_bytes()[10] == b'T';
    let line = |line: &str| {
        line.split(' ').map(|word| if is_time(word) { "TIME" } else { word }).collect::<Vec<_>>().join(" ")
    };
    text.lines().map(|own| line(own) + "\n").collect()
}

#[test]
#[ignore = "needs nsupdate"]
fn client_add_makes_a_key_that_works_only_inside_its_allow() {
    let folder = Folder::isp("");
    let (mut server, before) = (folder.serve(), folder.read("nibbled.toml"));
    folder.ok(
        "nibbled client add Acme --allow 2001:db8:ac3e::/48 acme.example.net > acme.key && nibbled check",
    );
    assert!(folder.read("nibbled.toml").starts_with(&before));
    assert_eq!(folder.ok("stat -c %a keys/acme.secret keys/acme.token"), "600\n600\n");
    server.signal(Signal::SIGHUP);
    server.wait_for("reloaded");
    let send = |name: &str| {
        let lines = format!(
            "server 127.0.0.1 {}\nzone example.net\nadd {name}.example.net 60 TXT a\nsend\n",
            server.address.port()
        );
        folder.write("update", &lines);
        folder.run("nsupdate -k acme.key update").stderr
    };
    assert_eq!([send("www.acme"), send("www")], ["", "update failed: REFUSED\n"]);

    let files = "cat nibbled.toml; ls keys";
    let before = folder.ok(&format!("echo mine > keys/other.token; {files}"));
    assert_contains(
        &folder.fails("nibbled client add acme --allow example.net"),
        "there is a client acme already",
    );
    assert_contains(&folder.fails("nibbled client add other --allow example.net"), "keys/other.token");
    assert_eq!(folder.run("nibbled client add ../x --allow example.net").status, Some(2));
    assert_eq!(folder.ok(files), before);
}

#[test]
#[ignore = "needs nsupdate"]
fn lookup_history_check_and_diff_see_the_changes() {
    let folder = Folder::with_client("");
    folder.ok("mkdir old && cp *.zone nibbled.toml old");
    let mut server = folder.serve();
    let change = |lines: &str| assert_eq!(folder.nsupdate(server.address, "", lines).status, Some(0));
    change("del 7.2.0.192.in-addr.arpa\nadd 7.2.0.192.in-addr.arpa 60 PTR mail.example.net.");
    change("add mail.example.net 60 A 192.0.2.7");
    set(server.address, "note", "a\x1b[2J");
    assert_contains(
        &timeless(&folder.ok("nibbled lookup 192.0.2.7")),
        "; from the change by dhcp at TIME which overrides v4.zone:4\n",
    );
    assert_contains(&folder.ok("nibbled check"), "12 static records");
    assert_contains(
        &folder.run("nibbled diff old").stdout,
        "192.0.2.7 PTR: seven.example. (TTL 3600) -> mail.example.net. (TTL 60)\n",
    );
    change("del 7.2.0.192.in-addr.arpa");
    assert_contains(
        &timeless(&folder.ok("nibbled lookup 192.0.2.7")),
        "; the change by dhcp at TIME deleted the PTR record of v4.zone:4\n",
    );
    folder.write("v4.zone", &folder.read("v4.zone").replace("seven", "edited"));
    server.signal(Signal::SIGHUP);
    server.wait_for("reloaded");
    server.stop(Signal::SIGTERM);

    let history = "\
TIME an edit of the zone file
  + 7.2.0.192.in-addr.arpa. 3600 IN PTR edited.example.
TIME dhcp
  - 7.2.0.192.in-addr.arpa. 60 IN PTR mail.example.net.
TIME dhcp
  + mail.example.net. 60 IN A 192.0.2.7
TIME dhcp
  - 7.2.0.192.in-addr.arpa. 3600 IN PTR seven.example.
  + 7.2.0.192.in-addr.arpa. 60 IN PTR mail.example.net.
";
    assert_eq!(timeless(&folder.ok("nibbled history 192.0.2.0/29")), history);
    assert_eq!(
        [folder.ok("nibbled history 192.0.2.8"), folder.ok("nibbled history --client other")],
        ["", ""]
    );
    assert_contains(&folder.ok("nibbled history note.example.net"), "\"a\\027[2J\"");
    let line: Value =
        serde_json::from_str(&folder.ok("nibbled history --client dhcp --limit 1 --json")).unwrap();
    let before = json!({"ttl": 60, "values": ["mail.example.net."]});
    assert_eq!(
        line["rrsets"],
        json!([{"name": "7.2.0.192.in-addr.arpa.", "type": "PTR", "before": before, "after": null}])
    );
    // A stopped server leaves its store in one file, and reading it makes no other.
    assert_eq!(folder.ok("ls state"), "changes.db\nchanges.db.lock\nchanges.db.zones\n");
}

#[test]
fn remove_warns_of_live_changes_until_the_prefix_is_emptied() {
    let folder = Folder::with_client("");
    let server = folder.serve();
    let warns = || {
        let done = folder.run("nibbled remove --prefix 192.0.2.0/24 --dry-run");
        assert_eq!(done.status, Some(0), "{}", done.stderr);
        done.stderr.contains("2.0.192.in-addr.arpa. has live changes")
    };
    assert!(!warns());
    folder.ok("nibbled set 192.0.2.9 shop.example.net");
    assert!(warns());
    folder.ok("nibbled unset 192.0.2.0/24");
    assert_eq!((warns(), server.data("shop.example.net", Rtype::A)), (false, String::new()));

    folder.ok("nibbled set 2001:db8::9 shop.example.net && nibbled remove --prefix 192.0.2.0/24");
    assert_eq!(folder.run("nibbled check").stderr, "");
    folder.ok("nibbled remove --prefix 2001:db8::/32");
    assert_contains(
        &folder.run("nibbled check").stderr,
        "ip6.arpa. are not served, since that zone has been removed",
    );
}
