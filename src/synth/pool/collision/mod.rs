//! Decides whether any two addresses would get one name, without listing the names.
//!
//! `candidates` finds the pairs of patterns that are worth comparing. Two patterns can collide only if their automata
//! accept a common name. If that name turns out to belong to no real address, the addresses are split in half and each
//! half is compared again.

mod automaton;
mod candidates;

use std::ops::ControlFlow;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use self::automaton::Automaton;
use self::candidates::{Reader, Step};
use super::address_index::AddressIndex;
use super::error::PoolError;
use super::field::Spelling;
use super::pattern::{Pattern, Reading};
use super::ranges::{Cube, Family, RangeSet};
use super::template::{Piece, Template};
use super::tree::Tree;
use crate::dns::Span;

/// Steps allowed for two blocks of addresses.
const WORK_PER_PAIR: usize = 2_000_000;
/// Steps allowed for a site: `WORK`, plus `WORK_PER_PIECE` for each block of addresses.
const WORK: usize = 50_000_000;
const WORK_PER_PIECE: usize = 2000;
/// An automaton is cached for later comparisons if its edges and pieces together number more than this.
const COSTLY: usize = 500;
const MAX_KEPT: usize = 1000;
/// For a run of more pieces than this, the result of `is_uniform` is cached.
const LONG_RUN: usize = 16;

pub enum Finding<'t> {
    /// These two addresses, each with its piece, get the same name.
    Collision([(&'t Piece, u128); 2]),
    /// Comparing these pieces took too long.
    Undecided([&'t Piece; 2]),
}

impl Finding<'_> {
    /// The two pools, of which the second is left out.
    pub fn pools(&self, address_index: &AddressIndex) -> [u32; 2] {
        match self {
            Self::Collision(sides) => address_index.by_rank(sides.map(|(piece, _)| piece.pool)),
            // Blame the template with more fields. Otherwise one intricate template would knock out
            // every simple one after it.
            Self::Undecided(pieces) => {
                let mut pools = address_index.by_rank(pieces.map(|piece| piece.pool));
                pools.sort_by_key(|pool| {
                    let site_pool = address_index.site_pool(*pool);
                    (site_pool.is_listed(), site_pool.template.pattern.fields().count())
                });
                pools
            }
        }
    }
}

/// Parses a template, and checks that no two of its addresses get the same name.
pub fn checked_template(text: &str, span: Span) -> Result<Template, PoolError> {
    let template = Template::parse(text, span)?;
    let pieces: Vec<_> = template.pieces(0).collect();
    if View::ALL.iter().any(|view| view.is_uniform(&pieces)) {
        return Ok(template);
    }
    let tree = Tree::new(pieces);
    let mut search = Search::new(None, [&tree]);
    let _ = search.within(&Reader::new(&tree));
    match search.findings.pop() {
        Some(Finding::Collision([(_, a), (_, b)])) => Err(template.one_name_for(a, b)),
        Some(Finding::Undecided(_)) => Err(PoolError::Intricate),
        None => Ok(template),
    }
}

/// Finds the collisions of the pools in `tree` with each other, and with those in `base`. Removing the second pool of
/// each finding resolves them all. If the search takes too long, the error is the pair that it was comparing.
pub fn between<'t>(
    tree: &'t Tree,
    base: &'t Tree,
    address_index: &'t AddressIndex,
) -> Result<Vec<Finding<'t>>, Finding<'t>> {
    let (mut search, reader) = (Search::new(Some(address_index), [tree, base]), Reader::new(tree));
    let mut end = search.within(&reader);
    if end.is_continue() && !tree.nodes.is_empty() && !base.nodes.is_empty() {
        end = reader.against(&Reader::new(base), |step| search.step([tree, base], &step));
    }
    match search.findings.pop_if(|_| end.is_break()) {
        Some(last) => Err(last),
        None => Ok(search.findings),
    }
}

/// What a piece adds to a name's fields to give the full address: the bits that the name does not show, or the address
/// that offsets count from.
#[derive(PartialEq, Eq)]
enum Frame {
    OtherBits(Family, u128),
    Origin(Family, u128),
}

/// Which pattern of a piece to compare: the one fitted to its block, or its pool's general one. If two pieces are alike
/// in either view, a name that both make must belong to the same address, so they do not collide.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum View {
    Fitted,
    General,
}

impl View {
    const ALL: [Self; 2] = [Self::Fitted, Self::General];

    fn pattern(self, piece: &Piece) -> &Pattern {
        if self == Self::Fitted { &piece.pattern } else { &piece.general }
    }

    fn are_alike(self, model: &Piece, other: &Piece) -> bool {
        let shown = self.pattern(model).shown_bits();
        let frame = |piece: &Piece| match piece.block.free & !shown {
            0 => Frame::OtherBits(piece.family, piece.block.value & !shown),
            _ => Frame::Origin(piece.family, piece.origin),
        };
        frame(other) == frame(model) && self.pattern(other).reads_like(self.pattern(model))
    }

    fn is_uniform(self, pieces: &[Piece]) -> bool {
        pieces.iter().all(|piece| self.are_alike(&pieces[0], piece))
    }
}

/// Some of a piece's addresses.
type Side<'t> = (&'t Piece, Cube);
/// A slice of pieces as a cache key: its address and its length.
type Run = (*const Piece, usize);

