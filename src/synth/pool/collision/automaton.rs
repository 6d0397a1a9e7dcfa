//! The names that a pattern makes for a set of addresses, as an automaton with no cycles.
//!
//! The automaton treats the fields as independent. So it may accept names that no address has, but it accepts every
//! name that some address has.

use foldhash::HashSet;
use smallvec::SmallVec;

use crate::synth::pool::field::{DIGITS, Field, Form, Layout, Slice, Text, VALUES, write_number};
use crate::synth::pool::pattern::{END, Pattern, Token};
use crate::synth::pool::ranges::{Cube, Range, low_bits};

/// Either a set of base-36 digits and perhaps the dash, or exactly one other octet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct OctetSet(u64);

impl OctetSet {
    const DASH: u32 = DIGITS.len() as u32;
    const OTHER: u32 = Self::DASH + 1;

    pub fn one(byte: u8) -> Self {
        Self(match VALUES[usize::from(byte)] {
            _ if byte == b'-' => 1 << Self::DASH,
            u8::MAX => (u64::from(byte) + 1) << Self::OTHER,
            digit => 1 << digit,
        })
    }

    /// The digits from `first` up to but not including `end`.
    pub fn digits(first: u8, end: u8) -> Self {
        Self((1 << end) - (1 << first.min(end)))
    }

    pub fn shared_with(self, other: Self) -> Option<Self> {
        let shared = if self == other { self.0 } else { self.0 & other.0 & ((1 << Self::OTHER) - 1) };
        (shared != 0).then_some(Self(shared))
    }

    fn least(self) -> u8 {
        match self.0.trailing_zeros() {
            Self::DASH => b'-',
            Self::OTHER.. => ((self.0 >> Self::OTHER) - 1) as u8,
            digit => DIGITS[digit as usize],
        }
    }
}

/// A state, as the start and the end of its outgoing edges in `edges`.
type State = (u32, u32);
type Edge = (OctetSet, State);
/// The edges that read a field's first character. They make up the field's first state.
type Entries = SmallVec<[Edge; 8]>;

/// It is built backwards from the end of the name, so each edge leads to a state that was created earlier.
pub struct Automaton {
    edges: Vec<Edge>,
    start: State,
}

impl Automaton {
    /// With no `origin`, an offset can be any number.
    pub fn new(pattern: &Pattern, addresses: Cube, origin: Option<u128>) -> Self {
        let mut automaton = Self { edges: Vec::with_capacity(64), start: (0, 0) };
        for token in pattern.tokens().iter().rev() {
            let next = automaton.start;
            automaton.start = match *token {
                Token::Text(byte) => automaton.text(byte, next),
                Token::Field(field) => {
                    let entries = automaton.field(field, addresses, origin, next);
                    automaton.state(&entries)
                }
            };
        }
        automaton
    }

    pub fn size(&self) -> usize {
        self.edges.len()
    }

    /// A flattened name that both automata accept. Adds the number of steps taken to `work`.
    pub fn shared_name(&self, other: &Self, work: &mut usize) -> Option<Text> {
        let mut name = Text::new();
        self.walk(other, (self.start, other.start), &mut HashSet::default(), &mut name, work).then_some(name)
    }

    fn walk(
        &self,
        other: &Self,
        (own, theirs): (State, State),
        dead_ends: &mut HashSet<(u32, u32)>,
        name: &mut Text,
        work: &mut usize,
    ) -> bool {
        for (a, own_next) in self.edges_of(own) {
            *work += 1 + other.edges_of(theirs).len() / 16;
            for (b, their_next) in other.edges_of(theirs) {
                let Some(shared) = a.shared_with(*b) else { continue };
                name.push(shared.least());
                let next = (*own_next, *their_next);
                if shared == OctetSet::one(END)
                    || dead_ends.insert((own_next.0, their_next.0))
                        && self.walk(other, next, dead_ends, name, work)
                {
                    return true;
                }
                name.pop();
            }
        }
        false
    }

    fn edges_of(&self, (start, end): State) -> &[Edge] {
        &self.edges[start as usize..end as usize]
    }

    fn state(&mut self, edges: &[Edge]) -> State {
        let start = self.edges.len() as u32;
        self.edges.extend_from_slice(edges);
        (start, self.edges.len() as u32)
    }

    fn text(&mut self, byte: u8, next: State) -> State {
        self.state(&[(OctetSet::one(byte), next)])
    }

    fn field(&mut self, field: Field, addresses: Cube, origin: Option<u128>, next: State) -> Entries {
        match field.form() {
            Form::Slice(slice) if slice.radix == 16 => self.hex(slice, addresses, true, next),
            Form::Slice(slice) => {
                let has = |octet: &u128| addresses.with(field.mask(), octet << slice.shift).is_some();
                let Range { first, last } = addresses.bounds();
                let octets: Vec<_> =
                    (field.value_of(first, 0)..=field.value_of(last, 0)).filter(has).collect();
                let runs = octets
                    .chunk_by(|a, b| a + 1 == *b)
                    .map(|run| Range { first: run[0], last: run[run.len() - 1] });
                runs.flat_map(|run| self.numbers(run, slice.radix, slice.width, next)).collect()
            }
            Form::Offset { radix } => {
                let Range { first, last } = addresses.bounds();
                let offsets = origin.map_or(Cube::ALL.bounds(), |origin| Range {
                    first: field.value_of(first, origin),
                    last: field.value_of(last, origin),
                });
                self.numbers(offsets, radix, 1, next)
            }
            Form::Groups => self.groups(field, addresses, next),
        }
    }

