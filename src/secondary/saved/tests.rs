use std::fs;
use std::sync::Arc;

use rstest::rstest;

use super::Saved;
use crate::dns::message::{CLASS_IN, Record};
use crate::dns::rrset::Line;
use crate::dns::{Rtype, Time};
use crate::files::Problems;
use crate::site::Zone;
use crate::testing::{Folder, HEAD, assert_contains, at, name};
use crate::zone::builder::Builder;
use crate::zone::journal::{self, Changes};
use crate::zone::store::Store;
use crate::zone::validate::Provenance;
use crate::zonefile::copy::digest_of;

/// A zone of 1,000 records, and more as they are added.
struct Copy {
    folder: Folder,
    saved: Saved,
    store: Arc<Store>,
}

impl Copy {
    fn new() -> Self {
        let records: String = (0..998).map(|n| format!("h{n}.e. 60 IN TXT \"text\"\n")).collect();
        let config = "[[zone]]\nname = 'e'\nfile = 'copy'\nprimaries = '127.0.0.1'\ndnssec = false";
        Self::open(Folder::new(config, &[("copy", &format!("{HEAD}{records}"))]))
    }

    fn open(folder: Folder) -> Self {
        let zone = load(&folder).0;
        Self {
            saved: Saved::new(zone.config.upstream().unwrap(), zone.loaded_from),
            store: zone.store.clone(),
            folder,
        }
    }

    fn add(&mut self, text_len: u8) {
        let (owner, data) =
            (name(&format!("new{}.e", self.store.record_count)), vec![text_len; usize::from(text_len) + 1]);
        let (mut problems, mut changes) = (Problems::default(), Changes::default());
        let mut builder = Builder::changing(&self.store, Provenance::Primary, "xfr".as_ref(), &mut problems);
        builder.add(owner.view(), Rtype::TXT, 60, &data, Line::default());
        changes.note(&Record { owner, rtype: Rtype::TXT, class: CLASS_IN, ttl: 60, data }, true);
        self.store = Arc::new(builder.finish().unwrap());
        self.saved.save(&self.store, Some(&changes), at(0)).unwrap();
    }

    fn read(&self, file: &str) -> Option<Vec<u8>> {
        fs::read(self.folder.0.path().join(file)).ok()
    }

    /// How many records a restart would find, and its warnings.
    fn restarted(&self) -> (usize, String) {
        let (zone, warnings) = load(&self.folder);
        (zone.store.record_count, warnings)
    }
}

fn load(folder: &Folder) -> (Arc<Zone>, String) {
    let (site, warnings) = folder.load(at(0));
    (site.unwrap().zones().next().unwrap().clone(), warnings)
}

#[test]
fn small_changes_leave_the_copy_alone_and_survive_restarts() {
    let mut copy = Copy::new();
    let text = copy.read("copy");
    for count in 1001..1004 {
        copy.add(5);
        assert_eq!((copy.restarted(), copy.read("copy") == text), ((count, String::new()), true));
        copy = Copy::open(copy.folder);
    }
}

#[test]
fn a_journal_is_folded_in_before_it_has_half_the_copy_s_size() {
    let mut copy = Copy::new();
    let sizes: Vec<_> = (0..60)
        .map(|_| {
            copy.add(250);
            [copy.read("copy.journal"), copy.read("copy")].map(|file| file.map_or(0, |file| file.len()))
        })
        .collect();
    assert!(sizes.iter().all(|[journal, copy]| 2 * journal <= *copy));
    assert_eq!(
        (sizes.iter().filter(|[journal, _]| *journal == 0).count(), copy.restarted()),
        (1, (1060, String::new()))
    );
}

