//! Packing, the check for customer lists that have shrunk, and the interpretation of a node's status.

use std::collections::BTreeMap;

use rstest::rstest;

use super::delivery::{Delivery, fate_of};
use super::push::shrunken_lists;
use crate::dns::Rtype;
use crate::files::archive::{Member, Sender};
use crate::site::status::{InService, Refusal, Status};
use crate::testing::fleet::{CONFIG, KeyHost, NodeFolder};
use crate::testing::{HEAD, Node, at, pointer};

#[test]
fn a_node_gets_what_it_needs_and_no_ksk() {
    let key_host = KeyHost::new(&format!("[server]\ncookie_secret_file = 'keys/cookie.secret'\n{CONFIG}"));
    key_host.folder.write("keys/cookie.secret", "000102030405060708090a0b0c0d0e0f");
    key_host.folder.write("notes.txt", "not a part of the site");
    key_host.export(at(0));
    key_host.folder.write("state/export/stray.secret", "somebody put this here");
    let archive = key_host.archive(1, Sender::Push);
    let (keys, others): (Vec<_>, Vec<_>) =
        archive.members.keys().partition(|name| name.starts_with("keys/K"));
    assert_eq!(others, ["bare.zone", "c.csv", "keys/EXPORTED", "keys/cookie.secret", "nibbled.toml"]);
    let zsks = key_host.zsk_tags.map(|tag| format!("+013+{tag:05}.private"));
    let (reverse, forward) = ("keys/K2.0.192.in-addr.arpa", "keys/Kexample.net");
    let expected = [(reverse, &*zsks[0]), (reverse, "export"), (forward, &zsks[1]), (forward, "export")];
    assert!(keys.into_iter().cloned().eq(expected.map(|(zone, end)| format!("{zone}.{end}"))));
}

#[test]
fn files_outside_the_folder_travel_too_and_the_node_reads_no_other() {
    let outside = tempfile::tempdir().unwrap();
    let (path, name) = (outside.path().display(), outside.path().file_name().unwrap().display());
    std::fs::write(outside.path().join("far.csv"), "address,name\n192.0.2.9,far.example\n").unwrap();
    std::fs::write(outside.path().join("absolute"), "one TXT absolute\n").unwrap();
    std::fs::write(outside.path().join("relative"), "two TXT relative\n").unwrap();
    let config = CONFIG.replace("'example.net'\nfile = 'bare.zone'", "'example.net'\nfile = 'zones/f.zone'");
    let key_host = KeyHost::new(&format!("{config}[[customers]]\nfile = '{path}/far.csv'\n"));
    key_host.folder.write("top.inc", "three TXT top\n");
    let includes = format!("$INCLUDE {path}/absolute\n$INCLUDE ../../{name}/relative\n$INCLUDE top.inc\n");
    key_host.folder.write("zones/f.zone", format!("{HEAD}{includes}"));
    key_host.export(at(0));
    let (archive, own) = (key_host.archive(1, Sender::Push), key_host.folder.load(at(0)).0.unwrap());
    drop(outside);

    let folder = NodeFolder::with(&archive);
    let mut node = Node::new(folder.start(at(0)).site.unwrap());
    assert_eq!(node.site.checksums, own.checksums);
    for name in ["one", "two", "three"] {
        assert_eq!(node.ask(&format!("{name}.example.net"), Rtype::TXT).answer.len(), 1, "{name}");
    }
    assert_eq!(node.ask(&pointer("192.0.2.9"), Rtype::PTR).answer.len(), 1);

    let mut reaching = archive;
    let text = format!("{HEAD}$INCLUDE {}\n", folder.path("site.tar").display());
    reaching.members.insert("zones/f.zone".into(), Member::new(text.into_bytes()));
    assert!(NodeFolder::with(&reaching).start(at(0)).log.contains("it is not in the archive"));
}

#[test]
fn what_is_packed_is_what_was_checked() {
    let key_host = KeyHost::new(CONFIG);
    let record = key_host.record_after(|| key_host.folder.write("c.csv", "half writ"));
    assert!(record.members["c.csv"].bytes().starts_with(b"address,name\n"));
}

#[test]
fn only_the_rows_that_are_served_count() {
    let key_host = KeyHost::new(CONFIG);
    let rows = "192.0.2.1,,a.example\nbad,,b.example\n,192.0.2.64/28,{4}.a.example.net\n,192.0.2.64/28,{4}.b.example.net\n";
    key_host.folder.write("c.csv", format!("address,prefix,name\n{rows}"));
    assert_eq!(key_host.record_after(|| {}).label.rows["c.csv"], 2);
}

#[rstest]
#[case(&[("a", 100)], &[("a", 81)], 0)]
#[case(&[("a", 100)], &[("a", 80)], 1)]
#[case(&[("a", 9)], &[("a", 0)], 0)]
#[case(&[("a", 10)], &[("a", 0)], 1)]
#[case(&[("a", 20)], &[("a", 11)], 0)]
#[case(&[("a", 0)], &[("a", 0)], 0)]
#[case(&[("a", 1000), ("b", 20)], &[("a", 2000), ("b", 5)], 1)]
#[case::renamed(&[("a", 100)], &[("b", 99)], 0)]
#[case::split(&[("a", 100)], &[("b", 50), ("c", 50)], 0)]
#[case::renamed_and_empty(&[("a", 100)], &[("b", 0)], 1)]
#[case::dropped(&[("a", 100)], &[], 1)]
fn a_list_has_shrunk_if_it_lost_a_fifth_and_ten_rows(
    #[case] before: &[(&str, usize)],
    #[case] now: &[(&str, usize)],
    #[case] errors: usize,
) {
    let rows = |lists: &[(&str, usize)]| {
        lists.iter().map(|(name, rows)| ((*name).into(), *rows)).collect::<BTreeMap<_, _>>()
    };
    assert_eq!(shrunken_lists(&rows(before), &rows(now)).len(), errors);
}

/// A node's status: how many archives it has read, the archive in service, and the archive that it refuses. A damaged
/// archive has no ID.
fn status((reads, served, refused): (u64, &str, Option<&str>)) -> Status {
    let refusal = refused
        .map(|id| Refusal { id: Some(id.to_owned()).filter(|id| !id.is_empty()), ..Refusal::default() });
    Status {
        reads,
        archive: Some(InService { id: served.into(), ..InService::default() }),
        refusal,
        ..Status::default()
    }
}

#[rstest]
#[case((1, "old", None), (1, "old", None), "waits")]
#[case((1, "old", None), (2, "new", None), "serves")]
#[case::restarted((1, "old", None), (1, "new", None), "serves")]
#[case((1, "old", None), (2, "old", Some("new")), "refuses")]
#[case((1, "old", None), (2, "old", Some("")), "refuses")]
#[case::an_earlier_refusal((2, "old", Some("")), (2, "old", Some("")), "waits")]
#[case::of_another_file((1, "old", None), (2, "old", Some("other")), "waits")]
#[case::not_read_again_yet((2, "new", Some("")), (2, "new", Some("")), "waits")]
#[case::fixed((2, "new", Some("")), (3, "new", None), "serves")]
fn only_a_new_reading_of_this_archive_ends_the_wait(
    #[case] before: (u64, &str, Option<&str>),
    #[case] now: (u64, &str, Option<&str>),
    #[case] expected: &str,
) {
    let found = match fate_of("new", Some(&status(before)), &status(now)) {
        None => "waits",
        Some(Delivery::Serves(_)) => "serves",
        Some(Delivery::Refused(_)) => "refuses",
        Some(other) => panic!("{other:?}"),
    };
    assert_eq!(found, expected);
}
