//! Absolute, lower-case domain names in wire format that never touch the heap.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::text::{self, BadEscape, Octet};

pub const MAX_NAME: usize = 255;
pub const MAX_LABEL: usize = 63;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error("it has an empty label")]
    EmptyLabel,
    #[error("a label is longer than 63 octets")]
    LongLabel,
    #[error("it is longer than 255 octets")]
    LongName,
    #[error("it holds a space or a character outside ASCII; write an international name in its xn-- form")]
    NotAscii,
    #[error(transparent)]
    Escape(#[from] BadEscape),
}

/// An owned name. It is stored at the end of its buffer, so prepending a label moves no octets.
#[derive(Clone, Copy)]
pub struct Name {
    buffer: [u8; MAX_NAME],
    start: u8,
}

/// A borrowed name; each of its ancestors is a slice of it. Ordered canonically (RFC 4034 §6.1).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct NameRef<'a>(&'a [u8]);

/// Whether `wire` has four one-octet labels from `at` on. A name under ip6.arpa has 32 such labels, and stepping over
/// them one at a time would be much of the work of answering a query for it.
fn has_four_nibbles(wire: &[u8], at: usize) -> bool {
    let lengths = |octets: &[u8; 8]| u64::from_le_bytes(*octets) & 0x00ff_00ff_00ff_00ff;
    wire.get(at..).and_then(<[u8]>::first_chunk).map(lengths) == Some(0x0001_0001_0001_0001)
}

/// The length of the uncompressed name that `bytes` starts with.
pub fn wire_len(bytes: &[u8]) -> Option<usize> {
    let mut at = 0;
    while has_four_nibbles(bytes, at) {
        at += 8;
    }
    loop {
        match usize::from(*bytes.get(at)?) {
            0 => return (at < MAX_NAME).then_some(at + 1),
            len @ 1..=MAX_LABEL => at += len + 1,
            _ => return None,
        }
    }
}

/// The longest suffix of a wire-format name that starts at a label and has at most `len` octets, or else the root.
pub fn wire_suffix(wire: &[u8], len: usize) -> &[u8] {
    let (least, mut at) = (wire.len().saturating_sub(len.max(1)), 0);
    while at + 8 <= least && has_four_nibbles(wire, at) {
        at += 8;
    }
    while at < least {
        at += usize::from(wire[at]) + 1;
    }
    &wire[at..]
}

/// Appends the wire form of a name in zone-file syntax, keeping its letter case.
pub fn parse_into(text: &[u8], origin: NameRef<'_>, out: &mut Vec<u8>) -> Result<(), NameError> {
    let start = out.len();
    match text {
        b"" => return Err(NameError::EmptyLabel),
        b"@" => out.extend_from_slice(origin.wire()),
        b"." => out.push(0),
        _ => {
            let mut head = start;
            out.push(0);
            for octet in text::octets(text) {
                match octet? {
                    Octet::Plain(b'.') if out[head] == 0 => return Err(NameError::EmptyLabel),
                    Octet::Plain(b'.') => {
                        head = out.len();
                        out.push(0);
                    }
                    _ if usize::from(out[head]) == MAX_LABEL => return Err(NameError::LongLabel),
                    Octet::Plain(byte) | Octet::Escaped(byte) => {
                        out[head] += 1;
                        out.push(byte);
                    }
                }
            }
            if out[head] != 0 {
                out.extend_from_slice(origin.wire());
            }
        }
    }
    if out.len() - start > MAX_NAME { Err(NameError::LongName) } else { Ok(()) }
}

/// Writes a wire-format name in zone-file syntax, keeping its letter case.
pub fn write_wire(wire: &[u8], out: &mut impl fmt::Write) -> fmt::Result {
    if wire.len() == 1 {
        return out.write_char('.');
    }
    NameRef(wire).labels().try_for_each(|label| {
        text::write_escaped(label, b" .\"();@$", out)?;
        out.write_char('.')
    })
}

impl Name {
    pub const ROOT: Self = Self { buffer: [0; MAX_NAME], start: MAX_NAME as u8 - 1 };

    /// The uncompressed name that `bytes` starts with.
    pub fn from_wire(bytes: &[u8]) -> Option<Self> {
        let mut name = NameRef(&bytes[..wire_len(bytes)?]).to_name();
        // Length octets are below 64, so this changes letters only.
        name.buffer[usize::from(name.start)..].make_ascii_lowercase();
        Some(name)
    }

