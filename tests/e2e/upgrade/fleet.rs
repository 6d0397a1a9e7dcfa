//! A node's archive and the record of a push, as the first release with those formats stored them.

use domain::base::iana::Rtype;

use crate::support::client::{answers, ask, pointer};
use crate::support::{Folder, SOURCE};

#[test]
fn an_archive_is_served_as_it_was() {
    let folder = Folder::new();
    folder.ok(&format!("cp {SOURCE}/tests/version-1-fleet/site.tar ."));
    let node = folder.start("nibbled serve --listen 127.0.0.1:0");
    let names = ["192.0.2.7", "192.0.2.8"]
        .map(|ip| answers(&ask(node.address, &pointer(ip), Rtype::PTR), Rtype::PTR));
    assert_eq!(names, [["mail.acme.example."], ["included.example."]]);
}

#[test]
fn the_record_of_a_push_is_what_a_dry_run_compares_with() {
    let folder = Folder::new();
    folder.ok(&format!("mkdir -p state/pushed && cp {SOURCE}/tests/version-1-fleet/1*.tar state/pushed"));
    let node = "[[node]]\nname = 'ns1'\naddress = '127.0.0.1'\npush_to = 'node'\n";
    folder.write(
        "nibbled.toml",
        &format!("[[zone]]\nname = '192.0.2.0/24'\nfile = 'bare.zone'\ndnssec = false\n{node}"),
    );
    let lines = folder.ok("nibbled push --dry-run");
    assert!(
        lines.starts_with(
            "192.0.2.7 PTR: mail.acme.example. -> none\n192.0.2.8 PTR: included.example. -> none\n"
        ),
        "{lines}"
    );
}
