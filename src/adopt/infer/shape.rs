//! Templates that could have made a name from its address.

use crate::dns::Name;
use crate::synth::pool::{Family, Placeholder, Text, low_bits};

/// The most templates that are tried for one run, and the most steps that finding them may take.
const MAX_SHAPES: usize = 256;
const MAX_STEPS: usize = 4096;
/// How far from 0 the first name of a counted run may be. Its pool must start where the count would be 0.
const MAX_FIRST_INDEX: u128 = 1024;

/// An address, and its name as text with no final dot.
#[derive(Clone, Copy)]
pub struct Named<'n> {
    pub address: u128,
    pub name: &'n [u8],
}

/// The placeholders for one address family, with the more common forms first.
pub struct Alphabet {
    pub family: Family,
    /// The placeholders whose text changes from one address to the next.
    lowest: Vec<Placeholder>,
    /// For each higher octet or group, from right to left, the placeholders that can write it.
    higher: Vec<Vec<Placeholder>>,
}

impl Alphabet {
    pub fn new(family: Family) -> Self {
        // A run of IPv6 names is far too short to reach past the seventh group.
        let (parts, formats): (&[u8], &[&str]) = match family {
            Family::V4 => (&[4, 3, 2, 1], &["", ":03", ":02", ":02x", ":x"]),
            Family::V6 => (&[8, 7], &["", ":04", ":03", ":02"]),
        };
        let spellings = |part: &u8| -> Vec<_> {
            formats
                .iter()
                .filter_map(|format| Placeholder::new(&format!("{part}{format}"), family, 0))
                .collect()
        };
        let words = |words: &[&str]| {
            words.iter().filter_map(|word| Placeholder::new(word, family, 0)).collect::<Vec<_>>()
        };
        let mut lowest = words(&["dashed", "knot", "padded", "hex"]);
        lowest.extend(spellings(&parts[0]));
        lowest.extend((1..8).filter_map(|digits| Placeholder::new("host", family, 4 * digits)));
        lowest.extend(words(&["index", "base36"]));
        Self { family, lowest, higher: parts[1..].iter().map(spellings).collect() }
    }

    /// Addresses that differ only in these bits have all higher octets or groups in common.
    pub fn block_mask(&self) -> u128 {
        low_bits(if self.family == Family::V4 { 8 } else { 16 })
    }

    /// The templates that give both names. The octets or groups that the two addresses share are still literal text in
    /// these templates.
    pub fn shapes_for<'a>(&'a self, pair: [Named<'_>; 2]) -> Vec<Shape<'a>> {
        let addresses = pair.map(|named| named.address);
        let spelled =
            |placeholder: &'a Placeholder| (placeholder, addresses.map(|own| spell(placeholder, own, 0)));
        let direct = self.lowest.iter().filter(|own| own.counts_in().is_none()).map(spelled);
        let direct = direct.filter(|(_, [first, second])| first != second).collect();
        let mut search =
            Search { alphabet: self, addresses, direct, pieces: Vec::new(), found: Vec::new(), steps: 0 };
        search.go_on(pair.map(|named| named.name), None);
        search.found
    }

    /// The shapes, plus variants in which literal text that matches a higher octet or group becomes a placeholder.
    pub fn widen<'a>(&'a self, mut shapes: Vec<Shape<'a>>) -> Vec<Shape<'a>> {
        let mut narrower = 0..shapes.len();
        for spellings in &self.higher {
            let start = shapes.len();
            for index in narrower {
                let wider: Vec<_> = spellings.iter().flat_map(|own| shapes[index].with(own)).collect();
                shapes.extend(wider.into_iter().take(MAX_SHAPES.saturating_sub(shapes.len())));
            }
            narrower = start..shapes.len();
        }
        shapes
    }
}

fn spell(placeholder: &Placeholder, address: u128, origin: u128) -> Text {
    let mut text = Text::new();
    placeholder.write(address, origin, &mut text);
    text
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Piece<'a> {
    Text(u8),
    Slot(&'a Placeholder),
}

fn slots<'a>(pieces: &[Piece<'a>]) -> impl Iterator<Item = &'a Placeholder> {
    pieces.iter().filter_map(|piece| if let Piece::Slot(slot) = piece { Some(*slot) } else { None })
}

