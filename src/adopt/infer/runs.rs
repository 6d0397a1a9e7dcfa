//! Groups facts by the template that explains them.
//!
//! Two neighbours suggest some templates. The facts after them then rule out one after another, until the run ends.

use super::evidence::Fact;
use super::shape::{Alphabet, Shape};
use crate::synth::pool::Pool;

/// Addresses of one run are neighbours if they are at most this far apart.
pub const NEAR: u128 = 8;
/// A run can go on after a gap of this many addresses, which is four /24s.
pub const MAX_GAP: u128 = 1024;
/// The fewest names in a run. Fewer could fit a template by coincidence.
pub const MIN_RUN: usize = 3;
/// `MAX_PARTNERS` and `MAX_MISSES` limit the work when many names have the same address.
const MAX_PARTNERS: usize = 16;
const MAX_MISSES: usize = 4096;

pub struct Run<'a, 'f> {
    pub shape: Shape<'a>,
    /// Sorted by address.
    pub facts: Vec<&'f Fact>,
}

/// `facts` must be sorted by address. Each fact is put in at most one run.
pub fn find<'a, 'f>(alphabet: &'a Alphabet, facts: &'f [Fact]) -> Vec<Run<'a, 'f>> {
    let (mut is_taken, mut runs) = (vec![false; facts.len()], Vec::new());
    for start in 0..facts.len() {
        let scan = Scan { alphabet, facts, is_taken: &is_taken };
        if let Some((shape, members)) = scan.run_from(start) {
            members.iter().for_each(|index| is_taken[*index] = true);
            runs.push(Run { shape, facts: members.into_iter().map(|index| &facts[index]).collect() });
        }
    }
    runs
}

/// Whether a real pool over these addresses accepts the shape's template, and gives the last address the same name.
pub fn is_usable(shape: &Shape<'_>, alphabet: &Alphabet, first: u128, last: u128) -> bool {
    let address = |number| alphabet.family.address(number);
    let pool = Pool::range(address(first), address(last), &shape.template());
    pool.is_ok_and(|pool| pool.host_name(address(last)) == shape.name(last).map(|name| name.view().bare()))
}

struct Scan<'a, 's> {
    alphabet: &'a Alphabet,
    facts: &'s [Fact],
    is_taken: &'s [bool],
}

impl<'a> Scan<'a, '_> {
    /// The template of the run that starts at a fact, and the indexes of its facts.
    fn run_from(&self, start: usize) -> Option<(Shape<'a>, Vec<usize>)> {
        let (mut shapes, mut members) = (self.suggestions(start)?, vec![start]);
        let end_of_block = self.facts[start].address | self.alphabet.block_mask();
        self.extend(&mut shapes, &mut members, end_of_block);
        if members.len() < MIN_RUN {
            return None;
        }
        let (in_block, mut wider) = (members.len(), self.alphabet.widen(shapes.clone()));
        self.extend(&mut wider, &mut members, u128::MAX);
        // A template such as `h{3}{4}` can fit names in many blocks, yet be valid only for a pool of one block. The run
        // is then cut back to its first block.
        let shape = self.plainest(wider, &members).or_else(|| {
            members.truncate(in_block);
            self.plainest(shapes, &members)
        });
        Some((shape?, members))
    }

    fn suggestions(&self, start: usize) -> Option<Vec<Shape<'a>>> {
        let first = Some(&self.facts[start]).filter(|_| !self.is_taken[start])?;
        let later = self.facts.partition_point(|fact| fact.address <= first.address)..self.facts.len();
        let near =
            later.take(MAX_PARTNERS).take_while(|index| self.facts[*index].address - first.address <= NEAR);
        let partners = near.filter(|index| !self.is_taken[*index]).map(|index| &self.facts[index]);
        let mut suggested = partners.map(|second| self.alphabet.shapes_for([first.named(), second.named()]));
        suggested.find(|shapes| !shapes.is_empty())
    }

    /// Adds each later fact up to the address `end` that one of the shapes fits, and keeps only those shapes.
    fn extend(&self, shapes: &mut Vec<Shape<'a>>, members: &mut Vec<usize>, end: u128) {
        let mut last = members[members.len() - 1];
        for index in last + 1..self.facts.len() {
            let fact = &self.facts[index];
            if fact.address > end
                || fact.address - self.facts[last].address > MAX_GAP
                || index - last > MAX_MISSES
            {
                return;
            }
            if !self.is_taken[index] && shapes.iter().any(|shape| shape.fits(fact.named())) {
                if shapes.len() > 1 {
                    shapes.retain(|shape| shape.fits(fact.named()));
                }
                members.push(index);
                last = index;
            }
        }
    }

    fn plainest(&self, mut shapes: Vec<Shape<'a>>, members: &[usize]) -> Option<Shape<'a>> {
        let [first, last] = [0, members.len() - 1].map(|at| self.facts[members[at]].address);
        shapes.sort_by_cached_key(|shape| shape.oddness(self.alphabet.family));
        shapes.into_iter().find(|shape| is_usable(shape, self.alphabet, shape.origin.unwrap_or(first), last))
    }
}
