//! The changes that a primary has sent since its zone's copy was written.
//!
//! The file starts with [`MAGIC`] and the SHA-256 of the copy's text. An entry for each transfer follows: a 32-bit
//! length, that many octets of changes, and the first 8 octets of the SHA-256 of those changes. Each change is an octet
//! (1 to add, 0 to delete), an uncompressed owner, a type, a TTL, a 16-bit data length and the data.

use ring::digest::{SHA256, digest};

use super::builder::Builder;
use crate::dns::message::Record;
use crate::dns::rrset::Line;
use crate::dns::{Name, Rtype, u16_at, u32_at};

const MAGIC: &[u8] = b"nibbled journal 1\n";
const CHECK: usize = 8;
/// A transfer with more octets of changes than this is saved by rewriting the whole copy.
const MAX_ENTRY: usize = 1 << 20;

pub type Digest = [u8; 32];

pub fn header(copy: &Digest) -> Vec<u8> {
    [MAGIC, copy].concat()
}

/// The additions and deletions of one transfer, in the journal's format.
#[derive(Default)]
pub struct Changes(pub(crate) Vec<u8>);

impl Changes {
    pub fn note(&mut self, record: &Record, is_added: bool) {
        if self.0.len() <= MAX_ENTRY {
            self.0.push(is_added.into());
            self.0.extend_from_slice(record.owner.wire());
            self.0.extend(record.rtype.to_int().to_be_bytes());
            self.0.extend(record.ttl.to_be_bytes());
            self.0.extend((record.data.len() as u16).to_be_bytes());
            self.0.extend_from_slice(&record.data);
        }
    }

    /// The journal entry, or `None` if the changes are too large for one.
    pub fn entry(&self) -> Option<Vec<u8>> {
        let (steps, length) = (&self.0[..], (self.0.len() as u32).to_be_bytes());
        (steps.len() <= MAX_ENTRY)
            .then(|| [&length, steps, &digest(&SHA256, steps).as_ref()[..CHECK]].concat())
    }
}

/// Why a journal was not read to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JournalError {
    #[error("this version of nibbled cannot read the journal's format, so the journal is ignored")]
    Foreign,
    #[error("this is the journal of another version of the copy, and is ignored")]
    Stale,
    #[error("the change at octet {0} is cut short or damaged; it and any later ones are ignored")]
    Torn(usize),
}

/// Gives `builder` the changes of each intact entry, and stops at the first damaged one.
pub fn replay(journal: &[u8], copy: &Digest, builder: &mut Builder<'_>) -> Result<(), JournalError> {
    let mut rest = journal
        .strip_prefix(MAGIC)
        .ok_or(JournalError::Foreign)?
        .strip_prefix(copy)
        .ok_or(JournalError::Stale)?;
    while !rest.is_empty() {
        let steps = take_entry(&mut rest).ok_or(JournalError::Torn(journal.len() - rest.len()))?;
        for Step { is_added, owner, rtype, ttl, data } in steps {
            match is_added {
                true => builder.add(owner.view(), rtype, ttl, data, Line::default()),
                false => builder.delete(owner.view(), rtype, data),
            }
        }
    }
    Ok(())
}

struct Step<'j> {
    is_added: bool,
    owner: Name,
    rtype: Rtype,
    ttl: u32,
    data: &'j [u8],
}

/// Takes one entry off the front of `journal`. If that entry is incomplete or damaged, `journal` is left as it is.
fn take_entry<'j>(journal: &mut &'j [u8]) -> Option<Vec<Step<'j>>> {
    let length = Some(u32_at(journal, 0)? as usize).filter(|length| *length <= MAX_ENTRY)?;
    let (mut unread, rest) = journal[4..].split_at_checked(length)?;
    let rest = rest.strip_prefix(&digest(&SHA256, unread).as_ref()[..CHECK])?;
    let mut steps = Vec::new();
    while let Some(&action) = unread.split_off_first() {
        let owner = Name::from_wire(unread).filter(|_| action <= 1)?;
        let fixed = &unread.split_off(..owner.wire().len() + 8)?[owner.wire().len()..];
        let data = unread.split_off(..usize::from(u16_at(fixed, 6)?))?;
        steps.push(Step {
            is_added: action == 1,
            owner,
            rtype: u16_at(fixed, 0)?.into(),
            ttl: u32_at(fixed, 2)?,
            data,
        });
    }
    *journal = rest;
    Some(steps)
}
