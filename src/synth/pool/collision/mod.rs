//! Decides whether any two addresses would get one name, without listing the names.
//!
//! `rivals` finds the patterns worth comparing. Two of those collide only if their languages share a
//! name. Where that name turns out to be no real one, the addresses are halved and compared again.

mod language;
mod rivals;

use std::ops::ControlFlow;
use std::rc::Rc;

use foldhash::HashMap;

use self::language::Language;
use super::error::PoolError;
use super::field::Spelling;
use super::pattern::{Pattern, Reading};
use super::ranges::{Cube, Family, RangeSet};
use super::template::{Piece, Template};
use super::tree::Tree;
use crate::dns::Span;

/// Steps allowed for two blocks of addresses.
const WORK_PER_PAIR: usize = 2_000_000;
/// Steps allowed for a site: so many, and so many more for each block.
const WORK: usize = 50_000_000;
const WORK_PER_PIECE: usize = 2000;
/// Languages larger than this are kept for the next comparison.
const COSTLY: usize = 500;
const MAX_KEPT: usize = 1000;

pub enum Finding<'t> {
    /// These addresses of these pieces get one name.
    Collision([(&'t Piece, u128); 2]),
    /// Comparing these pieces took too long, and the search has ended.
    Undecided([&'t Piece; 2]),
}

/// Reads a template, and checks that no two of its addresses get one name.
pub fn checked_template(text: &str, span: Span) -> Result<Template, PoolError> {
    let template = Template::parse(text, span)?;
    let pieces: Vec<_> = template.pieces(0).collect();
    if are_alike(&pieces, &pieces) {
        return Ok(template);
    }
    let (tree, none) = (Tree::new(pieces), RangeSet::default());
    match Search::new(&tree, &|_| &none, true).run(1).pop() {
        Some(Finding::Collision([(_, a), (_, b)])) => Err(template.one_name_for(a, b)),
        Some(Finding::Undecided(_)) => Err(PoolError::Intricate),
        None => Ok(template),
    }
}

/// Up to `most` collisions between different pools. `holes` gives a pool's addresses that have no name.
pub fn between<'t>(tree: &'t Tree, holes: &dyn Fn(u32) -> &'t RangeSet, most: usize) -> Vec<Finding<'t>> {
    Search::new(tree, holes, false).run(most)
}

/// What a name's fields leave to the pool, in working out the address.
#[derive(PartialEq, Eq)]
enum Frame {
    OtherBits(Family, u128),
    Origin(Family, u128),
}

/// Whether a name that two of these pieces make can only be of one address.
fn are_alike(a: &[Piece], b: &[Piece]) -> bool {
    let alike_in = |pattern: fn(&Piece) -> &Pattern| {
        let (Some(model), Some(other)) = (a.first(), b.first()) else { return true };
        let (shown, model_pattern) = (pattern(model).shown_bits(), pattern(model));
        let frame = |piece: &Piece| match piece.block.free & !shown {
            0 => Frame::OtherBits(piece.family, piece.block.value & !shown),
            _ => Frame::Origin(piece.family, piece.origin),
        };
        let is_like =
            |piece: &Piece| frame(piece) == frame(model) && pattern(piece).reads_like(model_pattern);
        is_like(other) && a.iter().chain(b).all(is_like)
    };
    alike_in(|piece| &piece.pattern) || alike_in(|piece| &piece.general)
}

/// Some of a piece's addresses.
type Side<'t> = (&'t Piece, Cube);

struct Search<'t, 'h> {
    tree: &'t Tree,
    holes: &'h dyn Fn(u32) -> &'t RangeSet,
    /// Whether a pool is compared with itself.
    is_own: bool,
    work: usize,
    limit: usize,
    /// By where a run of pieces starts, and its length.
    kept: HashMap<(*const Piece, usize), Rc<Language>>,
}

impl<'t, 'h> Search<'t, 'h> {
    fn new(tree: &'t Tree, holes: &'h dyn Fn(u32) -> &'t RangeSet, is_own: bool) -> Self {
        let pieces = tree.nodes.first().map_or(0, |root| root.pieces.len());
        Self { tree, holes, is_own, work: 0, limit: WORK + WORK_PER_PIECE * pieces, kept: HashMap::default() }
    }

    fn run(mut self, most: usize) -> Vec<Finding<'t>> {
        let (tree, mut findings) = (self.tree, Vec::new());
        let mut note = |finding: Option<Finding<'t>>| {
            findings.extend(finding);
            let is_over = findings.len() == most || matches!(findings.last(), Some(Finding::Undecided(_)));
            if is_over { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let mut leaves = tree.nodes.iter().filter(|node| node.children.is_empty());
        if leaves.try_for_each(|leaf| note(self.among(tree.below(leaf)))).is_continue() {
            let _ = rivals::each(tree, |step| {
                let [a, b] = step.nodes.map(|node| tree.below(node));
                note(if step.is_end { self.across(a, b) } else { self.spend(1, &a[0], &b[0]) })
            });
        }
        findings
    }

    fn spend(&mut self, work: usize, a: &'t Piece, b: &'t Piece) -> Option<Finding<'t>> {
        self.work += work;
        (self.work > self.limit).then_some(Finding::Undecided([a, b]))
    }

    /// Compares pieces that have one pattern.
    fn among(&mut self, pieces: &'t [Piece]) -> Option<Finding<'t>> {
        match pieces {
            [_] if !self.is_own => None,
            _ if are_alike(pieces, pieces) => None,
            [_] => self.across(pieces, pieces),
            _ => {
                let (a, b) = pieces.split_at(pieces.len() / 2);
                self.among(a).or_else(|| self.among(b)).or_else(|| self.across(a, b))
            }
        }
    }

    /// Compares two runs of pieces, each of which has one pattern.
    fn across(&mut self, a: &'t [Piece], b: &'t [Piece]) -> Option<Finding<'t>> {
        if let Some(undecided) = self.spend(1, &a[0], &b[0]) {
            return Some(undecided);
        }
        if are_alike(a, b) {
            return None;
        }
        let (left, right) = (self.language(a), self.language(b));
        left.shared_name(&right, &mut self.work)?;
        let (more, fewer) = if a.len() >= b.len() { (a, b) } else { (b, a) };
        if let [only] = more {
            return self.pair(only, &fewer[0]);
        }
        let (first, second) = more.split_at(more.len() / 2);
        self.across(first, fewer).or_else(|| self.across(second, fewer))
    }

    fn language(&mut self, pieces: &[Piece]) -> Rc<Language> {
        let key = (pieces.as_ptr(), pieces.len());
        if let Some(known) = self.kept.get(&key) {
            return known.clone();
        }
        let addresses = pieces.iter().fold(pieces[0].block, |all, piece| all.join(piece.block));
        let origin =
            Some(pieces[0].origin).filter(|origin| pieces.iter().all(|piece| piece.origin == *origin));
        let language = Rc::new(Language::new(&pieces[0].pattern, addresses, origin));
        self.work += (language.size() + pieces.len()) / 4;
        if language.size() + pieces.len() > COSTLY {
            if self.kept.len() == MAX_KEPT {
                self.kept.clear();
            }
            self.kept.insert(key, language.clone());
        }
        language
    }

    fn pair(&mut self, a: &'t Piece, b: &'t Piece) -> Option<Finding<'t>> {
        if a.pool == b.pool && !self.is_own {
            return None;
        }
        let limit = self.limit;
        self.limit = limit.min(self.work + WORK_PER_PAIR);
        let finding = self.blocks(a, b);
        self.limit = limit;
        finding
    }

    fn blocks(&mut self, a: &'t Piece, b: &'t Piece) -> Option<Finding<'t>> {
        if a.family != b.family || a.block.bounds().shared_with(b.block.bounds()).is_none() {
            return self.sides((a, a.block), (b, b.block));
        }
        // One address may have its name twice over, so ask for addresses that differ in some bit.
        let bits = (0..128).map(|bit| 1 << bit).filter(|bit| (a.block.free | b.block.free) & bit != 0);
        bits.flat_map(|bit| [(bit, 0), (bit, bit)]).find_map(|(bit, value)| {
            self.sides((a, a.block.with(bit, value)?), (b, b.block.with(bit, !value)?))
        })
    }

    /// Compares two sides that have no address in common.
    fn sides(&mut self, a: Side<'t>, b: Side<'t>) -> Option<Finding<'t>> {
        if [a, b].iter().any(|(piece, cube)| (self.holes)(piece.pool).covers(cube.bounds())) {
            return None;
        }
        let [left, right] =
            [a, b].map(|(piece, cube)| Language::new(&piece.pattern, cube, Some(piece.origin)));
        if let Some(undecided) = self.spend(left.size() + right.size(), a.0, b.0) {
            return Some(undecided);
        }
        let name = left.shared_name(&right, &mut self.work)?;
        let owner =
            |(piece, cube): Side<'t>| match piece.pattern.read(&name, cube, piece.origin, Spelling::Exact)? {
                Reading::Address(address) if !(self.holes)(piece.pool).contains(address) => {
                    Some((piece, address))
                }
                _ => None,
            };
        let ((piece, cube), other) = match (owner(a), owner(b)) {
            (Some(a), Some(b)) => return Some(Finding::Collision([a, b])),
            (None, Some(_)) => (a, b),
            (None, None) if a.1.free > b.1.free => (a, b),
            _ => (b, a),
        };
        // A name that is no address's comes of a field that the language let differ from its twin.
        let is_unreal = piece.pattern.read(&name, cube, piece.origin, Spelling::Exact).is_none();
        let twice = Some(cube.free & piece.pattern.repeated_bits()).filter(|bits| is_unreal && *bits != 0);
        let top = 1 << twice.unwrap_or(cube.free).checked_ilog2()?;
        [0, top].into_iter().find_map(|value| self.sides((piece, cube.with(top, value)?), other))
    }
}
