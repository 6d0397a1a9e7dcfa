//! Decides whether two pools would give one name to two addresses.
//!
//! The labels of a prefix form a finite language: a few sequences of fields, each field a few runs
//! of character sets. Two groups collide when their languages share a word.

use std::collections::HashSet;

use super::forward::Group;
use super::ranges::{Family, Range};
use super::template::{Pattern, Spelling, zero_run};
use crate::dns::text::HEX_DIGITS;

/// One bit for each ASCII character.
type CharSet = u128;
/// Alternatives, none of them empty.
type Field = Vec<Vec<CharSet>>;
type Sequence = Vec<Field>;

/// Each label that two of `groups` share, with those groups. `groups` are in the order of their patterns.
pub fn shared_labels(groups: &[Group]) -> Vec<(Vec<u8>, &Group, &Group)> {
    let everything = Range::around(0, 128);
    let mut found = Vec::new();
    for (index, a) in groups.iter().enumerate() {
        let (before, after) = (&a.pattern.before, &a.pattern.after);
        let mut rivals = groups[index + 1..]
            .iter()
            .take_while(|b| b.pattern.before.starts_with(before))
            .filter(|b| b.pattern.after.ends_with(after) || after.ends_with(&b.pattern.after))
            .filter(|b| !spell_alike(&a.pattern, &b.pattern));
        found.extend(rivals.find_map(|b| Some((search((a, everything), (b, everything))?, a, b))));
    }
    found
}

/// Whether equal labels can only mean equal addresses, which no two pools have.
fn spell_alike(a: &Pattern, b: &Pattern) -> bool {
    let is_whole = |pattern: &Pattern| !matches!(pattern.spelling, Spelling::Digits { .. });
    (&a.before, &a.after) == (&b.before, &b.after) && is_whole(a) && is_whole(b)
}

/// Compares the prefixes around each side, and halves one only while they still share a label.
fn search(a: (&Group, Range), b: (&Group, Range)) -> Option<Vec<u8>> {
    let (a, b) = ((a.0, a.0.members.hull(a.1)?), (b.0, b.0.members.hull(b.1)?));
    let (left, right) = (language(&a.0.pattern, a.1), language(&b.0.pattern, b.1));
    let label = left.iter().find_map(|x| right.iter().find_map(|y| common_word(x, y)))?;
    if a.0.find(&label).is_some() && b.0.find(&label).is_some() {
        return Some(label);
    }
    let slack =
        |(group, range): (&Group, Range)| (!group.members.covers(range)).then(|| range.last - range.first);
    let ((group, range), other) = if slack(a) >= slack(b) { (a, b) } else { (b, a) };
    let middle = range.first + slack((group, range))? / 2;
    let halves = [Range { last: middle, ..range }, Range { first: middle + 1, ..range }];
    halves.into_iter().find_map(|half| search((group, half), other))
}

