//! The invariant of a request for changes, shared by the property tests and the fuzz targets.

use std::path::Path;
use std::sync::LazyLock;

use super::database::{Database, Source};
use super::entry::{Author, Entry, Records, Revision, Version};
use super::notes::NOTES;
use super::request::Request;
use super::rules::{self, Rules};
use super::{overlay, update};
use crate::config::client::ClientConfig;
use crate::dns::Time;
use crate::files::Problems;
use crate::files::source::Files;
use crate::site::Site;
use crate::site::change_position::Position;
use crate::zone::validate::Provenance;
use crate::zonefile::{self, Context, copy};

pub static CLIENT: LazyLock<ClientConfig> = LazyLock::new(|| ClientConfig::unrestricted("fuzz".into()));

/// Asserts that `octets` are either refused or lead to a zone that a zone file can hold. They are tried twice: as a
/// whole message, and as the counts and records of an UPDATE to example.net. Returns whether either try changed the
/// zone.
pub fn update(site: &Site, octets: &[u8]) -> bool {
    let framed = octets.split_first().map(|(counts, records)| {
        let header = [0, 0, 0x28, 0, 0, 1, 0, counts >> 6, 0, counts & 15, 0, 0];
        [&header[..], b"\x07example\x03net\0\0\x06\0\x01", records].concat()
    });
    [Some(octets), framed.as_deref()]
        .into_iter()
        .flatten()
        .filter_map(|wire| carry_out(site, &update::read(wire).ok()?))
        .count()
        > 0
}

/// `None` if the request is refused, or changes nothing.
pub fn carry_out(site: &Site, request: &Request) -> Option<()> {
    let (client, nowhere) = (&*CLIENT, Path::new("/nonexistent"));
    let (zone, apex) = (site.zones.get(request.zone.view())?, request.zone);
    rules::check_access(site, client, request).ok()?;
    let steps = Rules { site, zone, client, max_ttl: 86_400, now: Time::EPOCH }.steps(request).ok();
    let steps = steps.filter(|steps| !steps.is_empty())?;
    let database = Database::in_memory().expect("memory can be written");
    let revision = Revision { apex, from: None, to: Version::default(), steps: steps.clone() };
    let mut entry =
        Entry::new(Position { number: 1, run: 1 }, 0, Author::Client(client.name.clone()), vec![revision]);
    database.append(&mut entry, Source::Here).expect("the steps cannot be stored");
    assert_eq!(database.entry(1), Ok(Some(entry)));
    let (changed, overridden) =
        overlay::apply_all(&database, zone, nowhere).expect("the changes cannot be read");
    assert_eq!(overridden, []);
    for step in steps {
        let store = changed.notes().filter(|_| step.rtype == NOTES).unwrap_or(&changed.store);
        assert_eq!(Records::of(store.glue(step.owner.view()).get(step.rtype)), step.after);
    }
    let (mut text, mut problems) = (Vec::new(), Problems::default());
    copy::write(&changed.store, &mut text).expect("memory can be written");
    let provenance = Provenance::Operator { signed: true };
    let context = Context {
        apex: apex.view(),
        shared_by: None,
        provenance,
        path: nowhere,
        folder: nowhere,
        files: &Files::Disk,
    };
    let read = zonefile::read(context, text, &mut Default::default(), &mut problems);
    assert_eq!(read.map(|store| store.checksum()), Some(changed.store.checksum()), "{problems}");
    Some(())
}