    fn hex(&mut self, slice: Slice, addresses: Cube, with_zero: bool, mut next: State) -> Entries {
        let [value, free] =
            [addresses.value, addresses.free].map(|bits| bits >> slice.shift & low_bits(slice.bits));
        let mut entries = Entries::new();
        for place in 0..slice.width.max(slice.bits / 4) {
            let (from_here, free) = (value >> (4 * place), (free >> (4 * place)) as u8 & 15);
            let fitting = (0..16).filter(|digit| digit & !free == from_here as u8 & 15);
            let digits = fitting.fold(0, |set, digit| set | 1 << digit);
            // The number can start here if every higher digit can be zero.
            if place + 1 >= slice.width && from_here >> 4 == 0 {
                let may_be_zero = place + 1 == slice.width && with_zero;
                entries.push((OctetSet(digits & !u64::from(!may_be_zero)), next));
            }
            next = self.state(&[(OctetSet(digits), next)]);
        }
        entries
    }

    /// The numbers of a range, with zeros in front up to `width` digits.
    fn numbers(&mut self, range: Range, radix: u8, width: u8, next: State) -> Entries {
        let [low, high] = [range.first, range.last].map(|value| {
            let mut text = Text::new();
            write_number(value, radix, width, &mut text);
            text.iter().map(|digit| VALUES[usize::from(*digit)]).collect::<Vec<_>>()
        });
        // `any[n]` is the state that reads `n` arbitrary digits and then reaches `next`.
        let mut any = vec![next];
        for count in 1..high.len() {
            any.push(self.state(&[(OctetSet::digits(0, radix), any[count - 1])]));
        }
        let mut entries = Entries::new();
        for size in low.len()..=high.len() {
            let low = (size == low.len()).then_some(&low[..]);
            let high = (size == high.len()).then_some(&high[..]);
            entries.extend(self.between(low, high, u8::from(low.is_none())..radix, &any[..size]));
        }
        entries
    }

    /// The numbers of `any.len()` digits that are within the bounds given, and start with one of `digits`.
    fn between(
        &mut self,
        low: Option<&[u8]>,
        high: Option<&[u8]>,
        digits: std::ops::Range<u8>,
        any: &[State],
    ) -> Entries {
        let Some((after, shorter)) = any.split_last() else { return Entries::new() };
        let (first, last) = (low.map(|low| low[0]), high.map(|high| high[0]));
        if shorter.is_empty() {
            let digits =
                OctetSet::digits(first.unwrap_or(digits.start), last.map_or(digits.end, |last| last + 1));
            return Entries::from_slice(&[(digits, *after)]);
        }
        let inner =
            OctetSet::digits(first.map_or(digits.start, |first| first + 1), last.unwrap_or(digits.end));
        let mut entries = Entries::from_slice(&[(inner, *after)]);
        for digit in first.into_iter().chain(last.filter(|_| last != first)) {
            let [low, high] = [low, high].map(|bound| bound?.strip_prefix(&[digit]));
            let rest = self.between(low, high, 0..digits.end, shorter);
            entries.push((OctetSet::digits(digit, digit + 1), self.state(&rest)));
        }
        entries
    }

    /// Which groups are zero decides where the double dash goes, so each choice is a path of its own.
    fn groups(&mut self, field: Field, addresses: Cube, after: State) -> Entries {
        let is_padded = field == Field::Padded;
        let slice = |index: usize| Slice {
            shift: 112 - 16 * index as u8,
            bits: 16,
            radix: 16,
            width: if is_padded { 4 } else { 1 },
        };
        let is_possible = |is_zero: &[bool; 8]| {
            (0..8).all(|index| {
                let Range { first, last } = addresses.bounds();
                let [least, most] = [first, last].map(|bits| (bits >> slice(index).shift) as u16);
                is_padded || if is_zero[index] { least == 0 } else { most != 0 }
            })
        };
        let choices = (0..if is_padded { 1 } else { 256 })
            .map(|mask: u32| std::array::from_fn(|index| mask >> index & 1 == 1));
        let mut entries = Entries::new();
        for is_zero in choices.filter(is_possible) {
            let start = field.layout(is_zero).into_iter().rfold(after, |next, piece| match piece {
                Layout::Text(byte) => self.text(byte, next),
                Layout::Group(index) if is_zero[index] => self.text(b'0', next),
                Layout::Group(index) => {
                    let entries = self.hex(slice(index), addresses, is_padded, next);
                    self.state(&entries)
                }
            });
            entries.extend_from_slice(self.edges_of(start));
        }
        entries
    }
}
