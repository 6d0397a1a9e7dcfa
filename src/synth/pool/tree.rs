//! All patterns in one radix tree, so that a name is read once however many pools there are.
//!
//! The tree knows only where a field can end. It finds the few pieces that could have a name, and
//! each of those then reads the name exactly.

use std::ops::Range;

use foldhash::HashMap;

use super::field::{Field, Form, Spelling};
use super::pattern::{DOT, END, Pattern, Token};
use super::ranges::{self, Overlaps};
use super::sort::sort_pieces;
use super::template::Piece;
use crate::dns::text::shared_prefix_len;

/// If more pieces than this share the end of a label, they are indexed by the value of a field.
const MAX_UNINDEXED: usize = 4;

/// A reference to one piece, which duplicates its pool number and its pattern. With a million pieces each read is a
/// cache miss, and this lets the CPU fetch the piece, its pool and its pattern in parallel.
struct PieceRef {
    piece: u32,
    pool: u32,
    pattern: Pattern,
}

impl PieceRef {
    fn new(pieces: &[Piece], piece: u32) -> Self {
        let Piece { pool, pattern, .. } = &pieces[piece as usize];
        Self { piece, pool: *pool, pattern: pattern.clone() }
    }
}

pub struct Node {
    /// The first token on the edge to this node.
    pub first: Token,
    /// The first piece below this node. Its pattern holds the tokens of the whole edge.
    piece_ref: PieceRef,
    /// The token positions that the edge covers, counted from the root.
    pub depths: Range<u16>,
    /// The pieces at and below this node.
    pub pieces: Range<u32>,
    pub children: Range<u32>,
}

#[derive(Default)]
pub struct Tree {
    /// In the order of their patterns.
    pieces: Vec<Piece>,
    /// The root, which has no edge, comes first. There is none if there is no piece.
    pub nodes: Vec<Node>,
    /// The pieces of large nodes by field value, keyed by the node's first piece and the depth of a label's end.
    value_indexes: HashMap<(u32, u16), Overlaps<PieceRef>>,
}

/// A callback that gets a pool number, a pattern and a piece. It returns true to skip the rest of the current group.
pub trait Visit: FnMut(u32, &Pattern, &Piece) -> bool {}

impl<F: FnMut(u32, &Pattern, &Piece) -> bool> Visit for F {}

/// The field read so far that best narrows down which piece is meant, and its text.
type Key<'t> = Option<(Field, &'t [u8])>;

fn rank(field: Field) -> u128 {
    if matches!(field.form(), Form::Offset { .. }) { 0 } else { field.mask() }
}

fn best<'t>(key: Key<'t>, field: Field, text: &'t [u8]) -> Key<'t> {
    key.filter(|(other, _)| rank(*other) >= rank(field)).or(Some((field, text)))
}

impl Tree {
    pub fn new(mut pieces: Vec<Piece>) -> Self {
        sort_pieces(&mut pieces);
        pieces.shrink_to_fit();
        if pieces.is_empty() {
            return Self::default();
        }
        let new = |first, depths, below: Range<u32>| Node {
            first,
            piece_ref: PieceRef::new(&pieces, below.start),
            depths,
            pieces: below,
            children: 0..0,
        };
        let (mut nodes, mut next) = (vec![new(Token::Text(DOT), 0..0, 0..pieces.len() as u32)], 0);
        while let Some(node) = nodes.get(next) {
            let (depth, mut start, below) =
                (node.depths.end, node.pieces.start, &pieces[widen(&node.pieces)]);
            let (first_child, mut rest) = (nodes.len() as u32, below);
            let token = |piece: &Piece| piece.pattern.tokens().get(usize::from(depth)).copied();
            while let Some(first) = rest.first().and_then(token) {
                let branch;
                (branch, rest) = rest.split_at(rest.partition_point(|piece| token(piece) == Some(first)));
                let [least, most] = [0, branch.len() - 1].map(|at| branch[at].pattern.tokens());
                let shared = shared_prefix_len(least, most) as u16;
                let end = start + branch.len() as u32;
                nodes.push(new(first, depth..shared, start..end));
                start = end;
            }
            nodes[next].children = first_child..nodes.len() as u32;
            next += 1;
        }
        nodes.shrink_to_fit();
        Self { pieces, nodes, value_indexes: HashMap::default() }
    }

