//! Invariants over arbitrary input, shared by the property tests and the fuzz targets.

use std::path::{Component, Path};

use crate::dns::message::{EDNS_SIZE, Message, flag};
use crate::dns::{NameRef, Time, layout, u16_at};
use crate::files::archive::Archive;
use crate::files::source::Files;
use crate::files::{Place, Problems};
use crate::guard::proxy;
use crate::respond::{Request, Responder, Transport};
use crate::site::Site;
use crate::synth::ipref::{Address, Gateway, hosts};
use crate::zone::builder::Builder;
use crate::zone::journal::{self, Changes};
use crate::zone::store::Store;
use crate::zone::validate::Provenance;
use crate::zonefile::{self, Context, rdata};
use crate::zonefile::{copy, print};

/// Any text either loads or has an error, and what loads prints as text that reads back the same.
pub fn zone(text: &[u8]) {
    // Keeps the reader away from the machine's own files.
    let text = crate::files::text::normalise(text.into());
    if text.windows(8).any(|word| word.eq_ignore_ascii_case(b"$INCLUDE"))
        && text.iter().any(|c| b"/\\".contains(c))
    {
        return;
    }
    let nowhere = Path::new("/nonexistent");
    let context = Context {
        apex: NameRef::IP6_ARPA,
        shared_by: None,
        provenance: Provenance::Operator { signed: true },
        path: &nowhere.join("zone"),
        folder: nowhere,
        files: &Files::Disk,
    };
    let mut problems = Problems::default();
    let store = zonefile::read(context, text, &mut Default::default(), &mut problems);
    assert_eq!(store.is_some(), problems.errors() == 0);
    for rrset in store.iter().flat_map(|store| store.names()).flat_map(|(_, rrsets)| rrsets) {
        for data in rrset.records() {
            assert_eq!(rdata::from_text(rrset.rtype, &print::data(rrset.rtype, data)).as_deref(), Ok(data));
        }
    }
}

/// Any octets are either applied or refused, both as a whole journal and as the changes in a single entry. The
/// resulting zone, written as a copy, reads back the same.
pub fn journal(octets: &[u8]) {
    let (apex, nowhere) = (NameRef::IP6_ARPA, Path::new("/nonexistent"));
    let read = |text: Vec<u8>| {
        let context = Context {
            apex,
            shared_by: None,
            provenance: Provenance::SavedCopy,
            path: nowhere,
            folder: nowhere,
            files: &Files::Disk,
        };
        zonefile::read(context, text, &mut Default::default(), &mut Problems::default())
            .expect("the copy does not load")
    };
    let written = |store: &Store| {
        let mut text = Vec::new();
        copy::write(store, &mut text).expect("memory can be written");
        text
    };
    let base = read(b"$TTL 9\n@ SOA a b 1 1 1 1 1\n@ NS a\na NS b.a\nb.a A 192.0.2.1\nb DNAME a\nc 1 TXT a\nc TXT b\n* NS a".into());
    for entries in [Some(octets.into()), Changes(octets.into()).entry()].into_iter().flatten() {
        let (file, mut problems) = ([journal::header(&[0; _]), entries].concat(), Problems::default());
        let mut builder = Builder::changing(&base, Provenance::SavedCopy, nowhere, &mut problems);
        let flaw = journal::replay(&file, &[0; _], &mut builder).err();
        assert!(matches!(flaw, None | Some(journal::JournalError::Torn(_))));
        if let Some(text) = builder.finish().as_ref().map(written) {
            assert!(written(&read(text.clone())) == text, "{}", text.escape_ascii());
        }
    }
}

/// Any octets, read as a `site.tar`, are either refused or give members with plain names, which read back the same
/// after being written.
///
/// A fuzzer seldom guesses a tar header's checksum, so the octets are also tried with the checksums corrected.
pub fn archive(octets: &[u8]) {
    let mut corrected = octets.to_vec();
    for block in corrected.chunks_exact_mut(512).filter(|block| block[257..].starts_with(b"ustar")) {
        let mut header = tar::Header::from_byte_slice(block).clone();
        header.set_cksum();
        block.copy_from_slice(header.as_bytes());
    }
    let read = |octets: &[u8]| Archive::read(octets, octets.len() as u64);
    for archive in [octets, &corrected].into_iter().filter_map(|octets| read(octets).ok()) {
        let is_plain =
            |name: &String| Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
        assert!(archive.members.keys().all(is_plain));
        let mut again = Vec::new();
        archive.write(&mut again).expect("memory can be written");
        assert!(read(&again).is_ok_and(|read| read == archive));
    }
}

