//! The format, and all that a reader must refuse.

use std::path::Path;

use proptest::prelude::*;
use rstest::rstest;
use tar::{Builder, EntryType, Header};

use super::*;
use crate::files::source::member_name;
use crate::testing::seeded;

/// `printf 'hello\n' | sha256sum`
const HELLO: &str = "5891b5b522d5df086d0ff0b110fbd9d21bb4fc7163af34d08286a2e846f6be03";

fn manifest(format: u32) -> String {
    format!(
        r#"{{"format": {format}, "node": "ns1", "sender": "timer", "pushed": 7, "edition": "e", "folder": "/etc/nibbled",
            "rows": {{"c.csv": 3}}, "later": true, "files": {{"a/b": "{HELLO}"}}}}"#
    )
}

/// A tar file as any tool might write it, with no check on the names.
fn tar_of(entries: &[(EntryType, &str, &str)]) -> Vec<u8> {
    let mut tar = Builder::new(Vec::new());
    for (kind, name, text) in entries {
        let mut header = Header::new_ustar();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_entry_type(*kind);
        header.set_size(text.len() as u64);
        header.set_cksum();
        tar.append(&header, text.as_bytes()).unwrap();
    }
    tar.into_inner().unwrap()
}

fn read(bytes: &[u8]) -> Result<Archive, String> {
    Archive::read(bytes, bytes.len() as u64).map_err(|flaw| flaw.to_string())
}

fn sample() -> (Archive, Vec<u8>) {
    let long = format!("zones/{}/\u{e9} x.zone", "long".repeat(70));
    let files = [("nibbled.toml", "a".repeat(700)), ("empty", String::new()), (&long, "b".repeat(512))];
    let members = files.map(|(name, text)| (name.to_owned(), Member::new(text.into_bytes()))).into();
    let archive =
        Archive { label: Label { node: Some("ns1".into()), pushed: 9, ..Label::default() }, members };
    let mut bytes = Vec::new();
    archive.write(&mut bytes).unwrap();
    (archive, bytes)
}

#[test]
fn what_is_written_reads_back() {
    let (archive, bytes) = sample();
    assert!(read(&bytes).unwrap() == archive);
    assert!(bytes.len() as u64 <= archive.size());
}

#[test]
fn version_1_opens_however_it_was_packed_again() {
    let (regular, manifest) = (EntryType::Regular, manifest(1));
    let mut bytes = tar_of(&[
        (EntryType::Directory, "./", ""),
        (EntryType::Directory, "./a/", ""),
        (regular, "./a/b", "hello\n"),
        (regular, "./MANIFEST.json", &manifest),
    ]);
    bytes.resize(10_240, 0);
    let Archive { label, members } = read(&bytes).unwrap();
    assert_eq!((label.node.as_deref(), label.sender, label.pushed), (Some("ns1"), Sender::Timer, 7));
    assert_eq!((label.rows["c.csv"], members.len(), members["a/b"].bytes()), (3, 1, &b"hello\n"[..]));
}

#[rstest]
#[case(EntryType::Symlink, "link", "\"link\" is a link or a special file")]
#[case(EntryType::Link, "hard", "\"hard\" is a link or a special file")]
#[case(EntryType::Fifo, "pipe", "\"pipe\" is a link or a special file")]
#[case(EntryType::Char, "device", "\"device\" is a link or a special file")]
#[case(EntryType::Regular, "../up", "the path \"../up\" leads outside")]
#[case(EntryType::Regular, "a/../../up", "leads outside")]
#[case(EntryType::Regular, "/etc/passwd", "the path \"/etc/passwd\" leads outside")]
#[case(EntryType::Directory, "../up/", "leads outside")]
#[case(EntryType::Regular, "a//c", "is not the name of a file")]
#[case(EntryType::Regular, "a/b", "\"a/b\" is in it twice")]
#[case(EntryType::Regular, "extra\x1b[2J", "\"extra\\u{1b}[2J\" does not match the manifest")]
fn one_bad_member_spoils_the_archive(#[case] kind: EntryType, #[case] name: &str, #[case] cause: &str) {
    let (regular, manifest) = (EntryType::Regular, manifest(1));
    let bytes =
        tar_of(&[(regular, "MANIFEST.json", &manifest), (regular, "a/b", "hello\n"), (kind, name, "")]);
    let flaw = read(&bytes).err().unwrap();
    assert!(flaw.contains(cause), "{flaw}");
}

