//! A store of live changes, as the first release with that format wrote it.

use domain::base::iana::Rtype;
use serde_json::json;

use crate::support::api::{CLIENTS, ZONES};
use crate::support::update::{set, text};
use crate::support::{Folder, SOURCE, assert_contains};

fn stored(version: u8) -> Folder {
    let (folder, stored) = (Folder::new(), format!("{SOURCE}/tests/version-{version}-changes"));
    folder.ok(&format!(
        "mkdir state && cp {stored}/changes.db* state && cp {stored}/forward.zone . && chmod -R u+w ."
    ));
    folder.write("nibbled.toml", "[[zone]]\nname = 'example.net'\nfile = 'forward.zone'\ndnssec = false\n");
    folder
}

#[test]
fn a_store_of_changes_is_served_with_its_history_and_takes_more() {
    let folder = stored(1);
    folder.add_client();
    let history = folder.ok("nibbled history");
    assert_contains(&history, "Z an edit of the zone file\n  - edited.example.net. 60 IN TXT \"change\"\n");
    assert_contains(
        &history,
        "Z dhcp\n  - replaced.example.net. 3600 IN TXT \"file\"\n  + replaced.example.net. 60 IN TXT \"change\"\n",
    );
    assert_contains(&folder.ok("nibbled lookup example.net SOA"), " admin.example. 6 7200 ");
    let server = folder.start("nibbled serve --listen 127.0.0.1:0");
    set(server.address, "new", "now");
    let labels = ["added", "replaced", "deleted", "edited", "new"];
    assert_eq!(labels.map(|label| text(server.address, label)), ["change", "change", "", "edit", "now"]);
    assert_contains(&folder.ok("nibbled lookup example.net SOA"), " admin.example. 7 7200 ");
}

#[test]
fn a_store_with_comments_and_disabled_records_keeps_them() {
    let folder = stored(2);
    folder.append(&format!("[changes]\nhttp = '127.0.0.1:0'\n{CLIENTS}"));
    folder.write_tokens();
    let server = folder.start("nibbled serve --listen 127.0.0.1:0");
    let rrset = server.api("help").get(&format!("{ZONES}/www.example.net"))["rrsets"][0].take();
    assert_eq!(
        rrset["records"],
        json!([{"content": "192.0.2.1", "disabled": false}, {"content": "192.0.2.2", "disabled": true}])
    );
    let comments = json!([{"content": "first", "account": "ops", "modified_at": 1_700_000_000}, {"content": "second", "account": "", "modified_at": 1_700_000_001}]);
    assert_eq!(
        (&rrset["comments"], server.data("www.example.net", Rtype::A)),
        (&comments, "192.0.2.1".into())
    );
}