    /// Prepares the tree for [`Self::search`], which then only has to find the pieces that `served` accepts.
    pub fn index(&mut self, served: impl Fn(&Piece) -> bool) {
        for node in self.nodes.iter().filter(|node| node.pieces.len() > MAX_UNINDEXED) {
            let mut key = None;
            for depth in 0..node.depths.end {
                match self.token(node, depth) {
                    Token::Field(field) => key = best(key, field, &[]),
                    Token::Text(DOT | END) if node.depths.contains(&depth) => {
                        let values = |piece: &Piece| {
                            key.map_or(ranges::Range::around(0, 0), |(field, _)| piece.values(field))
                        };
                        // Before the first field, all pieces have the same text, so one piece is enough.
                        let is_above = key.is_none() && self.token(node, depth) == Token::Text(DOT);
                        let by_value = self.below(node).iter().zip(node.pieces.clone());
                        let by_value = by_value
                            .filter(|(piece, _)| served(piece))
                            .map(|(piece, at)| (values(piece), PieceRef::new(&self.pieces, at)));
                        let by_value = Overlaps::new(by_value.take(if is_above { 1 } else { usize::MAX }));
                        self.value_indexes.insert((node.pieces.start, depth), by_value);
                    }
                    Token::Text(_) => {}
                }
            }
        }
    }

    pub fn below(&self, node: &Node) -> &[Piece] {
        &self.pieces[widen(&node.pieces)]
    }

    pub fn children(&self, node: &Node) -> &[Node] {
        &self.nodes[widen(&node.children)]
    }

    /// The token at `depth`, which must be before the end of the node's edge.
    pub fn token(&self, node: &Node, depth: u16) -> Token {
        if depth == node.depths.start {
            node.first
        } else {
            node.piece_ref.pattern.tokens()[usize::from(depth)]
        }
    }

    /// The tokens from `depth` to the end of the node's edge.
    pub fn edge<'t>(&self, node: &'t Node, depth: u16) -> &'t [Token] {
        &node.piece_ref.pattern.tokens()[depth.into()..node.depths.end.into()]
    }

    /// Calls `visit` for the pieces that might have this flattened name, or names below it. The pieces come in groups
    /// whose members would give the same answer.
    pub fn search(&self, flat: &[u8], visit: &mut impl Visit) {
        if let Some(root) = self.nodes.first() {
            self.walk(root, 0, flat, None, visit);
        }
    }

    fn walk(&self, node: &Node, mut depth: u16, mut flat: &[u8], key: Key<'_>, visit: &mut impl Visit) {
        while let [byte, rest @ ..] = flat {
            let fits = |token| match token {
                Token::Text(text) => text == *byte || (text, *byte) == (DOT, END),
                Token::Field(_) => true,
            };
            if depth == node.depths.end {
                for child in self.children(node).iter().filter(|child| fits(child.first)) {
                    // With only one piece left, the visitor matches the rest of the name itself.
                    if child.pieces.len() == 1 {
                        self.follow(&child.piece_ref, visit);
                    } else {
                        self.walk(child, depth, flat, key, visit);
                    }
                }
                return;
            }
            match self.token(node, depth) {
                Token::Field(field) => {
                    // Most sizes are ruled out by the text that must follow the field.
                    let next = (depth + 1 < node.depths.end).then(|| self.token(node, depth + 1));
                    let can_follow = |byte: Option<&u8>| match (next, byte) {
                        (Some(Token::Text(text)), Some(&byte)) => byte == text || byte == END,
                        _ => true,
                    };
                    for (text, rest) in field.sizes_in(flat, Spelling::Exact).map(|size| flat.split_at(size))
                    {
                        if can_follow(rest.first()) {
                            self.walk(node, depth + 1, rest, best(key, field, text), visit);
                        }
                    }
                    return;
                }
                text if !fits(text) => return,
                _ if *byte == END => return self.offer(node, depth, key, visit),
                _ => (depth, flat) = (depth + 1, rest),
            }
        }
    }

    fn follow(&self, piece_ref: &PieceRef, visit: &mut impl Visit) -> bool {
        visit(piece_ref.pool, &piece_ref.pattern, &self.pieces[piece_ref.piece as usize])
    }

    fn offer(&self, node: &Node, depth: u16, key: Key<'_>, visit: &mut impl Visit) {
        if node.pieces.len() <= MAX_UNINDEXED {
            self.below(node).iter().any(|piece| visit(piece.pool, &piece.pattern, piece));
        } else if let Some(by_value) = self.value_indexes.get(&(node.pieces.start, depth))
            && let Some(value) = key.map_or(Some(0), |(field, text)| field.read(text, Spelling::Loose))
        {
            by_value.holding(value).any(|piece_ref| self.follow(piece_ref, visit));
        }
    }
}

fn widen(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}
