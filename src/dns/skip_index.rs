//! An index that speeds up searches of a long sorted list.
//!
//! A binary search of a million entries misses the CPU cache at most of its twenty steps. This index keeps every
//! sixteenth key, then every sixteenth of those, and so on. A search scans one run of sixteen keys at each level, and
//! waits for memory only once for each run.

const RUN: usize = 16;

/// The levels, coarsest first. Each level holds the last key of every full run in the next finer level.
#[derive(Debug, Default)]
pub struct SkipIndex(Vec<Vec<u128>>);

impl SkipIndex {
    /// `keys` are the keys of the list, in order.
    pub fn new(keys: impl Iterator<Item = u128>) -> Self {
        fn run_ends(keys: impl Iterator<Item = u128>) -> Option<Vec<u128>> {
            Some(keys.skip(RUN - 1).step_by(RUN).collect::<Vec<_>>()).filter(|ends| !ends.is_empty())
        }
        let mut levels: Vec<_> =
            std::iter::successors(run_ends(keys), |level| run_ends(level.iter().copied())).collect();
        levels.reverse();
        Self(levels)
    }

    /// As [`slice::partition_point`]: how many leading entries of `list` have a key that satisfies `is_before`.
    pub fn partition_point<T>(
        &self,
        list: &[T],
        key: impl Fn(&T) -> u128,
        is_before: impl Fn(u128) -> bool,
    ) -> usize {
        let run = |run: usize, level: &Vec<u128>| {
            run * RUN + level[run * RUN..].iter().take(RUN).filter(|key| is_before(**key)).count()
        };
        let start = self.0.iter().fold(0, run) * RUN;
        start + list[start..].iter().take(RUN).filter(|entry| is_before(key(entry))).count()
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    fn it_finds_what_a_binary_search_does(#[values(0, 1, 15, 16, 17, 255, 256, 257, 4100)] len: u128) {
        let list: Vec<_> = (0..len).map(|at| at / 3 * 2).collect();
        let skip_index = SkipIndex::new(list.iter().copied());
        for wanted in 0..len + 2 {
            let found = skip_index.partition_point(&list, |key| *key, |key| key < wanted);
            assert_eq!(found, list.partition_point(|key| *key < wanted));
        }
    }
}
