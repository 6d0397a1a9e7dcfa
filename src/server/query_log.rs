//! The optional log of every query. A worker never waits for it: what does not fit is dropped.

use std::io;
use std::net::IpAddr;
use std::sync::mpsc::{SyncSender, sync_channel};

use crate::dns::Name;
use crate::respond::{Report, Transport};

const QUEUE: usize = 4096;

pub struct Entry {
    pub peer: IpAddr,
    pub transport: Transport,
    pub name: Option<Name>,
    pub report: Report,
}

pub fn start() -> io::Result<SyncSender<Entry>> {
    let (sender, entries) = sync_channel(QUEUE);
    std::thread::Builder::new()
        .name("query-log".into())
        .spawn(move || entries.into_iter().for_each(write))?;
    Ok(sender)
}

fn write(Entry { peer, transport, name, report }: Entry) {
    // A name is printed with all unusual octets escaped, so a DNS client cannot forge a log line.
    let (name, qtype) = (name.map(tracing::field::display), report.qtype.map(tracing::field::display));
    let (transport, rcode, disposition) = (transport.name(), report.rcode, report.disposition.name());
    tracing::info!(client = %peer, %transport, name, r#type = qtype, %rcode, fate = %disposition, "query");
}
