//! Puts pieces in the order of their patterns.
//!
//! A million patterns are scattered over memory and share a long prefix, so comparing them pairwise would miss the
//! cache at each step. Instead, a few tokens of each pattern are copied into a sort key at a time, and only runs that
//! are still equal go on to the next few tokens.

use super::template::Piece;
use crate::dns::text::shared_prefix_len;

const TOKENS_IN_KEY: usize = 8;

/// A part of a pattern as a number, and the index of its piece.
type Keyed = (u128, u32);

/// Pieces with the same pattern are sorted by the address bits that the pattern shows, and then by pool number.
pub fn sort_pieces(pieces: &mut [Piece]) {
    let mut order: Vec<Keyed> = (0..pieces.len() as u32).map(|index| (0, index)).collect();
    sort_from(0, &mut order, pieces);
    // Apply the permutation in place, following each cycle once. A finished position is marked with its own index.
    for start in 0..order.len() {
        let mut at = start;
        loop {
            let from = std::mem::replace(&mut order[at].1, at as u32) as usize;
            if from == start || from == at {
                break;
            }
            pieces.swap(at, from);
            at = from;
        }
    }
}

/// The patterns in `run` have their first `depth` tokens in common.
fn sort_from(depth: usize, run: &mut [Keyed], pieces: &[Piece]) {
    let [(_, first), _, ..] = *run else { return };
    let rest = |index: u32| pieces[index as usize].pattern.tokens().get(depth..).unwrap_or_default();
    let model = rest(first);
    let shared =
        run.iter().fold(model.len(), |len, (_, index)| shared_prefix_len(&model[..len], rest(*index)));
    // Only the last token ends a name, so no pattern is a prefix of another.
    if shared == model.len() {
        let shown = pieces[first as usize].pattern.shown_bits();
        run.iter_mut().for_each(|(key, index)| *key = pieces[*index as usize].block.value & shown);
        return run.sort_unstable_by(|a, b| {
            let pool = |(_, index): &Keyed| (pieces[*index as usize].pool, *index);
            a.0.cmp(&b.0).then_with(|| pool(a).cmp(&pool(b)))
        });
    }
    for (key, index) in run.iter_mut() {
        let tokens = &rest(*index)[shared..];
        let code = |at: usize| tokens.get(at).map_or(0, |token| token.code());
        *key = (0..TOKENS_IN_KEY).fold(0, |key, at| key << 16 | u128::from(code(at)));
    }
    run.sort_unstable();
    for equal in run.chunk_by_mut(|a, b| a.0 == b.0) {
        sort_from(depth + shared + TOKENS_IN_KEY, equal, pieces);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dns::Span;
    use crate::synth::pool::template::Template;

    #[test]
    fn the_order_is_that_of_comparing_the_patterns() {
        let mut random = fastrand::Rng::with_seed(26);
        let words = [
            "a", "b", "aaaaaaaa", "-", ".x", "{1}", "{4}", "{4:03}", "{4:02x}", "{hex}", "{index}",
            "{base36}",
        ];
        for count in [0, 1, 2, 5, 3000] {
            let mut pieces = Vec::new();
            for pool in 0..count {
                let label: String = (0..random.usize(..4)).map(|_| random.choice(words).unwrap()).collect();
                let span: Span =
                    format!("192.0.{0}.1-192.0.{0}.{1}", random.u8(..4), random.u8(1..9)).parse().unwrap();
                let template = Template::parse(&format!("h{label}-{{dashed}}.example"), span).unwrap();
                pieces.extend(template.pieces(pool));
            }
            let key =
                |one: &Piece| (one.pattern.clone(), one.block.value & one.pattern.shown_bits(), one.pool);
            let mut expected: Vec<_> = pieces.iter().map(key).collect();
            expected.sort();
            sort_pieces(&mut pieces);
            assert_eq!(pieces.iter().map(key).collect::<Vec<_>>(), expected);
        }
    }
}