struct Search<'t> {
    /// `None` if one pool is compared with itself. The search then ends at the first finding.
    address_index: Option<&'t AddressIndex>,
    findings: Vec<Finding<'t>>,
    /// The second pool of each finding, which is compared no further.
    lost: HashSet<u32>,
    work: usize,
    limit: usize,
    automata: HashMap<Run, Rc<Automaton>>,
    uniform: HashMap<(Run, View), bool>,
}

impl<'t> Search<'t> {
    fn new<const N: usize>(address_index: Option<&'t AddressIndex>, trees: [&Tree; N]) -> Self {
        let pieces: usize = trees.iter().filter_map(|tree| Some(tree.nodes.first()?.pieces.len())).sum();
        let (findings, lost, automata, uniform) = Default::default();
        Self {
            address_index,
            findings,
            lost,
            work: 0,
            limit: WORK + WORK_PER_PIECE * pieces,
            automata,
            uniform,
        }
    }

    fn within(&mut self, reader: &Reader<'t>) -> ControlFlow<()> {
        let tree = reader.tree;
        let mut leaves = tree.nodes.iter().filter(|node| node.children.is_empty());
        leaves.try_for_each(|leaf| self.among(tree.below(leaf)))?;
        reader.within(|step| self.step([tree; 2], &step))
    }

