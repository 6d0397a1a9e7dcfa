//! The zone file and the changes together.

use rstest::rstest;

use super::Rig;
use crate::dns::Time;
use crate::testing::HEAD;

#[rstest]
#[case::edited("www TXT old", "del www; add www TXT changed", "www TXT edited", "\"edited\"")]
#[case::removed("www TXT old", "add www TXT changed", "", "")]
#[case::added("", "add www TXT changed", "www TXT edited", "\"edited\"")]
#[case::edited_after_a_deletion("www TXT old", "del www", "www TXT edited", "\"edited\"")]
#[case::an_alias_in_its_place("", "add www TXT changed", "www CNAME a.example.", "a.example.")]
#[case::data_in_place_of_an_alias("", "add www CNAME a.example.", "www TXT edited", "\"edited\"")]
#[case::another_type("", "add www TXT changed", "www A 192.0.2.1", "\"changed\"")]
#[case::moved_and_commented("www TXT old", "del www", "a TXT a\nWWW TXT \"old\" ; note", "")]
#[case::a_new_default_ttl("www TXT old", "del www", "$TTL 5\nwww TXT old", "")]
fn the_last_writer_of_an_rrset_wins(
    #[case] file: &str,
    #[case] change: &str,
    #[case] edited: &str,
    #[case] answer: &str,
    #[values(true, false)] is_running: bool,
) {
    let mut rig = Rig::new(file);
    rig.change(change);
    rig.change("add other TXT stays");
    if is_running {
        rig.reload(edited);
    } else {
        rig.folder.write("forward", format!("{HEAD}{edited}"));
        rig = Rig::start(rig.stop());
    }
    assert_eq!([rig.answer("www TXT"), rig.answer("other TXT")], [answer, "\"stays\""]);
    assert_eq!(rig.serial(), 4);
}

#[test]
fn undoing_an_edit_does_not_bring_back_the_change_that_it_overrode() {
    let rig = Rig::new("www TXT old");
    rig.change("del www; add www TXT changed");
    rig.reload("www TXT edited");
    rig.reload("www TXT old");
    assert_eq!(rig.answer("www TXT"), "\"old\"");
}

#[test]
fn the_serial_rises_only_with_the_records_and_never_falls_below_the_file_s() {
    let (rig, mut serials) = (Rig::new(""), Vec::new());
    for text in ["add a TXT a", "add a TXT a", "del b", "del a"] {
        rig.change(text);
        serials.push(rig.serial());
    }
    rig.reload("; a comment");
    serials.push(rig.serial());
    for serial in ["2026010100", "5"] {
        rig.folder.write("forward", HEAD.replace(" 1 7200", &format!(" {serial} 7200")));
        rig.writer.lock().adopt(rig.folder.reload(&rig.site(), Time::now()).0);
        serials.push(rig.serial());
    }
    serials.push(Rig::start(rig.stop()).serial());
    assert_eq!(serials, [2, 2, 2, 3, 3, 2_026_010_100, 2_026_010_101, 2_026_010_101]);
}

#[rstest]
fn a_change_during_a_reload_is_not_lost(#[values("", "new TXT edited")] edited: &str) {
    let rig = Rig::new("");
    rig.folder.write("forward", format!("{HEAD}{edited}"));
    let loaded = rig.folder.reload(&rig.site(), Time::now()).0;
    rig.change("add www TXT meanwhile");
    rig.writer.lock().adopt(loaded);
    assert_eq!(rig.answer("www TXT"), "\"meanwhile\"");
}

#[test]
fn a_zone_whose_file_is_broken_keeps_its_changes_and_takes_more() {
    let rig = Rig::new("www TXT old");
    rig.change("del www");
    rig.reload("www TXT edited\nbroken A x");
    rig.change("add a TXT a");
    assert_eq!([rig.answer("www TXT"), rig.answer("a TXT")], ["", "\"a\""]);
}
