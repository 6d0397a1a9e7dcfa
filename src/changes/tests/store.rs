//! The change store when it is lost, damaged, unwritable or overloaded.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use rstest::rstest;

use super::Rig;
use crate::changes::database::{Database, beside};
use crate::changes::request::Kind;
use crate::changes::slots::{Limits, Slots};
use crate::dns::message::Rcode;
use crate::dns::time::DAY;
use crate::dns::{Rtype, Time};
use crate::site::change_position::State;
use crate::testing::{Node, pointer};

fn run_sql(store: &Path, sql: &str) {
    rusqlite::Connection::open(store).unwrap().execute_batch(sql).unwrap();
}

fn state(rig: &Rig) -> State {
    rig.site().progress.unwrap().state
}

#[rstest]
#[case::missing(|store: &Path| fs::remove_file(store).unwrap())]
#[case::empty(|store: &Path| fs::write(store, "").unwrap())]
#[case::junk(|store: &Path| fs::write(store, [7; 9000]).unwrap())]
#[case::cut_short(|store: &Path| fs::write(store, &fs::read(store).unwrap()[..8192]).unwrap())]
#[case::a_row_is_gone(|store: &Path| run_sql(store, "DELETE FROM changes"))]
#[case::a_table_is_gone(|store: &Path| run_sql(store, "DROP TABLE zones"))]
#[case::a_later_format(|store: &Path| run_sql(store, "PRAGMA user_version = 3"))]
#[case::one_letter_differs(|store: &Path| {
    fs::write(store, fs::read(store).unwrap().iter().map(|own| if *own == b'Q' { b'R' } else { *own }).collect::<Vec<_>>()).unwrap()
})]
fn a_lost_store_is_never_taken_for_an_empty_one(#[case] harm: fn(&Path)) {
    let rig = Rig::new("");
    rig.change("add www TXT Q");
    let (store, folder) = (rig.store(), rig.stop());
    let backup = fs::read(&store).unwrap();
    harm(&store);
    let (harmed, rig) = (fs::read(&store).ok(), Rig::start(folder));
    let rcodes = ["www.example.net", &pointer("192.0.2.7")]
        .map(|name| Node::new(rig.site()).ask(name, Rtype::TXT).rcode());
    assert_eq!((state(&rig), rcodes), (State::Lost, [Rcode::SERVFAIL, Rcode::NOERROR]));
    assert_eq!(
        ["add a TXT a", "add 7 PTR a."].map(|text| rig.send_as("all", text)),
        [Err(Kind::Unavailable); 2]
    );
    assert_eq!(fs::read(&store).ok(), harmed);
    fs::write(&store, backup).unwrap();
    rig.reload("");
    assert_eq!((state(&rig), rig.answer("www TXT").as_str()), (State::Leader, "\"Q\""));
}

#[rstest]
#[case::the_store(|store: &Path| fs::remove_file(store).unwrap())]
#[case::its_log(|store: &Path| fs::remove_file(beside(store, "-wal")).unwrap())]
#[case::its_folder(|store: &Path| fs::remove_dir_all(store.parent().unwrap()).unwrap())]
fn what_is_removed_under_a_running_server_is_written_again(#[case] remove: fn(&Path)) {
    let rig = Rig::new("");
    rig.change("add a TXT before");
    remove(&rig.store());
    rig.change("add b TXT meanwhile");
    rig.writer.lock().maintain(Time::now());
    assert_eq!(Database::read(&rig.store()).unwrap().records_of("all"), Ok(2));
    rig.change("add a TXT later");
    assert_eq!(Rig::start(rig.stop()).answer("a TXT"), "\"later\", \"before\"");
}

#[test]
fn a_store_that_is_replaced_under_a_running_server_is_served_and_the_old_one_kept() {
    let (rig, other) = (Rig::new(""), Rig::new(""));
    rig.change("add a TXT own");
    other.change("add a TXT restored");
    let (restored, _folder) = (other.store(), other.stop());
    fs::rename(restored, rig.store()).unwrap();
    rig.writer.lock().maintain(Time::now());
    assert_eq!(rig.answer("a TXT"), "\"restored\"");
    let files = fs::read_dir(rig.store().parent().unwrap()).unwrap().map(|entry| entry.unwrap().path());
    let kept: Vec<_> = files.filter(|path| path.to_string_lossy().contains("rescued")).collect();
    assert_eq!(Database::read(&kept[0]).unwrap().records_of("all"), Ok(1));
}

#[test]
fn a_second_server_serves_the_store_and_writes_it_only_once_the_first_has_gone() {
    let first = Rig::new("");
    first.change("add a TXT one");
    let Rig { writer, folder, .. } = first;
    let second = Rig::start(folder);
    assert_eq!((state(&second), second.answer("a TXT").as_str()), (State::Unwritable, "\"one\""));
    assert_eq!(second.send_as("all", "add a TXT two"), Err(Kind::Unavailable));
    drop(writer);
    second.change("add a TXT two");
    assert_eq!(second.answer("a TXT"), "\"one\", \"two\"");
}

#[test]
fn old_history_goes_and_the_changes_stay() {
    let rig = Rig::new("");
    (0..10).for_each(|number| rig.change(&format!("add n{number} TXT a")));
    let entries = || {
        let mut count = 0;
        let counted = Database::read(&rig.store()).unwrap().each_entry_backwards(u64::MAX, |_| {
            count += 1;
            ControlFlow::Continue(())
        });
        counted.map(|()| count).unwrap()
    };
    rig.writer.lock().maintain(Time::now() + 89 * DAY);
    assert_eq!(entries(), 11);
    rig.writer.lock().database().unwrap().prune(Time::EPOCH, 500).unwrap();
    assert!((2..8).contains(&entries()));
    rig.writer.lock().maintain(Time::now() + 91 * DAY);
    assert_eq!(entries(), 1);
    rig.change("add last TXT a");
    let rig = Rig::start(rig.stop());
    assert_eq!((rig.answer("n0 TXT").as_str(), rig.serial()), ("\"a\"", 12));
}

#[test]
fn one_client_cannot_take_every_slot() {
    let (slots, limits) = (Slots::default(), Limits { all: 3, each: 2 });
    let mut taken = ["a", "a", "a", "b", "c"].map(|client| slots.take(client, limits));
    assert_eq!(taken.each_ref().map(Option::is_some), [true, true, false, true, false]);
    taken[0] = None;
    assert!(slots.take("c", limits).is_some());
}
