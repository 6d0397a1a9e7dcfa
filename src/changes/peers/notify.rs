//! Tells the other nodes of new entries (RFC 1996). A NOTIFY is not repeated, since they also ask every few seconds.

use std::net::{Ipv4Addr, Ipv6Addr, UdpSocket};
use std::sync::mpsc::Receiver;
use std::thread::sleep;
use std::time::Duration;

use super::fetch::nodes_key;
use super::wire::apex;
use crate::dns::Rtype;
use crate::secondary::incoming::Question;
use crate::site::Site;
use crate::site::live::Live;

/// Entries that come faster than this share one NOTIFY, and so one transfer.
const LEAST_GAP: Duration = Duration::from_millis(20);

pub fn run(live: &Live, announcements: &Receiver<()>) {
    for () in announcements {
        send(&live.site.load_full());
        sleep(LEAST_GAP);
    }
}

fn send(site: &Site) {
    let question = Question { apex: apex(), qtype: Rtype::SOA, soa: None, is_notify: true };
    let key = nodes_key(site).filter(|_| site.config.takes_changes());
    let Some((message, _)) = key.and_then(|key| question.signed(Some(key)).ok()) else { return };
    for node in site.config.peers() {
        let socket = match node.address.is_ipv4() {
            true => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)),
            false => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)),
        };
        // A failure is ignored here. An unreachable node is reported when it is next polled.
        let _ = socket.and_then(|socket| socket.send_to(&message, node.address));
    }
}
