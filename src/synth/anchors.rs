//! Anchors, the names below which schemes synthesise records, and their ancestors. All are empty non-terminals.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use super::scheme::Rule;
use crate::dns::text::shared_prefix_len;
use crate::dns::{NameMap, NameRef};

struct Anchor {
    rule: Arc<Rule>,
    /// The labels of the children that are anchors or ancestors of anchors.
    children: BTreeSet<Box<[u8]>>,
}

#[derive(Default)]
pub struct Anchors {
    names: NameMap<Anchor>,
    /// Whether one of these names has the label `*`.
    pub has_stars: bool,
}

impl Anchors {
    pub fn add(&mut self, anchor: NameRef<'_>, rule: &Arc<Rule>) {
        let below = [None].into_iter().chain(anchor.labels().map(Some));
        for (name, child) in anchor.ancestors().zip(below) {
            self.has_stars |= name.is_wildcard();
            let new = || Anchor { rule: rule.clone(), children: BTreeSet::new() };
            self.names.get_or_insert(name, new).children.extend(child.map(Box::from));
        }
    }

    /// The rule that makes `name` exist, if it is an anchor or an ancestor of one.
    pub fn rule(&self, name: NameRef<'_>) -> Option<&Rule> {
        self.names.get(name).map(|anchor| anchor.rule.as_ref())
    }

    pub fn shared_prefix_len(&self, parent: NameRef<'_>, label: &[u8]) -> usize {
        let Some(Anchor { children, .. }) = self.names.get(parent) else { return 0 };
        let before = children.range::<[u8], _>((Unbounded, Excluded(label))).next_back();
        let after = children.range::<[u8], _>((Included(label), Unbounded)).next();
        before.into_iter().chain(after).map(|child| shared_prefix_len(child, label)).max().unwrap_or(0)
    }
}