    fn step(&mut self, trees: [&'t Tree; 2], step: &Step<'t>) -> ControlFlow<()> {
        let [a, b] = [0, 1].map(|side| trees[side].below(step.nodes[side]));
        if step.is_end {
            return self.across(a, b);
        }
        let undecided = self.spend(1, &a[0], &b[0]);
        self.note(undecided)
    }

    fn note(&mut self, finding: Option<Finding<'t>>) -> ControlFlow<()> {
        let Some(finding) = finding else { return ControlFlow::Continue(()) };
        self.lost.extend(self.address_index.map(|address_index| finding.pools(address_index)[1]));
        self.findings.push(finding);
        let is_over = self.address_index.is_none() || self.work > self.limit;
        if is_over { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn spend(&mut self, work: usize, a: &'t Piece, b: &'t Piece) -> Option<Finding<'t>> {
        self.work += work;
        (self.work > self.limit).then_some(Finding::Undecided([a, b]))
    }

    fn is_uniform(&mut self, pieces: &[Piece], view: View) -> bool {
        if pieces.len() <= LONG_RUN {
            return view.is_uniform(pieces);
        }
        *self
            .uniform
            .entry(((pieces.as_ptr(), pieces.len()), view))
            .or_insert_with(|| view.is_uniform(pieces))
    }

    /// Skips the leading pieces whose pools have already been left out.
    fn remaining(&mut self, pieces: &'t [Piece]) -> &'t [Piece] {
        let gone = pieces.iter().take_while(|piece| self.lost.contains(&piece.pool)).count();
        self.work += gone / 8;
        &pieces[gone..]
    }

    /// Compares with each other pieces that all have the same pattern.
    fn among(&mut self, pieces: &'t [Piece]) -> ControlFlow<()> {
        match pieces {
            [_] if self.address_index.is_some() => ControlFlow::Continue(()),
            _ if View::ALL.into_iter().any(|view| self.is_uniform(pieces, view)) => ControlFlow::Continue(()),
            [_] => self.across(pieces, pieces),
            _ => {
                let (a, b) = pieces.split_at(pieces.len() / 2);
                self.among(a)?;
                self.among(b)?;
                self.across(a, b)
            }
        }
    }

    /// Compares two runs of pieces. Within each run, all pieces have the same pattern.
    fn across(&mut self, a: &'t [Piece], b: &'t [Piece]) -> ControlFlow<()> {
        let undecided = self.spend(1, &a[0], &b[0]);
        self.note(undecided)?;
        let (a, b) = (self.remaining(a), self.remaining(b));
        let are_alike =
            |view: View| view.are_alike(&a[0], &b[0]) && self.is_uniform(a, view) && self.is_uniform(b, view);
        if a.is_empty() || b.is_empty() || View::ALL.into_iter().any(are_alike) {
            return ControlFlow::Continue(());
        }
        let (left, right) = (self.automaton(a), self.automaton(b));
        if left.shared_name(&right, &mut self.work).is_none() {
            return ControlFlow::Continue(());
        }
        let (more, fewer) = if a.len() >= b.len() { (a, b) } else { (b, a) };
        if let [only] = more {
            let finding = self.pair(only, &fewer[0]);
            return self.note(finding);
        }
        let (first, second) = more.split_at(more.len() / 2);
        self.across(first, fewer)?;
        self.across(second, fewer)
    }

    fn automaton(&mut self, pieces: &[Piece]) -> Rc<Automaton> {
        let key = (pieces.as_ptr(), pieces.len());
        if let Some(known) = self.automata.get(&key) {
            return known.clone();
        }
        let addresses = pieces.iter().fold(pieces[0].block, |all, piece| all.join(piece.block));
        let origin =
            Some(pieces[0].origin).filter(|origin| pieces.iter().all(|piece| piece.origin == *origin));
        let automaton = Rc::new(Automaton::new(&pieces[0].pattern, addresses, origin));
        self.work += (automaton.size() + pieces.len()) / 4;
        if automaton.size() + pieces.len() > COSTLY {
            if self.automata.len() == MAX_KEPT {
                self.automata.clear();
            }
            self.automata.insert(key, automaton.clone());
        }
        automaton
    }

    fn pair(&mut self, a: &'t Piece, b: &'t Piece) -> Option<Finding<'t>> {
        if a.pool == b.pool && self.address_index.is_some() {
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
        // The blocks overlap, and it is no collision if both give the same address its name. So compare only addresses
        // that differ in some bit.
        let bits = (0..128).map(|bit| 1 << bit).filter(|bit| (a.block.free | b.block.free) & bit != 0);
        bits.flat_map(|bit| [(bit, 0), (bit, bit)]).find_map(|(bit, value)| {
            self.sides((a, a.block.with(bit, value)?), (b, b.block.with(bit, !value)?))
        })
    }

    /// Compares two sides that have no address in common.
    fn sides(&mut self, a: Side<'t>, b: Side<'t>) -> Option<Finding<'t>> {
        let (address_index, none) = (self.address_index, RangeSet::default());
        let holes =
            |piece: &Piece| address_index.map_or(&none, |address_index| address_index.holes(piece.pool));
        if [a, b].iter().any(|(piece, cube)| holes(piece).covers(cube.bounds())) {
            return None;
        }
        let [left, right] =
            [a, b].map(|(piece, cube)| Automaton::new(&piece.pattern, cube, Some(piece.origin)));
        if let Some(undecided) = self.spend(left.size() + right.size(), a.0, b.0) {
            return Some(undecided);
        }
        let name = left.shared_name(&right, &mut self.work)?;
        let owner =
            |(piece, cube): Side<'t>| match piece.pattern.read(&name, cube, piece.origin, Spelling::Exact)? {
                Reading::Address(address) if !holes(piece).contains(address) => Some((piece, address)),
                _ => None,
            };
        let ((piece, cube), other) = match (owner(a), owner(b)) {
            (Some(a), Some(b)) => return Some(Finding::Collision([a, b])),
            (None, Some(_)) => (a, b),
            (None, None) if a.1.free > b.1.free => (a, b),
            _ => (b, a),
        };
        // If no address has this name, the automaton gave different values to two fields that show the same bits. Split
        // on one of those bits first.
        let is_unreal = piece.pattern.read(&name, cube, piece.origin, Spelling::Exact).is_none();
        let twice = Some(cube.free & piece.pattern.repeated_bits()).filter(|bits| is_unreal && *bits != 0);
        let top = 1 << twice.unwrap_or(cube.free).checked_ilog2()?;
        [0, top].into_iter().find_map(|value| self.sides((piece, cube.with(top, value)?), other))
    }
}
