//! What a server says of itself over DNS, as the TXT record of `status.nibbled` in class CH.
//!
//! Each string of the record is `key=value`. A reader skips keys that it does not know.

use std::collections::HashMap;
use std::path::PathBuf;
use std::str::FromStr;

use super::change_position::Progress;
use crate::dns::message::{self, CLASS_CH, HEADER, Message};
use crate::dns::text::strings;
use crate::dns::{Name, Rtype, Time};
use crate::files::problem::Plain;

/// In wire format.
pub const STATUS_NAME: &[u8] = b"\x06status\x07nibbled\0";
/// The longest `detail`, chosen so that the whole status fits one datagram.
const MAX_DETAIL: usize = 480;
const DETAIL_PER_STRING: usize = 240;

/// The `site.tar` in service.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct InService {
    pub node: String,
    pub id: String,
    pub edition: String,
    /// In microseconds since 1970.
    pub pushed: u64,
}

/// Why the `site.tar` in the node's folder is not in service.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Refusal {
    /// The reason in brief. It reveals nothing of the file's content, since anyone may query the status.
    pub summary: String,
    /// The archive's ID, if the file is a valid archive.
    pub id: Option<String>,
    /// The first error. It is shown only if the query has the archive's ticket.
    pub detail: Option<String>,
}

/// The state of a running server, apart from the data that it serves.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Condition {
    pub archive: Option<InService>,
    /// How many times the server has read a `site.tar`.
    pub reads: u64,
    pub refusal: Option<Refusal>,
    /// The ticket of the refused archive.
    pub ticket: Option<String>,
    pub needs_restart: bool,
    /// The private files of KSKs that lie beside its `site.tar`, each with its zone.
    pub stray_ksks: Vec<(Name, PathBuf)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Status {
    pub site: u64,
    pub keys: u64,
    /// This field and those below are shown only by a site with `[[node]]` tables.
    pub version: Option<String>,
    pub archive: Option<InService>,
    pub reads: u64,
    pub refusal: Option<Refusal>,
    /// When the first of the zones' key exports ends.
    pub export_ends: Option<Time>,
    pub rows_left_out: usize,
    pub lists_held_back: usize,
    pub zones_held_back: usize,
    pub zones_not_served: usize,
    pub needs_restart: bool,
    pub stray_ksks: usize,
    pub changes: Option<Progress>,
}

impl Status {
    /// Builds the status query. With the ticket of a refused archive, the answer includes the refusal's detail.
    pub fn query(id: u16, ticket: Option<&str>) -> Vec<u8> {
        let label = ticket.map(|ticket| [&[ticket.len() as u8], ticket.as_bytes()].concat());
        let name = [label.as_deref().unwrap_or_default(), STATUS_NAME].concat();
        let mut wire = message::query(id, 0, &name, Rtype::TXT, Some(0));
        wire[HEADER + name.len() + 2..][..2].copy_from_slice(&CLASS_CH.to_be_bytes());
        wire
    }

    pub fn in_reply(reply: &Message) -> Option<Self> {
        Self::from_txt(&reply.answer.iter().find(|record| record.rtype == Rtype::TXT)?.data)
    }

    /// The data of the TXT record.
    pub fn to_txt(&self) -> Vec<u8> {
        let mut data = Vec::new();
        let mut put = |key: &str, value: &[u8]| {
            let value = &value[..value.len().min(254 - key.len())];
            data.push((key.len() + 1 + value.len()) as u8);
            data.extend([key.as_bytes(), b"=", value].concat());
        };
        let (archive, refusal) = (self.archive.as_ref(), self.refusal.as_ref());
        let unless_zero = |number: usize| (number > 0).then(|| number.to_string());
        let fields = [
            ("site", Some(self.site.to_string())),
            ("keys", Some(self.keys.to_string())),
            ("version", self.version.clone()),
            ("node", archive.map(|archive| archive.node.clone())),
            ("archive", archive.map(|archive| archive.id.clone())),
            ("edition", archive.map(|archive| archive.edition.clone())),
            ("pushed", archive.map(|archive| archive.pushed.to_string())),
            ("reads", unless_zero(self.reads as usize)),
            ("refused", refusal.map(|refusal| refusal.summary.clone())),
            ("refused_archive", refusal.and_then(|refusal| refusal.id.clone())),
            ("export_ends", self.export_ends.map(Time::compact)),
            ("rows_left_out", unless_zero(self.rows_left_out)),
            ("lists_held_back", unless_zero(self.lists_held_back)),
            ("zones_held_back", unless_zero(self.zones_held_back)),
            ("zones_not_served", unless_zero(self.zones_not_served)),
            ("restart_needed", unless_zero(self.needs_restart.into())),
            ("ksk_secrets", unless_zero(self.stray_ksks)),
            ("changes", self.changes.map(|changes| changes.position.to_string())),
            ("changes_state", self.changes.map(|changes| changes.state.to_string())),
        ];
        for (key, value) in fields {
            value.iter().for_each(|value| put(key, value.as_bytes()));
        }
        let detail = refusal.and_then(|refusal| refusal.detail.as_deref()).unwrap_or_default().as_bytes();
        detail[..detail.len().min(MAX_DETAIL)].chunks(DETAIL_PER_STRING).for_each(|part| put("detail", part));
        data
    }

