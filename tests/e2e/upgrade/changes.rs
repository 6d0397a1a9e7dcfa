//! A store of live changes, as the first release with that format wrote it.

use crate::support::update::{set, text};
use crate::support::{Folder, SOURCE, assert_contains};

#[test]
fn a_store_of_changes_is_served_with_its_history_and_takes_more() {
    let (folder, stored) = (Folder::new(), format!("{SOURCE}/tests/version-1-changes"));
    folder.ok(&format!(
        "mkdir state && cp {stored}/changes.db* state && cp {stored}/forward.zone . && chmod -R u+w ."
    ));
    folder.write("nibbled.toml", "[[zone]]\nname = 'example.net'\nfile = 'forward.zone'\ndnssec = false\n");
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