#[test]
fn a_torn_write_loses_only_its_own_change() {
    let mut copy = Copy::new();
    copy.add(5);
    let whole = copy.read("copy.journal").unwrap().len();
    copy.add(5);
    let journal = copy.read("copy.journal").unwrap();
    for end in whole + 1..journal.len() {
        // A crash can leave the file's new size with zeros for its data.
        for padding in [0, journal.len() - end] {
            copy.folder.write("copy.journal", [&journal[..end], &vec![0; padding]].concat());
            let (count, warnings) = copy.restarted();
            assert_contains(
                &warnings,
                &format!("copy.journal: warning: the change at octet {whole} is cut short"),
            );
            assert_eq!(count, 1001);
        }
    }
    copy = Copy::open(copy.folder);
    copy.add(5);
    assert_eq!(copy.restarted(), (1002, String::new()));
}

#[rstest]
#[case("copy", HEAD, 2, "the journal of another version of the copy")]
#[case("copy.journal", "nibbled journal 2\n", 1000, "cannot read the journal's format")]
fn a_journal_that_does_not_belong_is_ignored_and_then_replaced(
    #[case] file: &str,
    #[case] text: &str,
    #[case] count: usize,
    #[case] warning: &str,
) {
    let mut copy = Copy::new();
    copy.add(5);
    copy.folder.write(file, text);
    assert_eq!(copy.restarted().0, count);
    assert_contains(&copy.restarted().1, warning);
    copy.saved.confirm(&copy.store, at(0)).unwrap();
    assert_eq!(copy.restarted(), (1001, String::new()));
}

#[rstest]
fn a_change_is_saved_even_if_a_file_has_been_removed(#[values("copy", "copy.journal")] file: &str) {
    let mut copy = Copy::new();
    copy.add(5);
    fs::remove_file(copy.folder.0.path().join(file)).unwrap();
    copy.add(5);
    assert_eq!(copy.restarted(), (1002, String::new()));
}

#[test]
fn folding_keeps_the_time_of_the_last_confirmation() {
    let mut copy = Copy::new();
    copy.add(5);
    copy.saved.fold(&copy.store).unwrap();
    let confirmed = Time::from(copy.saved.path.metadata().unwrap().modified().unwrap());
    assert_eq!((copy.restarted().0, copy.read("copy.journal"), confirmed), (1001, None, at(0)));
}

#[test]
fn a_copy_with_a_primary_s_request_to_delete_the_ds_opens_without_it() {
    let copy = Copy::new();
    copy.folder.write("copy", format!("{HEAD}@ CDS 0 0 0 00\n@ CDNSKEY 0 3 0 AA==\n"));
    assert_eq!(copy.restarted().0, 2);
    assert_contains(&copy.restarted().1, "CDS and CDNSKEY records are dropped");
}

#[test]
fn a_journal_can_change_one_name_any_number_of_times() {
    let (copy, mut changes) = (Copy::new(), Changes::default());
    // The apex cannot have a DS, and once that is deleted there is nothing to warn of.
    for (rtype, is_added) in [(Rtype::DS, true), (Rtype::DS, false), (Rtype::NULL, true)] {
        changes.note(&Record { owner: name("e"), rtype, class: CLASS_IN, ttl: 60, data: vec![1] }, is_added);
    }
    let header = journal::header(&digest_of(&copy.read("copy").unwrap()));
    copy.folder.write("copy.journal", [header, changes.entry().unwrap().repeat(20_000)].concat());
    assert_eq!(copy.restarted(), (1001, String::new()));
}

#[test]
fn a_zone_that_is_taken_off_its_primaries_keeps_their_changes_and_the_operator_s_edits() {
    let mut copy = Copy::new();
    copy.add(5);
    copy.folder.write("nibbled.toml", "[[zone]]\nname = 'e'\nfile = 'copy'\ndnssec = false");
    assert_eq!(copy.restarted().0, 1001);
    assert_contains(&copy.restarted().1, "copy.journal: warning: these changes from a primary are served");
    copy.folder.write("copy", HEAD);
    copy.saved.fold(&copy.store).unwrap();
    assert_eq!(copy.restarted().0, 2);
    assert_contains(&copy.restarted().1, "the journal of another version of the copy");
}
