//! The records of the zone `changes.nibbled`.
//!
//! The serial is the number of the log's last entry. The SOA record's MNAME is `POSITION.PUSHED.RELATION.FORMAT.` (see
//! [`Greeting`]), and its RNAME is the leader's name. All other records have a private type. Their data, concatenated,
//! is a series of items, each preceded by its 32-bit length. An IXFR only adds records, and carries the new entries. An
//! AXFR carries a whole change store.

use std::str::FromStr;

use crate::changes::database::{Contents, WITH_NOTES};
use crate::dns::message::Record;
use crate::dns::{Name, NameRef, Rtype, layout};
use crate::site::change_position::{CHANGES_ZONE, Position};

pub const ITEMS: Rtype = Rtype::from_int(65280);
const WITHOUT_HISTORY: &str = "present";

pub fn apex() -> Name {
    Name::from_wire(CHANGES_ZONE).unwrap_or(Name::ROOT)
}

fn labels(name: NameRef<'_>) -> Vec<&str> {
    name.labels().map(|label| str::from_utf8(label).unwrap_or_default()).collect()
}

/// What one node asks of another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Want {
    Greeting,
    /// The entries after this position, if the other node includes the position.
    Since(Position),
    All(Contents),
}

impl Want {
    /// The query type, and for an IXFR the MNAME and the serial of its SOA record.
    pub(super) fn question(self) -> (Rtype, Option<(Name, u32)>) {
        let soa = |label: &str, serial| NameRef::ROOT.child(label.as_bytes()).map(|name| (name, serial));
        match self {
            Self::Greeting => (Rtype::SOA, None),
            Self::Since(position) => (Rtype::IXFR, soa(&position.to_string(), position.number as u32)),
            Self::All(Contents::WithHistory) => (Rtype::AXFR, None),
            Self::All(Contents::WithoutHistory) => (Rtype::IXFR, soa(WITHOUT_HISTORY, 0)),
        }
    }

    pub(super) fn read(qtype: Rtype, soa: Option<&Record>) -> Option<Self> {
        match qtype {
            Rtype::SOA => Some(Self::Greeting),
            Rtype::AXFR => Some(Self::All(Contents::WithHistory)),
            Rtype::IXFR => match labels(layout::target(Rtype::SOA, &soa?.data)?.view())[..] {
                [WITHOUT_HISTORY] => Some(Self::All(Contents::WithoutHistory)),
                [position] => position.parse().ok().map(Self::Since),
                _ => None,
            },
            _ => None,
        }
    }
}

/// What a node says of itself in the SOA record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Greeting {
    pub position: Position,
    /// When the node's site was pushed. `leader` is the node that this site names as the leader.
    pub pushed: u64,
    pub leader: String,
    /// Whether more records follow this one.
    pub has_more: bool,
    /// The format of the node's change store. A release that does not know the format accepts no entry from that node.
    pub format: i64,
}

impl Greeting {
    pub(super) fn soa(&self) -> Vec<u8> {
        let Self { position, pushed, leader, has_more, format } = self;
        let first = format!("{position}.{pushed}.{}.{format}", if *has_more { "more" } else { "end" });
        let [first, second] = [&first, leader].map(|text| Name::from_str(text).unwrap_or(Name::ROOT));
        [first.wire(), second.wire(), &(position.number as u32).to_be_bytes(), &[0; 16]].concat()
    }

    pub(super) fn read(soa: &Record) -> Option<Self> {
        let mut names = layout::split(soa.rtype, &soa.data).filter_map(|(_, wire)| Name::from_wire(wire));
        let (first, second) = (names.next().filter(|_| soa.rtype == Rtype::SOA)?, names.next()?);
        let [position, pushed, relation, format] = labels(first.view())[..] else { return None };
        let (position, pushed) = (position.parse().ok()?, pushed.parse().ok()?);
        let format = format.parse().ok().filter(|format| *format <= WITH_NOTES)?;
        Some(Self { position, pushed, leader: second.view().bare(), has_more: relation == "more", format })
    }
}