fn language(pattern: &Pattern, prefix: Range) -> Vec<Sequence> {
    // Within a prefix, each run of bits takes every value between its two ends, whatever the others do.
    let part = |index: u32, bits: u32| {
        let cut = |address: u128| (address >> (index * bits)) as u32 & ((1 << bits) - 1);
        (cut(prefix.first), cut(prefix.last))
    };
    let dashed = |fields: Sequence| {
        let mut sequence: Sequence = fields.into_iter().flat_map(|field| [field, literal(b"-")]).collect();
        sequence.pop();
        sequence
    };
    let numbers =
        |count: u32, bits, radix, width| (0..count).rev().map(move |i| number(part(i, bits), radix, width));
    let middles = match (pattern.spelling, pattern.family) {
        (Spelling::Digits { count, .. }, _) => vec![numbers(count.into(), 4, 16, 1).collect()],
        (Spelling::Padded, Family::V6) => vec![dashed(numbers(8, 16, 16, 4).collect())],
        (Spelling::Padded, Family::V4) => vec![dashed(numbers(4, 8, 10, 3).collect())],
        (Spelling::Dashed, Family::V4) => vec![dashed(numbers(4, 8, 10, 1).collect())],
        // Which groups are zero decides where the double dash goes.
        (Spelling::Dashed, Family::V6) => (0..256)
            .filter_map(|mask: u16| {
                let nonzero: [u16; 8] = std::array::from_fn(|index| mask >> index & 1);
                let group = |index: usize| match (nonzero[index], part(7 - index as u32, 16)) {
                    (0, (0, _)) => Some(literal(b"0")),
                    (1, (low, high @ 1..)) => Some(number((low.max(1), high), 16, 1)),
                    _ => None,
                };
                let groups = (0..8).map(group).collect::<Option<Sequence>>()?;
                let side = |part: &[Field]| {
                    if part.is_empty() { vec![literal(b"0")] } else { dashed(part.to_vec()) }
                };
                Some(match zero_run(nonzero) {
                    Some(run) => {
                        [side(&groups[..run.start]), vec![literal(b"--")], side(&groups[run.end..])].concat()
                    }
                    None => side(&groups),
                })
            })
            .collect(),
    };
    let text = |text: &[u8]| if text.is_empty() { vec![] } else { vec![literal(text)] };
    middles.into_iter().map(|middle| [text(&pattern.before), middle, text(&pattern.after)].concat()).collect()
}

fn literal(text: &[u8]) -> Field {
    vec![text.iter().map(|byte| 1 << byte).collect()]
}

/// The numbers from `low` to `high`, zero-filled to `width` digits.
fn number((mut low, high): (u32, u32), radix: u32, width: usize) -> Field {
    let digits = |from: u32, to: u32| (from..=to).fold(0, |set, digit| set | 1 << HEX_DIGITS[digit as usize]);
    let mut runs = Vec::new();
    while low <= high {
        // The largest block that starts here, fits, and whose numbers all have the same length.
        let fits = |size: u32| low != 0 && low % size == 0 && low + size - 1 <= high;
        let free = (1..4).take_while(|power| fits(radix.pow(*power))).count();
        let size = radix.pow(free as u32);
        let (mut rest, digit) = (low / size / radix, low / size % radix);
        let count = ((high + 1 - low) / size).min(radix - digit);
        let mut run = vec![digits(0, radix - 1); free];
        run.push(digits(digit, digit + count - 1));
        while rest > 0 || run.len() < width {
            run.push(digits(rest % radix, rest % radix));
            rest /= radix;
        }
        run.reverse();
        runs.push(run);
        low += count * size;
    }
    runs
}

/// The next field, and what is left of the run being read.
type Cursor<'a> = (usize, &'a [CharSet]);

fn common_word(a: &Sequence, b: &Sequence) -> Option<Vec<u8>> {
    fn walk<'a>(
        sides: [&'a Sequence; 2],
        cursors: [Cursor<'a>; 2],
        dead_ends: &mut HashSet<[Cursor<'a>; 2]>,
    ) -> Option<Vec<u8>> {
        let between_fields =
            (0..2).find(|&side| cursors[side].1.is_empty() && cursors[side].0 < sides[side].len());
        match (between_fields, cursors) {
            (Some(side), _) => sides[side][cursors[side].0].iter().find_map(|run| {
                let mut next = cursors;
                next[side] = (cursors[side].0 + 1, run);
                walk(sides, next, dead_ends)
            }),
            (None, [(_, []), (_, [])]) => Some(Vec::new()),
            (None, [(i, [x, xs @ ..]), (j, [y, ys @ ..])]) if x & y != 0 && dead_ends.insert(cursors) => {
                let mut word = walk(sides, [(i, xs), (j, ys)], dead_ends)?;
                word.insert(0, (x & y).trailing_zeros() as u8);
                Some(word)
            }
            _ => None,
        }
    }
    walk([a, b], [(0, &[]); 2], &mut HashSet::new())
}