/// A template that is not yet tied to a range.
#[derive(Clone)]
pub struct Shape<'a> {
    pieces: Vec<Piece<'a>>,
    /// The address that it was found at.
    seed: u128,
    /// The bits in which another address may differ from `seed`.
    free: u128,
    /// Where the pool must start, if the template counts from there.
    pub origin: Option<u128>,
}

impl<'a> Shape<'a> {
    fn new(pieces: Vec<Piece<'a>>, seed: u128, origin: Option<u128>) -> Self {
        let mut shape = Self { pieces, seed, free: 0, origin };
        shape.free = shape.slots().map(Placeholder::mask).reduce(|a, b| a | b).unwrap_or(u128::MAX);
        shape
    }

    fn slots(&self) -> impl Iterator<Item = &'a Placeholder> {
        slots(&self.pieces)
    }

    /// Whether it gives every address the same name.
    pub fn is_fixed(&self) -> bool {
        self.slots().next().is_none()
    }

    /// Whether a label other than the first has a placeholder.
    pub fn varies_in_several_labels(&self) -> bool {
        let mut rest = self.pieces.iter().skip_while(|piece| **piece != Piece::Text(b'.'));
        rest.any(|piece| matches!(piece, Piece::Slot(_)))
    }

    /// The bits of its addresses that its names do not show.
    pub fn frame(&self) -> u128 {
        self.seed & !self.free
    }

    pub fn fits(&self, Named { address, mut name }: Named<'_>) -> bool {
        let origin = self.origin.unwrap_or(0);
        let mut take = |piece: &Piece<'_>| {
            name = match piece {
                Piece::Text(byte) => name.strip_prefix(&[*byte])?,
                Piece::Slot(slot) => name.strip_prefix(&spell(slot, address, origin)[..])?,
            };
            Some(())
        };
        address & !self.free == self.frame()
            && self.pieces.iter().all(|piece| take(piece).is_some())
            && name.is_empty()
    }

    pub fn name(&self, address: u128) -> Option<Name> {
        let mut text = Text::new();
        for piece in &self.pieces {
            match piece {
                Piece::Text(byte) => text.push(*byte),
                Piece::Slot(slot) => slot.write(address, self.origin.unwrap_or(0), &mut text),
            }
        }
        Name::parse(&text, Name::ROOT.view()).ok()
    }

    pub fn template(&self) -> String {
        let text = |piece: &Piece<'_>| match piece {
            Piece::Text(byte) => char::from(*byte).to_string(),
            Piece::Slot(slot) => format!("{{{}}}", slot.word),
        };
        self.pieces.iter().map(text).collect()
    }

    /// One variant for each place where the shape's literal text equals what `placeholder` would write.
    fn with(&self, placeholder: &'a Placeholder) -> Vec<Self> {
        if self.free & placeholder.mask() != 0 {
            return Vec::new();
        }
        let text: Vec<_> = spell(placeholder, self.seed, 0).into_iter().map(Piece::Text).collect();
        let places = self.pieces.windows(text.len()).enumerate().filter(|(_, window)| *window == text);
        let replaced = places.map(|(at, _)| {
            [&self.pieces[..at], &[Piece::Slot(placeholder)], &self.pieces[at + text.len()..]].concat()
        });
        replaced.map(|pieces| Self::new(pieces, self.seed, None)).collect()
    }

    /// A sort key. Among shapes that give the same names, the lowest is the template that a person would most likely
    /// write.
    pub fn oddness(&self, family: Family) -> impl Ord + use<> {
        let is_digit = |piece: &Piece<'_>| matches!(piece, Piece::Text(b'0'..=b'9'));
        let is_slot = |piece: &Piece<'_>| matches!(piece, Piece::Slot(_));
        let split_numbers = self
            .pieces
            .windows(2)
            .filter(|pair| pair.iter().any(is_digit) && pair.iter().any(is_slot))
            .count();
        let masks: Vec<_> = self.slots().map(Placeholder::mask).collect();
        let is_in_order = masks.is_sorted() || masks.iter().rev().is_sorted();
        let is_whole = low_bits(family.bits()) & !self.free == 0;
        let depends_on_range = self.slots().any(|slot| slot.word == "host");
        let lead_in = self.origin.map(|origin| self.seed - origin);
        (
            lead_in,
            depends_on_range,
            split_numbers,
            !is_whole,
            !is_in_order,
            masks.len(),
            self.format_changes(),
        )
    }

    /// How often the radix changes within a label, and how often the format does. An octet that is always 2 fits both `{3:02}`
    /// and `{3:02x}`, but only the one that is like its neighbours stays right when the pool is made larger.
    fn format_changes(&self) -> (usize, usize) {
        let (mut of_radix, mut of_format) = (0, 0);
        for label in self.pieces.split(|piece| *piece == Piece::Text(b'.')) {
            let formats: Vec<_> =
                slots(label).map(|slot| slot.word.split_once(':').map_or("", |(_, format)| format)).collect();
            for pair in formats.windows(2) {
                of_radix += usize::from(pair[0].ends_with('x') != pair[1].ends_with('x'));
                of_format += usize::from(pair[0] != pair[1]);
            }
        }
        (of_radix, of_format)
    }
}