/// Any octets after the PROXY signature are either refused, or give the header's source address and all the octets
/// after the header.
pub fn proxy(octets: &[u8]) {
    let (wire, balancer) = ([proxy::SIGNATURE, octets].concat(), [127, 0, 0, 1].into());
    let Ok((client, rest)) = proxy::unwrap(&wire, balancer) else { return };
    let (header, after) = octets.split_at(4 + usize::from(u16_at(octets, 2).expect("it has a length")));
    let named = match header {
        [0x21, 0x10..=0x1f, _, _, addresses @ ..] => layout::address(&addresses[..4]),
        [0x21, 0x20..=0x2f, _, _, addresses @ ..] => layout::address(&addresses[..16]),
        _ => Some(balancer),
    };
    assert_eq!((Some(client.address), rest), (named.map(|named| named.to_canonical()), after));
}

/// Any packet gets nothing, or a well-formed response to it that fits a datagram.
pub(crate) fn packet(site: &Site, responder: &mut Responder, wire: &[u8], now: Time) {
    let mut out = Vec::new();
    responder.respond(site, Request::local(wire, Transport::Udp, now), &mut out);
    let is_query = wire.len() >= 12 && wire[2] & 0x80 == 0;
    assert_eq!(!out.is_empty(), is_query);
    if is_query {
        let reply = Message::parse(&out).expect("the response is malformed");
        let mut records = [&reply.answer, &reply.authority, &reply.additional].into_iter().flatten();
        assert!(records.all(|record| layout::fits(record.rtype, &record.data)));
        assert!(reply.flags & flag::QR != 0 && u16_at(&out, 0) == u16_at(wire, 0));
        assert!(out.len() <= if reply.opt().is_some() { EDNS_SIZE.into() } else { 512 });
    }
}

/// Any text is an IPREF address that prints and reads back, or is refused; and likewise a hosts file.
pub fn ipref(text: &[u8]) {
    let text = String::from_utf8_lossy(text);
    let hosts = hosts::parse(&Place::file("hosts"), &text, &mut Problems::default());
    let mapped = hosts
        .iter()
        .filter_map(|host| host.address(Some(&Gateway::Name("gw".into()))).expect("checked when read"));
    for address in mapped.chain(text.parse::<Address>()) {
        assert_eq!(Address::from_txt(&address.to_txt()), Some(Ok(address.clone())));
        for notation in [address.reference().to_hex(), address.reference().to_dotted()] {
            assert_eq!(notation.parse(), Ok(address.reference()));
        }
    }
}

#[cfg(fuzzing)]
thread_local! {
    static SITE: Site = {
        let folder = tempfile::tempdir().expect("there is a temporary folder");
        crate::cli::demo::example_site(folder.path()).ok().expect("the example site loads")
    };
}

/// [`crate::changes::fuzz::update`] against the example site.
#[cfg(fuzzing)]
pub fn update(octets: &[u8]) {
    SITE.with(|site| crate::changes::fuzz::update(site, octets));
}

/// [`crate::api::fuzz::patch`] against the example site.
#[cfg(fuzzing)]
pub fn patch(octets: &[u8]) {
    SITE.with(|site| crate::api::fuzz::patch(site, octets));
}

/// [`packet`] against the example site. The octets are also tried as a type and a name.
#[cfg(fuzzing)]
pub fn query(wire: &[u8]) {
    use std::cell::RefCell;

    use crate::dns::message::{self, edns_flag};

    thread_local! {
        static RESPONDER: RefCell<Responder> = RefCell::new(Responder::new(1 << 20));
    }
    let ask = |wire: &[u8]| {
        SITE.with(|site| RESPONDER.with_borrow_mut(|responder| packet(site, responder, wire, Time::now())))
    };
    ask(wire);
    if let [qtype, name @ ..] = wire {
        ask(&message::query(0, 0, name, u16::from(*qtype).into(), Some(edns_flag::DO)));
    }
}
