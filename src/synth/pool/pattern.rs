//! A template as the server uses it: text and fields, with the labels in order from the root down.

use std::sync::Arc;

use super::field::{Field, Form, Spelling, Text};
use super::ranges::Cube;
use crate::dns::name::MAX_NAME;
use crate::dns::{Name, NameRef};

/// `DOT` ends each label except the last, which `END` ends. Names are in lower case, so no label holds these octets.
pub const DOT: u8 = b'D';
pub const END: u8 = b'E';

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Token {
    Text(u8),
    Field(Field),
}

impl Token {
    /// A number for each token, which sorts in the same order as the tokens.
    pub fn code(self) -> u16 {
        match self {
            Self::Text(byte) => byte.into(),
            Self::Field(field) => 0x100 + field.code(),
        }
    }
}

const _: () = assert!(size_of::<Token>() == 2);

/// A name in the form that patterns use: its labels from the root down, each followed by [`DOT`] or [`END`].
pub fn flatten<'b>(name: NameRef<'_>, buffer: &'b mut [u8; MAX_NAME]) -> &'b [u8] {
    let (mut start, mut after) = (MAX_NAME, END);
    for label in name.labels() {
        start -= label.len() + 1;
        buffer[start..start + label.len()].copy_from_slice(label);
        buffer[start + label.len()] = std::mem::replace(&mut after, DOT);
    }
    &buffer[start..]
}

pub fn labels(flat: &[u8]) -> impl Iterator<Item = &[u8]> {
    flat.strip_suffix(&[END]).unwrap_or(flat).split(|byte| *byte == DOT)
}

/// The inverse of [`flatten`].
pub fn unflatten(flat: &[u8]) -> Option<Name> {
    let mut name = Name::ROOT;
    labels(flat).try_for_each(|label| name.prepend(label)).map(|()| name)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// The name of this address.
    Address(u128),
    /// An ancestor of some address's name.
    Partial,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pattern(Arc<[Token]>);

impl Pattern {
    /// `tokens` end in [`END`].
    pub fn new(tokens: &[Token]) -> Self {
        Self(tokens.into())
    }

    pub fn tokens(&self) -> &[Token] {
        &self.0
    }

    pub fn fields(&self) -> impl Iterator<Item = Field> {
        self.0.iter().filter_map(|token| if let Token::Field(field) = token { Some(*field) } else { None })
    }

    /// The bits of the address that the name shows whatever the pool's first address is.
    pub fn shown_bits(&self) -> u128 {
        let absolute = self.fields().filter(|field| !matches!(field.form(), Form::Offset { .. }));
        absolute.fold(0, |bits, field| bits | field.mask())
    }

    /// The bits that more than one field shows, unless the pattern has an offset.
    pub fn repeated_bits(&self) -> u128 {
        let add = |(once, twice), field: Field| match field.form() {
            Form::Offset { .. } => None,
            _ => Some((once | field.mask(), twice | once & field.mask())),
        };
        self.fields().try_fold((0, 0), add).map_or(0, |(_, twice)| twice)
    }

    /// The flattened name of `address`, in a pool that starts at `origin`.
    pub fn spell(&self, address: u128, origin: u128, out: &mut Text) {
        for token in self.tokens() {
            match *token {
                Token::Text(byte) => out.push(byte),
                Token::Field(field) => field.write(field.value_of(address, origin), out),
            }
        }
    }

    /// Whether a flattened name is the name of an address in `within`, an ancestor of such a name, or neither.
    pub fn read(&self, flat: &[u8], within: Cube, origin: u128, spelling: Spelling) -> Option<Reading> {
        read(self.tokens(), flat, within, origin, spelling)
    }

    /// This pattern specialised to `block`: each field that is constant throughout the block becomes literal text.
    pub fn fitted(&self, block: Cube, origin: u128) -> Self {
        let is_constant = |field: Field| field.mask() & block.free == 0;
        if !self.fields().any(is_constant) {
            return self.clone();
        }
        let mut tokens = Vec::with_capacity(2 * self.0.len());
        for &token in self.tokens() {
            match token {
                Token::Field(field) if is_constant(field) => {
                    let mut text = Text::new();
                    field.write(field.value_of(block.value, origin), &mut text);
                    tokens.extend(text.into_iter().map(Token::Text));
                }
                _ => tokens.push(token),
            }
        }
        Self::new(&tokens)
    }

    /// Whether a name that both patterns make must give each field the same value in both. That holds if they have the
    /// same tokens and each label can be split in only one way: reading inwards from both ends of the label, every
    /// field except one has an unambiguous boundary.
    pub fn reads_like(&self, other: &Self) -> bool {
        let plain = |token: &Token| match token {
            Token::Field(field) if field.has_dashes() => Token::Field(Field::Dashed),
            _ => *token,
        };
        if !self.0.iter().map(plain).eq(other.0.iter().map(plain)) {
            return false;
        }
        self.0.split(|token| *token == Token::Text(DOT)).all(|label| {
            let runs_into = |at: usize, beside: Option<&Token>| match (plain(&label[at]), beside) {
                (Token::Field(field), Some(Token::Text(byte))) => {
                    field.varies_in_size() && field.can_hold(*byte)
                }
                (Token::Field(field), Some(_)) => field.varies_in_size(),
                _ => false,
            };
            let first = (0..label.len()).find(|&at| runs_into(at, label.get(at + 1)));
            let last = (1..label.len()).rfind(|&at| runs_into(at, label.get(at - 1)));
            first.zip(last).is_none_or(|(first, last)| last <= first)
        })
    }
}

/// How many of the first tokens are text that `flat` starts with.
pub fn shared_text(tokens: &[Token], flat: &[u8]) -> usize {
    tokens
        .iter()
        .zip(flat)
        .take_while(|(token, byte)| matches!(token, Token::Text(text) if text == *byte))
        .count()
}

fn read(tokens: &[Token], flat: &[u8], within: Cube, origin: u128, spelling: Spelling) -> Option<Reading> {
    let same = shared_text(tokens, flat);
    match (&tokens[same..], &flat[same..]) {
        ([], _) => Some(Reading::Address(within.value)),
        ([Token::Text(DOT), ..], [END]) => Some(Reading::Partial),
        ([Token::Field(field), rest @ ..], flat) => field.sizes_in(flat, spelling).find_map(|size| {
            let (text, after) = flat.split_at(size);
            // Most sizes are ruled out here, before the cost of parsing a value.
            if let ([Token::Text(next), ..], [byte, ..]) = (rest, after)
                && next != byte
                && *byte != END
            {
                return None;
            }
            let bits = field.bits_of(field.read(text, spelling)?, origin)?;
            read(rest, after, within.with(field.mask(), bits)?, origin, spelling)
        }),
        _ => None,
    }
}
