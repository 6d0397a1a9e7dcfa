//! Records computed from the question. A scheme maps a name to records, to an empty non-terminal or to nothing. It
//! knows nothing of zones or DNSSEC.

mod anchors;
pub mod hash;
pub mod ipref;
pub mod pool;
mod scheme;
mod served;
pub mod token;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use self::anchors::Anchors;
use self::pool::Pools;
use self::scheme::Scheme;
pub use self::scheme::{Rule, SchemeKind, Synthesised};
pub use self::served::Served;
use crate::config::Config;
use crate::dns::{Name, NameMap, NameRef, Time};
use crate::files::Problems;

/// Every scheme of a configuration.
#[derive(Default)]
pub struct Synth {
    /// Pool names can be anywhere, so pools have their own index and no single anchor. They obey
    /// the invariant of [`Scheme`].
    pub pools: Arc<Pools>,
    by_anchor: NameMap<Vec<Box<dyn Scheme>>>,
    anchors: Anchors,
    /// For each rule: a name that all of its records are at or below, and their TTL.
    reach: HashSet<(Name, u32)>,
    /// For each token domain, the checksum of its secrets.
    pub token_secrets: HashMap<Name, u64>,
}

impl Synth {
    pub fn of_pools(pools: Arc<Pools>) -> Self {
        let mut synth = Self::default();
        pools.anchors().for_each(|(anchor, rule)| synth.anchors.add(anchor, &rule));
        synth.reach.extend(&pools.reach);
        Self { pools, ..synth }
    }

    pub fn build(config: &Config, pools: Arc<Pools>, served: &Served, problems: &mut Problems) -> Self {
        let mut synth = Self::of_pools(pools);
        for hash in &config.schemes.hashes {
            synth.add_domain(hash::Hashed::new(hash), served, problems);
        }
        for token in &config.schemes.tokens {
            let tokens = token::Tokens::new(token, &config.files, problems);
            synth.token_secrets.insert(token.domain.value, tokens.checksum());
            synth.add_domain(tokens, served, problems);
        }
        synth
    }

    /// Adds a scheme that is one rule with one domain.
    fn add_domain(&mut self, scheme: impl Scheme + 'static, served: &Served, problems: &mut Problems) {
        let (domain, rule) = (scheme.anchor(), scheme.rule());
        let rules = self.by_anchor.get(domain).into_iter().flatten().map(|other| other.rule());
        if let Some(first) = rules.into_iter().find(|other| other.kind == rule.kind) {
            let (kind, place) = (rule.kind.name(), &first.place);
            problems.push(
                rule.place.error(format_args!("{domain} is also the domain of the [[{kind}]] at {place}")),
            );
        }
        if !served.touches(domain) {
            problems.push(rule.place.error(format_args!("no [[zone]] holds {domain}")));
        }
        self.reach.insert((domain.to_name(), rule.ttl));
        self.anchors.add(domain, rule);
        let anchor = domain.to_name();
        self.by_anchor.get_or_insert(anchor.view(), Vec::new).push(Box::new(scheme));
    }

    /// For the operator: why a name below a scheme's domain does not exist, and the rule concerned.
    pub fn why_missing(&self, name: NameRef<'_>, now: Time) -> Option<(&Rule, String)> {
        let mut schemes = self.by_anchor.enclosing(name.parent()?).flatten();
        schemes.find_map(|scheme| Some((scheme.rule().as_ref(), scheme.why_missing(name, now)?)))
    }

    pub fn find(&self, name: NameRef<'_>, now: Time) -> Synthesised<'_> {
        let mut found = Synthesised::default();
        found.rule = self.pools.find(name, &mut found);
        for scheme in name.parent().into_iter().flat_map(|parent| self.by_anchor.enclosing(parent)).flatten()
        {
            let had_records = found.records.rrsets().next().is_some();
            if let Some(rule) = scheme.find(name, now, &mut found).filter(|_| !had_records) {
                found.rule = Some(rule);
            }
        }
        if found.rule.is_none() {
            found.rule = self.anchors.rule(name);
        }
        found
    }

    /// The synthesised records at `*.encloser`, if that name exists. A validator treats it like any other wildcard.
    pub fn wildcard(&self, encloser: NameRef<'_>, now: Time) -> Option<Synthesised<'_>> {
        let star = (self.pools.has_stars || self.anchors.has_stars).then(|| encloser.child(b"*"))??;
        Some(self.find(star.view(), now)).filter(|found| found.rule.is_some())
    }

    /// The length of the longest prefix of the first label of `name` that a synthesised label under the same parent
    /// could start with. The result may be an overestimate, but is never an underestimate.
    pub fn shared_prefix_len(&self, name: NameRef<'_>) -> usize {
        let Some((label, parent)) = name.split() else { return 0 };
        let schemes = self.by_anchor.enclosing(parent).flatten();
        let others = self.pools.shared_prefix_len(name).max(self.anchors.shared_prefix_len(parent, label));
        schemes.map(|scheme| scheme.shared_prefix_len(parent, label)).fold(others, usize::max)
    }

    /// Whether a token's name can be in the zone at `apex`.
    pub fn has_tokens_in(&self, apex: NameRef<'_>) -> bool {
        self.token_secrets.keys().any(|domain| domain.view().is_within(apex) || apex.is_within(domain.view()))
    }

    /// The longest TTL that a scheme can give a record in the zone at `apex`.
    pub fn longest_ttl(&self, apex: NameRef<'_>) -> u32 {
        let inside =
            self.reach.iter().filter(|(top, _)| top.view().is_within(apex) || apex.is_within(top.view()));
        inside.map(|(_, ttl)| *ttl).max().unwrap_or(0)
    }
}