    /// Reads zone-file syntax: `@` means `origin`, and a name with no final dot is relative to `origin`.
    pub fn parse(text: &[u8], origin: NameRef<'_>) -> Result<Self, NameError> {
        let mut wire = Vec::with_capacity(MAX_NAME);
        parse_into(text, origin, &mut wire)?;
        Self::from_wire(&wire).ok_or(NameError::LongName)
    }

    pub fn view(&self) -> NameRef<'_> {
        NameRef(self.wire())
    }

    pub fn wire(&self) -> &[u8] {
        &self.buffer[usize::from(self.start)..]
    }

    /// Puts a label in front, unless it is empty or does not fit.
    pub fn prepend(&mut self, label: &[u8]) -> Option<()> {
        if label.is_empty() || label.len() > self.view().room() {
            return None;
        }
        let end = usize::from(self.start);
        let start = end - label.len() - 1;
        self.buffer[start] = label.len() as u8;
        self.buffer[start + 1..end].copy_from_slice(label);
        self.buffer[start + 1..end].make_ascii_lowercase();
        self.start = start as u8;
        Some(())
    }
}

impl<'a> NameRef<'a> {
    pub const ROOT: NameRef<'static> = NameRef(b"\0");
    pub const IP6_ARPA: NameRef<'static> = NameRef(b"\x03ip6\x04arpa\0");
    pub const IN_ADDR_ARPA: NameRef<'static> = NameRef(b"\x07in-addr\x04arpa\0");

    pub fn wire(self) -> &'a [u8] {
        self.0
    }

    pub fn to_name(self) -> Name {
        let mut name = Name { buffer: [0; MAX_NAME], start: (MAX_NAME - self.0.len()) as u8 };
        name.buffer[MAX_NAME - self.0.len()..].copy_from_slice(self.0);
        name
    }

    /// The first label and the parent; `None` for the root.
    pub fn split(self) -> Option<(&'a [u8], Self)> {
        let (&len, rest) = self.0.split_first().filter(|(len, _)| **len != 0)?;
        let (label, parent) = rest.split_at_checked(usize::from(len))?;
        Some((label, Self(parent)))
    }

    pub fn parent(self) -> Option<Self> {
        self.split().map(|(_, parent)| parent)
    }

    /// This name, its parent, and so on up to the root.
    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |name| name.parent())
    }

    /// Labels from left to right, without the root's.
    pub fn labels(mut self) -> impl Iterator<Item = &'a [u8]> {
        std::iter::from_fn(move || {
            let (label, parent) = self.split()?;
            self = parent;
            Some(label)
        })
    }

    /// The labels below `ancestor`, nearest to it first. `ancestor` must be at or above this name.
    pub fn labels_below(
        self,
        ancestor: NameRef<'_>,
    ) -> impl DoubleEndedIterator<Item = &'a [u8]> + ExactSizeIterator + use<'a> {
        let (mut starts, mut count, mut at) = ([0u8; 128], 0, 0);
        while self.0.len() - at > ancestor.0.len() {
            starts[count] = at as u8;
            count += 1;
            at += usize::from(self.0[at]) + 1;
        }
        (0..count).rev().map(move |index| {
            let at = usize::from(starts[index]);
            &self.0[at + 1..=at + usize::from(self.0[at])]
        })
    }

    /// Whether this is `ancestor` or a name below it.
    pub fn is_within(self, ancestor: NameRef<'_>) -> bool {
        self.0.ends_with(ancestor.0) && self.ancestor_up_to(ancestor.0.len()).0.len() == ancestor.0.len()
    }

    /// This name or its nearest ancestor that has at most `len` octets, or else the root.
    pub fn ancestor_up_to(self, len: usize) -> Self {
        Self(wire_suffix(self.0, len))
    }

    pub fn label_count(self) -> usize {
        let nibbles = 4 * (0..).take_while(|run| has_four_nibbles(self.0, 8 * run)).count();
        nibbles + Self(&self.0[2 * nibbles..]).labels().count()
    }

    /// The suffix of this name that equals `ancestor`, borrowed from this name. `ancestor` must be
    /// at or above this name.
    pub fn suffix(self, ancestor: NameRef<'_>) -> Self {
        Self(&self.0[self.0.len() - ancestor.0.len()..])
    }

    pub fn is_wildcard(self) -> bool {
        self.0.starts_with(b"\x01*")
    }

    /// The longest label that a child of this name can have.
    pub fn room(self) -> usize {
        (MAX_NAME - self.0.len()).saturating_sub(1).min(MAX_LABEL)
    }

    pub fn child(self, label: &[u8]) -> Option<Name> {
        let mut name = self.to_name();
        name.prepend(label).map(|()| name)
    }

    /// Moves this name from below `from` to below `to`, as a DNAME does; `None` if it grows too long.
    pub fn rebase(self, from: NameRef<'_>, to: NameRef<'_>) -> Option<Name> {
        let mut name = to.to_name();
        self.labels_below(from).try_for_each(|label| name.prepend(label)).map(|()| name)
    }

    /// The name in a form that is safe in a file name: no final dot, and percent-encoded (`%2F` for `/`).
    pub fn file_name(self) -> String {
        const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');
        self.labels().map(|label| percent_encode(label, ESCAPED).to_string()).collect::<Vec<_>>().join(".")
    }

    /// The name as people write it: without the final dot.
    pub fn bare(self) -> String {
        let mut text = self.to_string();
        if text.len() > 1 {
            text.pop();
        }
        text
    }
}

