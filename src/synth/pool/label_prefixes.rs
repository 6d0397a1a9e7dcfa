//! How long a label prefix is shared with the labels that pools make. Wide denials need this.
//!
//! Each field is compared with the values that it has in any pool below it in the tree, ignoring the other fields and
//! any exclusions. So the result may be an overestimate, but is never an underestimate.

use foldhash::HashMap;

use super::field::{Field, Form, Spelling, VALUES};
use super::pattern::{self, Token};
use super::ranges::{Range, RangeSet};
use super::template::Piece;
use super::tree::{Node, Tree};
use crate::dns::NameRef;

/// If a name can be read in more ways than this, as with adjacent placeholders, the whole label counts as shared.
const MAX_READINGS: usize = 256;

#[derive(Default)]
pub struct LabelPrefixes {
    /// The values of each field that several pieces share, keyed by the first of those pieces and the field's depth.
    values: HashMap<(u32, u16), RangeSet>,
    /// For each node, whether any piece below it has forward records.
    is_served: Vec<bool>,
}

impl LabelPrefixes {
    pub fn new(tree: &Tree, served: impl Fn(&Piece) -> bool) -> Self {
        let mut values = HashMap::default();
        for node in tree.nodes.iter().filter(|node| node.pieces.len() > 1) {
            for depth in node.depths.clone() {
                if let Token::Field(field) = tree.token(node, depth) {
                    let pieces = tree.below(node).iter().filter(|piece| served(piece));
                    let set = RangeSet::new(pieces.map(|piece| piece.values(field)).collect());
                    values.insert((node.pieces.start, depth), set);
                }
            }
        }
        Self {
            values,
            is_served: tree.nodes.iter().map(|node| tree.below(node).iter().any(&served)).collect(),
        }
    }

    /// How many octets of the first label of `name` could start a pool's label under the same parent.
    pub fn shared(&self, tree: &Tree, name: NameRef<'_>) -> usize {
        let (Some(root), Some((label, _))) = (tree.nodes.first(), name.split()) else { return 0 };
        let mut buffer = [0; _];
        let flat = pattern::flatten(name, &mut buffer);
        let mut walk = Walk { prefixes: self, tree, unread: label.len(), readings: 0 };
        walk.along(root, 0, &flat[..flat.len() - 1]);
        label.len() - walk.unread
    }
}

struct Walk<'t> {
    prefixes: &'t LabelPrefixes,
    tree: &'t Tree,
    /// The fewest octets of the name that any reading has left over.
    unread: usize,
    readings: usize,
}

impl Walk<'_> {
    fn along(&mut self, node: &Node, depth: u16, flat: &[u8]) {
        let (tree, edge) = (self.tree, self.tree.edge(node, depth));
        let same = pattern::shared_text(edge, flat);
        let (depth, flat) = (depth + same as u16, &flat[same..]);
        self.unread = self.unread.min(flat.len());
        match (edge.get(same), flat.first()) {
            (Some(Token::Field(field)), Some(byte)) if field.can_hold(*byte) => {
                self.through(*field, node, depth, flat)
            }
            (None, Some(byte)) => {
                for (child, index) in tree.children(node).iter().zip(node.children.clone()) {
                    let may_fit = !matches!(child.first, Token::Text(text) if text != *byte);
                    if may_fit && self.prefixes.is_served[index as usize] {
                        self.along(child, depth, flat);
                    }
                }
            }
            _ => {}
        }
    }

    fn through(&mut self, field: Field, node: &Node, depth: u16, flat: &[u8]) {
        self.readings += 1;
        if self.readings > MAX_READINGS {
            self.unread = 0;
            return;
        }
        let shared =
            (node.pieces.len() > 1).then(|| self.prefixes.values.get(&(node.pieces.start, depth))).flatten();
        let own = self.tree.below(node)[0].values(field);
        let has_any =
            |range| shared.map_or_else(|| own.shared_with(range).is_some(), |set| set.overlaps(range));
        let sizes = field.sizes_in(flat, Spelling::Exact);
        let reach = field_start(field, &flat[..*sizes.end()], has_any);
        self.unread = self.unread.min(flat.len() - reach);
        for (text, rest) in (*sizes.start()..=reach).map(|size| flat.split_at(size)) {
            if field.read(text, Spelling::Exact).is_some_and(|value| has_any(Range::around(value, 0))) {
                self.along(node, depth + 1, rest);
            }
        }
    }
}

/// How many characters of `text`, all of which the field can hold, could start the spelling of a value.
/// `has_any` says whether the field has a value in a range.
fn field_start(field: Field, text: &[u8], has_any: impl Fn(Range) -> bool) -> usize {
    if matches!(field.form(), Form::Groups) {
        return groups_start(text, if field == Field::Padded { 4 } else { 1 }, has_any);
    }
    let number = Number { radix: field.radix(), sizes: field.sizes().into_inner() };
    (1..=text.len()).take_while(|len| number.ranges(&text[..*len]).any(&has_any)).count()
}

/// As [`field_start`], for a whole IPv6 address. The groups before a double dash fix the address's leading bits. Those
/// after it could be at any position, so they are all accepted.
fn groups_start(text: &[u8], width: usize, has_any: impl Fn(Range) -> bool) -> usize {
    let (number, mut known, mut read) = (Number { radix: 16, sizes: (width, 4) }, 0, 0);
    for (group, free_bits) in text.split(|byte| *byte == b'-').zip((0..8).rev().map(|left| 16 * left)) {
        let under = |value: u128| Range::around(known | value << free_bits, free_bits);
        let fits = |values: Range| {
            has_any(Range { first: under(values.first).first, last: under(values.last).last })
        };
        if group.is_empty() {
            let has_gap = read > 0 && width == 1 && fits(Range::around(0, 0));
            return if has_gap { text.len() } else { read };
        }
        let digits = (1..=group.len()).take_while(|len| number.ranges(&group[..*len]).any(fits)).count();
        let whole = number.ranges(group).next().filter(|value| value.first == value.last && fits(*value));
        match whole.filter(|_| free_bits > 0) {
            Some(value) => (known, read) = (under(value.first).first, text.len().min(read + digits + 1)),
            None => return read + digits,
        }
    }
    read
}

/// A number format: its radix, and its least and greatest number of digits. Leading zeros pad only up to the least.
struct Number {
    radix: u8,
    sizes: (usize, usize),
}

impl Number {
    /// The numbers that start with these digits, the shortest first.
    fn ranges(&self, start: &[u8]) -> impl Iterator<Item = Range> {
        let (radix, (least, most)) = (u128::from(self.radix), self.sizes);
        let digit =
            |sum: u128, byte: &u8| sum.checked_mul(radix)?.checked_add(VALUES[usize::from(*byte)].into());
        let value = start.iter().try_fold(0, digit);
        let most = if start.first() == Some(&b'0') { least } else { most };
        (least.max(start.len())..=most).map_while(move |size| {
            let scale = radix.checked_pow((size - start.len()) as u32)?;
            let first = value?.checked_mul(scale)?;
            Some(Range { first, last: first.saturating_add(scale - 1) })
        })
    }
}
