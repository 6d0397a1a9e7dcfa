//! Finds the pairs of patterns that look as if they could make the same name.
//!
//! Two readers go through the tree with the same text, starting wherever they can part. Patterns that
//! differ in plain text never part, so a million of those cost no more than a look at each.

use std::ops::ControlFlow;

use foldhash::HashSet;

use super::language::Glyphs;
use crate::synth::pool::pattern::{END, Token};
use crate::synth::pool::tree::{Node, Tree};

/// A reader's place in the tree.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Cursor {
    node: u32,
    depth: u16,
    /// How many characters of the field at `depth` have been read; at most 1 if its size varies.
    inside: u8,
}

type Move = (Glyphs, Cursor);

/// Where the two readers are.
pub struct Step<'t> {
    pub nodes: [&'t Node; 2],
    /// Both have come to the end of a name, so the nodes are leaves.
    pub is_end: bool,
}

/// Shows `visit` every step, so that it can also end a search that takes too long.
pub fn each<'t>(tree: &'t Tree, mut visit: impl FnMut(Step<'t>) -> ControlFlow<()>) -> ControlFlow<()> {
    let (mut own, mut theirs, mut waiting) = (Vec::new(), Vec::new(), Vec::new());
    for fork in forks(tree) {
        own.clear();
        moves(tree, fork, &mut own);
        (0..own.len()).for_each(|at| pair(&own[at..=at], &own[at + 1..], &mut waiting));
        let mut seen = HashSet::default();
        while let Some((shared, cursors)) = waiting.pop() {
            let nodes = cursors.map(|cursor| &tree.nodes[cursor.node as usize]);
            let is_end = shared == Glyphs::one(END);
            // Ways can meet only after a field, and a way that is taken twice ends at the next mark.
            let is_mark =
                |side: usize| cursors[side].inside == 1 || cursors[side].depth == nodes[side].depths.end;
            if cursors[0] == cursors[1] || (is_mark(0) && is_mark(1)) && !seen.insert(cursors) {
                continue;
            }
            visit(Step { nodes, is_end })?;
            for (cursor, found) in cursors.into_iter().zip([&mut own, &mut theirs]) {
                found.clear();
                moves(tree, cursor, found);
            }
            pair(&own, &theirs, &mut waiting);
        }
    }
    ControlFlow::Continue(())
}

/// The places from which one character can lead two ways.
fn forks(tree: &Tree) -> impl Iterator<Item = Cursor> {
    (0..).zip(&tree.nodes).flat_map(move |(index, node)| {
        let varies = move |depth: &u16| matches!(tree.token(node, *depth), Token::Field(field) if field.varies_in_size());
        let in_fields = node.depths.clone().filter(varies).map(move |depth| Cursor { node: index, depth, inside: 1 });
        // Fields sort after text.
        let last_child = tree.children(node).last().map(|child| tree.token(child, node.depths.end));
        let at_end = Cursor { node: index, depth: node.depths.end, inside: 0 };
        in_fields.chain(matches!(last_child, Some(Token::Field(_))).then_some(at_end))
    })
}

fn pair(own: &[Move], theirs: &[Move], found: &mut Vec<(Glyphs, [Cursor; 2])>) {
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
    let after = Cursor { depth: from.depth + 1, inside: 0, ..from };
    match tree.token(node, from.depth) {
        Token::Text(byte) => found.push((Glyphs::one(byte), after)),
        Token::Field(field) if field.varies_in_size() => {
            found.push((Glyphs::of(field), Cursor { inside: 1, ..from }));
            if from.inside == 1 {
                moves(tree, after, found);
            }
        }
        Token::Field(field) => {
            let inside = from.inside + 1;
            let is_whole = usize::from(inside) == *field.sizes().end();
            found.push((Glyphs::of(field), if is_whole { after } else { Cursor { inside, ..from } }));
        }
    }
}
