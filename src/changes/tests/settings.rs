use rstest::rstest;

use crate::testing::{Folder, assert_contains, at};

const ZONE: &str = "[[zone]]\nname = 'example.net'\nfile = 'bare.zone'\ndnssec = false\n[[tsig]]\nname = 'k'\nsecret_file = 'secret'\n";
const NODES: &str = "[[node]]\nname = 'a'\naddress = '127.0.0.1'\npush_to = 'a'\n[[node]]\nname = 'b'\naddress = '127.0.0.2'\npush_to = 'b'\n";

#[rstest]
#[case("[[client]]\nname = 'a'\nallow = ['.']", ":8: [[client]] needs the key `tsig` or `token_file`")]
#[case("[[client]]\nname = 'a'\ntsig = 'k'", ":8: [[client]] needs the key `allow`")]
#[case("[[client]]\nname = 'a'\ntsig = 'x'\nallow = ['.']", ":10: tsig: no [[tsig]] is named x.")]
#[case("[[client]]\nname = 'a'\ntsig = 'k'\nallow = []", ":11: allow: the list is empty")]
#[case(
    "[[client]]\nname = 'a'\ntsig = 'k'\nallow = ['192.0.2']",
    ":11: allow: \"192.0.2\" is not an address"
)]
#[case(
    "[[client]]\nname = 'a'\ntsig = 'k'\nallow = ['192.0.2.1/24']",
    ":11: allow: 192.0.2.1/24 has bits set"
)]
#[case(
    "[[client]]\nname = 'a'\ntsig = 'k'\nallow = ['*.example.net']",
    ":11: allow: \"*.example.net\" has a `*`"
)]
#[case("[[client]]\nname = 'a'\ntoken_file = 'gone'\nallow = ['.']", ":10: cannot read gone")]
#[case(
    "[[client]]\nname = 'a'\ntsig = 'k'\nallow = '.'\n[[client]]\nname = 'A'\ntoken_file = 'secret'\nallow = '.'",
    ":13: the client a is also"
)]
#[case(
    "[[client]]\nname = 'a'\ntsig = 'k'\nallow = '.'\n[[client]]\nname = 'b'\ntsig = 'k'\nallow = '.'",
    ":14: tsig: the client at"
)]
#[case("[changes]\nnode = 'c'\nNODES", ":9: node: no [[node]] is named c")]
#[case("[changes]\nNODES", ":8: one node must be the leader")]
#[case("[changes]\nkeep_history = 5", ":9: keep_history: must be at least 1h")]
#[case("[changes]\n[[tsig]]\nname = 'nodes.nibbled'\nsecret_file = 'secret'", ":10: this name is reserved")]
fn a_wrong_setting_is_named_with_its_line(#[case] tables: &str, #[case] error: &str) {
    let folder = Folder::new(&format!("{ZONE}{}", tables.replace("NODES", NODES)), &[("secret", "c2VjcmV0")]);
    assert_contains(&folder.errors(), &format!("nibbled.toml{error}"));
}

#[rstest]
fn a_store_that_the_configuration_has_ceased_to_use_is_named(
    #[values("", "[changes]\nstore = 'other.db'")] tables: &str,
) {
    let folder =
        Folder::new(&format!("{ZONE}{tables}"), &[("secret", "c2VjcmV0"), ("state/changes.db", "x")]);
    assert_contains(
        &folder.load(at(0)).1,
        "state/changes.db: warning: the live changes in this file are not served",
    );
}