    /// `None` if this is not a status. The values of a key that is repeated are joined.
    fn from_txt(data: &[u8]) -> Option<Self> {
        let mut fields = Fields::default();
        for string in strings(data) {
            let (key, value) = string.split_at(string.iter().position(|octet| *octet == b'=')?);
            fields.0.entry(key).or_default().extend(&value[1..]);
        }
        let count = |key| fields.get(key).unwrap_or(0);
        let archive = || {
            let (node, id) = (fields.get("node")?, fields.get("archive")?);
            Some(InService { node, id, edition: fields.get("edition")?, pushed: fields.get("pushed")? })
        };
        let refusal =
            |summary| Refusal { summary, id: fields.get("refused_archive"), detail: fields.get("detail") };
        Some(Self {
            site: fields.get("site")?,
            keys: fields.get("keys")?,
            version: fields.get("version"),
            archive: archive(),
            reads: fields.get("reads").unwrap_or(0),
            refusal: fields.get("refused").map(refusal),
            export_ends: fields.get::<String>("export_ends").and_then(|text| Time::from_compact(&text)),
            rows_left_out: count("rows_left_out"),
            lists_held_back: count("lists_held_back"),
            zones_held_back: count("zones_held_back"),
            zones_not_served: count("zones_not_served"),
            needs_restart: count("restart_needed") > 0,
            stray_ksks: count("ksk_secrets"),
            changes: fields
                .get("changes")
                .zip(fields.get("changes_state"))
                .map(|(position, state)| Progress { position, state }),
        })
    }
}

#[derive(Default)]
struct Fields<'t>(HashMap<&'t [u8], Vec<u8>>);

impl Fields<'_> {
    /// The value comes from the network, so terminal control characters are escaped.
    fn get<T: FromStr>(&self, key: &str) -> Option<T> {
        let text = String::from_utf8_lossy(self.0.get(key.as_bytes())?);
        Plain(&text).to_string().parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dns::message::Rcode;
    use crate::respond::{Request, Responder, Transport};
    use crate::testing::{Folder, at};

    fn ask(config: &str, change: impl FnOnce(&mut Vec<u8>)) -> (Message, u64) {
        let config = format!("[[zone]]\nname = 'example.net'\nfile = 'bare.zone'\ndnssec = false\n{config}");
        let (site, mut wire, mut out) =
            (Folder::new(&config, &[]).serve().site, Status::query(1, None), Vec::new());
        change(&mut wire);
        Responder::new(1 << 16).respond(&site, Request::local(&wire, Transport::Udp, at(0)), &mut out);
        (Message::parse(&out).unwrap(), site.checksums.site)
    }

    #[test]
    fn every_server_shows_its_checksums_and_only_a_node_its_version() {
        let (reply, checksum) = ask("", |wire| wire[HEADER + 1] = b'S');
        let (record, status) = (&reply.answer[0], Status::in_reply(&reply).unwrap());
        assert_eq!(
            (record.class, record.ttl, strings(&record.data).count(), status.site),
            (3, 0, 2, checksum)
        );
        let (reply, _) = ask("[[node]]\nname = 'a'\naddress = '127.0.0.3'\npush_to = 'a'", |_| {});
        assert_eq!(Status::in_reply(&reply).unwrap().version.unwrap(), env!("CARGO_PKG_VERSION"));
    }

    #[test]
    fn other_names_in_class_ch_are_refused() {
        assert_eq!(ask("", |wire| wire[HEADER + 1] = b'x').0.rcode(), Rcode::REFUSED);
    }

    #[test]
    fn a_status_reads_back_with_its_text_escaped_and_fits_a_datagram() {
        let (node, id) = ("n".repeat(63), "0123456789abcdef".to_owned());
        let archive = Some(InService { node, id: id.clone(), edition: id.clone(), pushed: u64::MAX });
        let status = |detail: String| Status {
            changes: Some(Progress {
                position: "77-ab".parse().unwrap(),
                state: "follower".parse().unwrap(),
            }),
            site: 1 << 47,
            keys: 1 << 47,
            version: Some("1.2.3".into()),
            archive: archive.clone(),
            reads: 9999,
            refusal: Some(Refusal { summary: "s".repeat(100), id: Some(id.clone()), detail: Some(detail) }),
            export_ends: Some(at(0)),
            rows_left_out: 1,
            lists_held_back: 2,
            zones_held_back: 3,
            zones_not_served: 4,
            needs_restart: true,
            stray_ksks: 5,
        };
        let data = status(format!("\x1b{}", "x".repeat(2000))).to_txt();
        assert_eq!(Status::from_txt(&data), Some(status(format!("\\u{{1b}}{}", "x".repeat(MAX_DETAIL - 1)))));
        assert!(data.len() < 1100, "{}", data.len());
    }
}