/// Walks along two names, and tries each placeholder wherever both have its text.
struct Search<'a> {
    alphabet: &'a Alphabet,
    addresses: [u128; 2],
    /// The placeholders that need no origin, and their text for each address.
    direct: Vec<(&'a Placeholder, [Text; 2])>,
    pieces: Vec<Piece<'a>>,
    found: Vec<Shape<'a>>,
    steps: usize,
}

impl<'a> Search<'a> {
    fn go_on(&mut self, rests: [&[u8]; 2], origin: Option<u128>) {
        self.steps += 1;
        if self.steps > MAX_STEPS || self.found.len() == MAX_SHAPES {
            return;
        }
        if rests[0] == rests[1] {
            let pieces = self.pieces.iter().copied().chain(rests[0].iter().copied().map(Piece::Text));
            return self.found.push(Shape::new(pieces.collect(), self.addresses[0], origin));
        }
        for index in 0..self.direct.len() {
            let (placeholder, [first, second]) = &self.direct[index];
            if let (Some(a), Some(b)) =
                (rests[0].strip_prefix(&first[..]), rests[1].strip_prefix(&second[..]))
            {
                self.add(Piece::Slot(placeholder), [a, b], origin);
            }
        }
        for counter in &self.alphabet.lowest {
            self.try_counter(counter, rests, origin);
        }
        if let ([a, first @ ..], [b, second @ ..]) = (rests[0], rests[1])
            && a == b
        {
            self.add(Piece::Text(*a), [first, second], origin);
        }
    }

    fn try_counter(&mut self, counter: &'a Placeholder, rests: [&[u8]; 2], known: Option<u128>) {
        let Some(radix) = counter.counts_in() else { return };
        let mut index = 0;
        for digit in rests[0].iter().map_while(|byte| char::from(*byte).to_digit(radix.into())) {
            index = index * u128::from(radix) + u128::from(digit);
            let Some(origin) = self.addresses[0].checked_sub(index).filter(|_| index <= MAX_FIRST_INDEX)
            else {
                return;
            };
            let [a, b] = [0, 1]
                .map(|side| rests[side].strip_prefix(&spell(counter, self.addresses[side], origin)[..]));
            if let Some((a, b)) = a.zip(b).filter(|_| known.is_none_or(|known| known == origin)) {
                self.add(Piece::Slot(counter), [a, b], Some(origin));
            }
            if index == 0 {
                return;
            }
        }
    }

    fn add(&mut self, piece: Piece<'a>, rests: [&[u8]; 2], origin: Option<u128>) {
        self.pieces.push(piece);
        self.go_on(rests, origin);
        self.pieces.pop();
    }
}
