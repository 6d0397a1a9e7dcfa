//! Invariants over arbitrary input, shared by the property tests and the fuzz targets.

use std::path::Path;

use crate::dns::message::{EDNS_SIZE, Message, flag};
use crate::dns::{NameRef, Time, u16_at};
use crate::files::{Place, Problems};
use crate::respond::{Request, Responder, Transport};
use crate::site::Site;
use crate::synth::ipref::{Address, Gateway, hosts};
use crate::zone::file::{self, Context, rdata};
use crate::zone::present;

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
        signed: true,
        path: &nowhere.join("zone"),
        folder: nowhere,
    };
    let mut problems = Problems::default();
    let store = file::read(context, text, &mut Default::default(), &mut problems);
    assert_eq!(store.is_some(), problems.errors() == 0);
    for rrset in store.iter().flat_map(|store| store.names()).flat_map(|(_, rrsets)| rrsets) {
        for data in rrset.records() {
            assert_eq!(rdata::from_text(rrset.rtype, &present::data(rrset.rtype, data)).as_deref(), Ok(data));
        }
    }
}

/// Any packet gets nothing, or a well-formed response to it that fits a datagram.
pub(crate) fn packet(site: &Site, responder: &mut Responder, wire: &[u8], now: Time) {
    let mut out = Vec::new();
    responder.respond(site, Request::local(wire, Transport::Udp, now), &mut out);
    let is_query = wire.len() >= 12 && wire[2] & 0x80 == 0;
    assert_eq!(!out.is_empty(), is_query);
    if is_query {
        let reply = Message::parse(&out).expect("the response is malformed");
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

/// [`packet`] against the example site. The octets are also tried as a type and a name.
#[cfg(fuzzing)]
pub fn query(wire: &[u8]) {
    use std::cell::RefCell;

    use crate::dns::message::{self, edns_flag};

    thread_local! {
        static SERVER: RefCell<(Site, Responder)> = {
            let folder = tempfile::tempdir().expect("there is a temporary folder");
            let site = crate::cli::demo::example_site(folder.path()).ok().expect("the example site loads");
            RefCell::new((site, Responder::new(1 << 20)))
        };
    }
    SERVER.with_borrow_mut(|(site, responder)| {
        packet(site, responder, wire, Time::now());
        if let [qtype, name @ ..] = wire {
            let wire = message::query(0, 0, name, u16::from(*qtype).into(), Some(edns_flag::DO));
            packet(site, responder, &wire, Time::now());
        }
    });
}