#[rstest]
#[case(Some(manifest(1)), Some("hullo\n"), "\"a/b\" does not match the manifest")]
#[case(Some(manifest(1)), None, "\"a/b\" is missing")]
#[case(Some(manifest(2)), Some("hello\n"), "its format, 2, is not known")]
#[case(Some("{".into()), Some("hello\n"), "MANIFEST.json: EOF")]
#[case(None, Some("hello\n"), "it has no MANIFEST.json")]
fn the_members_must_be_those_of_the_manifest(
    #[case] manifest: Option<String>,
    #[case] text: Option<&str>,
    #[case] cause: &str,
) {
    let files = [("MANIFEST.json", manifest.as_deref()), ("a/b", text)];
    let entries: Vec<_> =
        files.iter().filter_map(|(name, text)| Some((EntryType::Regular, *name, (*text)?))).collect();
    let flaw = read(&tar_of(&entries)).err().unwrap();
    assert!(flaw.contains(cause), "{flaw}");
}

#[test]
fn a_file_that_is_cut_anywhere_is_cut_short() {
    let (_, bytes) = sample();
    for len in 0..bytes.len() {
        assert_eq!(read(&bytes[..len]).err().as_deref(), Some("it is cut short"), "at {len}");
    }
}

#[test]
fn a_second_archive_behind_the_first_is_refused() {
    assert_eq!(read(&sample().1.repeat(2)).err().unwrap(), "it is damaged: there is data after its end");
}

#[rstest]
#[case(1 << 30, "it is cut short")]
#[case(1 << 40, "it is too large; the limits are 2 GiB and 500000 files")]
fn a_header_that_claims_much_allocates_nothing(#[case] size: u64, #[case] cause: &str) {
    let mut header = Header::new_gnu();
    header.set_path("big").unwrap();
    header.set_size(size);
    header.set_cksum();
    let mut flaw = None;
    let used =
        allocation_counter::measure(|| flaw = read(&[header.as_bytes(), &[0; 1024][..]].concat()).err());
    assert_eq!((flaw.as_deref(), used.bytes_max < 1 << 20), (Some(cause), true));
}

#[test]
fn a_file_over_the_limit_is_not_read() {
    let flaw = Archive::read(std::io::repeat(1), MAX_SIZE + 1).err().unwrap();
    assert_eq!(flaw.summary(), "it is too large");
}

#[rstest]
#[case("site/zones/a.zone", "site", "zones/a.zone")]
#[case("./zones/./a.zone", "", "zones/a.zone")]
#[case("/srv/site/zones/a.zone", "site", "zones/a.zone")]
#[case("/srv/site/zones/a.zone", "/etc/nibbled/site.tar", "zones/a.zone")]
#[case("site/../ipam/c.csv", "site", "@up/ipam/c.csv")]
#[case("/srv/ipam/c.csv", "", "@root/srv/ipam/c.csv")]
#[case("/srv/site/zones/../../x", "/srv/site", "zones/@up/@up/x")]
fn every_path_has_a_name_inside(#[case] path: &str, #[case] folder: &str, #[case] name: &str) {
    assert_eq!(member_name(path.as_ref(), folder.as_ref(), Path::new("/srv/site")).unwrap(), name);
    assert!(Archive::takes_name(name));
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn no_change_to_the_octets_changes_a_member(changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let (archive, mut bytes) = sample();
        changes.iter().for_each(|(at, octet)| *at.get_mut(&mut bytes) = *octet);
        crate::testing::fuzz::archive(&bytes);
        prop_assert!(read(&bytes).is_err() || read(&bytes).unwrap().members == archive.members);
    }
}
