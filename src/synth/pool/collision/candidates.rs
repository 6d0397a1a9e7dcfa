//! Finds the pairs of patterns that look as if they could make the same name.
//!
//! Two readers walk the tree with the same input, starting at each point where one character can lead two ways.
//! Patterns that differ in literal text have no such point, so a million of them cost only one look at each.

use std::ops::ControlFlow;

use foldhash::HashSet;

use super::automaton::OctetSet;
use crate::synth::pool::field::{Field, Form};
use crate::synth::pool::pattern::{DOT, END, Token};
use crate::synth::pool::tree::{Node, Tree};

/// How far a reader is into a field. All zero before its first character.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Progress {
    /// The digits read in the field, or in the current group of an IPv6 address. For an offset, the count stops at 1.
    digits: u8,
    /// The dashes so far, or [`Self::AFTER_GAP`].
    dashes: u8,
}

impl Progress {
    const AFTER_GAP: u8 = 8;

    /// The progress after reading a digit, and after reading a dash. `None` if that character cannot come next.
    fn next(self, field: Field) -> [Option<Self>; 2] {
        let Self { digits, dashes } = self;
        let by_digit =
            |most: usize| (usize::from(digits) < most).then_some(Self { digits: digits + 1, dashes });
        match field.form() {
            Form::Slice(_) => [by_digit(*field.sizes().end()), None],
            Form::Offset { .. } => [Some(Self { digits: 1, dashes }), None],
            Form::Groups => {
                let dashes = match (digits, dashes) {
                    (0, 1..Self::AFTER_GAP) | (1.., Self::AFTER_GAP) => Some(Self::AFTER_GAP),
                    (1.., 0..=6) => Some(dashes + 1),
                    _ => None,
                };
                [by_digit(4), dashes.map(|dashes| Self { digits: 0, dashes })]
            }
        }
    }

    fn can_end(self, field: Field) -> bool {
        match field.form() {
            Form::Groups => self.digits > 0 && self.dashes >= 7,
            _ => usize::from(self.digits) >= *field.sizes().start(),
        }
    }

    /// Each state in which the field could either end or continue.
    fn forks(field: Field) -> impl Iterator<Item = Self> {
        let (most, dashes) = match field.form() {
            Form::Groups => (4, 7..=Self::AFTER_GAP),
            Form::Slice(_) => (*field.sizes().end() as u8 - 1, 0..=0),
            Form::Offset { .. } => (1, 0..=0),
        };
        let all = dashes.flat_map(move |dashes| (1..=most).map(move |digits| Self { digits, dashes }));
        all.filter(move |progress| progress.can_end(field))
    }
}

/// A reader's place in the tree.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Cursor {
    node: u32,
    depth: u16,
    /// In the field at `depth`.
    progress: Progress,
}

type Move = (OctetSet, Cursor);
/// The fewest and the most characters.
type Sizes = (u16, u16);

/// Where the two readers are.
pub struct Step<'t> {
    pub nodes: [&'t Node; 2],
    /// Both have come to the end of a name, so the nodes are leaves.
    pub is_end: bool,
}

/// A tree, and for each of its nodes how many characters the label can have after the node's edge.
pub struct Reader<'t> {
    pub tree: &'t Tree,
    rests: Vec<Sizes>,
}

impl<'t> Reader<'t> {
    pub fn new(tree: &'t Tree) -> Self {
        Self { tree, rests: label_rests(tree) }
    }