impl Ord for NameRef<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.labels_below(NameRef::ROOT).cmp(other.labels_below(NameRef::ROOT))
    }
}

impl PartialOrd for NameRef<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.wire() == other.wire()
    }
}

impl Eq for Name {}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.wire().hash(state);
    }
}

/// Reads a name from a configuration file or a command line, where the final dot is optional.
impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(NameError::NotAscii);
        }
        Self::parse(text.as_bytes(), NameRef::ROOT)
    }
}

/// A name is stored in wire format.
impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.wire())
    }
}

impl<'d> Deserialize<'d> for Name {
    fn deserialize<D: Deserializer<'d>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_wire(<&[u8]>::deserialize(deserializer)?)
            .ok_or_else(|| D::Error::custom("this is not a name"))
    }
}

impl fmt::Display for NameRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_wire(self.0, f)
    }
}

impl fmt::Debug for NameRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_wire(self.0, f)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_wire(self.wire(), f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_wire(self.wire(), f)
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::testing::name;

    #[test]
    fn names_sort_as_in_rfc_4034() {
        let names = [
            "example",
            "a.example",
            "yljkjljk.a.example",
            "Z.a.example",
            "zABC.a.EXAMPLE",
            "z.example",
            "\\001.z.example",
            "*.z.example",
            "\\200.z.example",
        ]
        .map(name);
        assert!(names.is_sorted_by(|a, b| a.view() < b.view()));
    }

    #[rstest]
    #[case("a..b", NameError::EmptyLabel)]
    #[case(".a", NameError::EmptyLabel)]
    #[case("", NameError::EmptyLabel)]
    #[case(&"x".repeat(64), NameError::LongLabel)]
    #[case(&"x.".repeat(128), NameError::LongName)]
    #[case("a\\256", NameError::Escape(BadEscape))]
    #[case("a\\", NameError::Escape(BadEscape))]
    #[case("m\u{fc}ller.example", NameError::NotAscii)]
    fn a_bad_name_says_why(#[case] text: &str, #[case] error: NameError) {
        assert_eq!(text.parse::<Name>(), Err(error));
    }

    #[test]
    fn odd_octets_are_printed_as_escapes() {
        assert_eq!(name("A\\.b\\010\\;.c").to_string(), "a\\.b\\010\\;.c.");
    }

    #[test]
    fn runs_of_short_labels_are_stepped_over_like_any_other() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..2000 {
            let mut name = Name::ROOT;
            for _ in 0..random.usize(..40) {
                let len = if random.u8(..8) == 0 { random.usize(2..9) } else { 1 };
                name.prepend(&vec![random.choice([0, 1, b'a']).unwrap(); len]);
            }
            let (name, len) = (name.view(), random.usize(..100));
            assert_eq!(wire_len(&[name.wire(), &[1; 8]].concat()), Some(name.wire().len()));
            assert_eq!(name.label_count(), name.labels().count());
            let nearest = name.ancestors().find(|above| above.wire().len() <= len);
            assert_eq!(name.ancestor_up_to(len), nearest.unwrap_or(NameRef::ROOT));
        }
    }

    #[test]
    fn a_suffix_inside_a_label_is_no_ancestor() {
        assert!(!name("a\\003net").view().is_within(name("net").view()));
    }
}