    /// Finds the candidate pairs within this tree. `visit` is called at every step, so that it can
    /// also end a search that takes too long.
    pub fn within(&self, mut visit: impl FnMut(Step<'t>) -> ControlFlow<()>) -> ControlFlow<()> {
        let (mut ways, mut waiting) = (Vec::new(), Vec::new());
        for fork in forks(self.tree) {
            ways.clear();
            moves(self.tree, fork, &mut ways);
            (0..ways.len()).for_each(|at| pair(&ways[at..=at], &ways[at + 1..], &mut waiting));
            walk([self, self], &mut waiting, &mut visit)?;
        }
        ControlFlow::Continue(())
    }

    /// As [`Self::within`], for pairs of one pattern from this tree and one from `other`. Neither tree may be empty.
    pub fn against(
        &self,
        other: &Self,
        mut visit: impl FnMut(Step<'t>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let root = Cursor { node: 0, depth: 0, progress: Progress::default() };
        walk([self, other], &mut vec![(OctetSet::one(DOT), [root; 2])], &mut visit)
    }
}

/// Advances two readers from each pair of cursors in `waiting`, for as long as they can read the same text.
fn walk<'t>(
    readers: [&Reader<'t>; 2],
    waiting: &mut Vec<(OctetSet, [Cursor; 2])>,
    visit: &mut impl FnMut(Step<'t>) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let (mut ways, mut seen) = ([Vec::new(), Vec::new()], HashSet::default());
    let is_one_tree = std::ptr::eq(readers[0], readers[1]);
    while let Some((shared, cursors)) = waiting.pop() {
        let nodes = [0, 1].map(|side| &readers[side].tree.nodes[cursors[side].node as usize]);
        let at_branch = [0, 1].map(|side| cursors[side].depth == nodes[side].depths.end);
        // Paths can merge only after a field, so `seen` records only checkpoints: branches and positions inside a
        // field. A path that is walked a second time stops at the next checkpoint.
        let is_checkpoint = |side: usize| at_branch[side] || cursors[side].progress != Progress::default();
        let differ_in_size = || {
            let [a, b] =
                [0, 1].map(|side| label_rest(readers[side].tree, &readers[side].rests, cursors[side]));
            a.1 < b.0 || b.1 < a.0
        };
        if is_one_tree && cursors[0] == cursors[1]
            || at_branch.contains(&true) && differ_in_size()
            || is_checkpoint(0) && is_checkpoint(1) && !seen.insert(cursors)
        {
            continue;
        }
        visit(Step { nodes, is_end: shared == OctetSet::one(END) })?;
        for (side, found) in ways.iter_mut().enumerate() {
            found.clear();
            moves(readers[side].tree, cursors[side], found);
        }
        pair(&ways[0], &ways[1], waiting);
    }
    ControlFlow::Continue(())
}

/// The places from which one character can lead two ways.
fn forks(tree: &Tree) -> impl Iterator<Item = Cursor> {
    (0..).zip(&tree.nodes).flat_map(move |(index, node)| {
        let fields = node.depths.clone().filter_map(move |depth| match tree.token(node, depth) {
            Token::Field(field) => Some((depth, field)),
            Token::Text(_) => None,
        });
        let in_fields = fields.flat_map(move |(depth, field)| {
            Progress::forks(field).map(move |progress| Cursor { node: index, depth, progress })
        });
        // Fields sort after text.
        let last_child = tree.children(node).last().map(|child| tree.token(child, node.depths.end));
        let at_end = Cursor { node: index, depth: node.depths.end, progress: Progress::default() };
        in_fields.chain(matches!(last_child, Some(Token::Field(_))).then_some(at_end))
    })
}

/// For each node, how many characters its label can have after the node's edge.
fn label_rests(tree: &Tree) -> Vec<Sizes> {
    let mut rests = vec![(0, 0); tree.nodes.len()];
    // Children come after their parents.
    for (index, node) in tree.nodes.iter().enumerate().rev() {
        let start = |child| Cursor { node: child, depth: node.depths.end, progress: Progress::default() };
        let sizes = node.children.clone().map(|child| label_rest(tree, &rests, start(child)));
        rests[index] = sizes.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
    }
    rests
}

/// How many more characters the label can have.
fn label_rest(tree: &Tree, rests: &[Sizes], from: Cursor) -> Sizes {
    let (node, mut sum) = (&tree.nodes[from.node as usize], (0, 0));
    for depth in from.depth..node.depths.end {
        let (least, most) = match tree.token(node, depth) {
            Token::Text(DOT | END) => return sum,
            Token::Text(_) => (1, 1),
            Token::Field(field) => {
                let (least, most) = field.sizes().into_inner();
                let read = if depth == from.depth { from.progress } else { Progress::default() };
                // In a field with dashes, the progress does not say how many characters have been read.
                let is_lost = read != Progress::default() && field.has_dashes();
                (
                    if is_lost { 0 } else { least.saturating_sub(read.digits.into()) },
                    most - usize::from(read.digits),
                )
            }
        };
        sum = (sum.0 + least as u16, sum.1 + most as u16);
    }
    (sum.0 + rests[from.node as usize].0, sum.1 + rests[from.node as usize].1)
}

fn pair(own: &[Move], theirs: &[Move], found: &mut Vec<(OctetSet, [Cursor; 2])>) {
    for (a, own_next) in own {
        found.extend(
            theirs.iter().filter_map(|(b, their_next)| Some((a.shared_with(*b)?, [*own_next, *their_next]))),
        );
    }
}

/// Each way to read one more character.
fn moves(tree: &Tree, from: Cursor, found: &mut Vec<Move>) {
    let node = &tree.nodes[from.node as usize];
    if from.depth == node.depths.end {
        return node.children.clone().for_each(|child| moves(tree, Cursor { node: child, ..from }, found));
    }
    let after = Cursor { depth: from.depth + 1, progress: Progress::default(), ..from };
    match tree.token(node, from.depth) {
        Token::Text(byte) => found.push((OctetSet::one(byte), after)),
        Token::Field(field) => {
            let octets = [OctetSet::digits(0, field.radix()), OctetSet::one(b'-')];
            let ways = octets.into_iter().zip(from.progress.next(field));
            found.extend(
                ways.filter_map(|(octets, progress)| Some((octets, Cursor { progress: progress?, ..from }))),
            );
            if from.progress.can_end(field) {
                moves(tree, after, found);
            }
        }
    }
}
