//! Records computed from the question. A scheme maps a name to records, an empty node or nothing,
//! and knows nothing of zones or DNSSEC.

pub mod hash;
pub mod ipref;
pub mod pool;
pub mod token;

use std::sync::Arc;

use crate::config::schemes::SchemesConfig;
use crate::dns::{Name, NameMap, NameRef, RrsetsBuf, Time};
use crate::files::{Place, Problems};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SchemeKind {
    Pool,
    Hash,
    Token,
}

impl SchemeKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pool => "pool",
            Self::Hash => "hash",
            Self::Token => "token",
        }
    }
}

/// One table of the configuration, as `lookup` and the metrics name it.
#[derive(Debug)]
pub struct Rule {
    pub kind: SchemeKind,
    pub place: Place,
    pub summary: String,
    pub ttl: u32,
}

/// What the schemes say of one name.
#[derive(Clone, Debug, Default)]
pub struct Synthesised<'a> {
    /// The rule that makes the name exist; `None` if there is none.
    pub rule: Option<&'a Rule>,
    pub records: RrsetsBuf,
    /// When the name stops existing.
    pub expires: Option<Time>,
}

/// A source of names at and below one anchor.
///
/// Denial relies on one law: if a name exists, so does every name between it and the anchor.
trait Scheme: Send + Sync {
    fn anchor(&self) -> NameRef<'_>;

    /// The rule that makes the anchor and its ancestors exist.
    fn rule(&self) -> &Arc<Rule>;

    /// If `name`, which is below the anchor, exists: adds its records to `found` and returns its rule.
    fn find(&self, name: NameRef<'_>, now: Time, found: &mut Synthesised<'_>) -> Option<&Rule>;

    /// For the operator only: why a name below the anchor does not exist.
    fn why_missing(&self, _name: NameRef<'_>, _now: Time) -> Option<String> {
        None
    }
}

/// Every scheme of a configuration.
#[derive(Default)]
pub struct Synth {
    by_anchor: NameMap<Vec<Box<dyn Scheme>>>,
    /// The anchors and their ancestors, which are empty non-terminals.
    above: NameMap<Arc<Rule>>,
    /// The top of each rule's names.
    reach: Vec<(Name, Arc<Rule>)>,
}

/// The apexes of the served zones, for telling whether a rule can ever be asked.
pub struct Served {
    apexes: NameMap<()>,
    above: NameMap<()>,
}

impl Served {
    pub fn new<'a>(zones: impl IntoIterator<Item = NameRef<'a>>) -> Self {
        let mut served = Self { apexes: NameMap::default(), above: NameMap::default() };
        for apex in zones {
            served.apexes.insert(apex, ());
            apex.ancestors().for_each(|ancestor| served.above.insert(ancestor, ()));
        }
        served
    }

    fn contains(&self, name: NameRef<'_>) -> bool {
        self.apexes.enclosing(name).next().is_some()
    }

    /// Whether `name`, or anything below it, is in a served zone.
    fn touches(&self, name: NameRef<'_>) -> bool {
        self.contains(name) || self.above.get(name).is_some()
    }
}

impl Synth {
    pub fn build(config: &SchemesConfig, served: &Served, problems: &mut Problems) -> Self {
        let mut synth = Self::default();
        pool::install(&config.pools, served, &mut synth, problems);
        for hash in &config.hashes {
            synth.add_domain(hash::Hashed::new(hash), served, problems);
        }
        for token in &config.tokens {
            synth.add_domain(token::Tokens::new(token, problems), served, problems);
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
        self.reach.push((domain.to_name(), rule.clone()));
        self.add(scheme);
    }

    /// What a scheme has to say about a name of its kind that does not exist.
    pub fn why_missing(&self, name: NameRef<'_>, now: Time) -> Option<(&Rule, String)> {
        let mut schemes = self.by_anchor.enclosing(name.parent()?).flatten();
        schemes.find_map(|scheme| Some((scheme.rule().as_ref(), scheme.why_missing(name, now)?)))
    }

    fn add(&mut self, scheme: impl Scheme + 'static) {
        for ancestor in scheme.anchor().ancestors() {
            self.above.get_or_insert(ancestor, || scheme.rule().clone());
        }
        let anchor = scheme.anchor().to_name();
        self.by_anchor.get_or_insert(anchor.view(), Vec::new).push(Box::new(scheme));
    }

    pub fn find(&self, name: NameRef<'_>, now: Time) -> Synthesised<'_> {
        let mut found = Synthesised::default();
        for scheme in name.parent().into_iter().flat_map(|parent| self.by_anchor.enclosing(parent)).flatten()
        {
            let had_records = found.records.rrsets().next().is_some();
            if let Some(rule) = scheme.find(name, now, &mut found).filter(|_| !had_records) {
                found.rule = Some(rule);
            }
        }
        if found.rule.is_none() {
            found.rule = self.above.get(name).map(Arc::as_ref);
        }
        found
    }

    /// The longest TTL that a scheme can give a record in the zone at `apex`.
    pub fn longest_ttl(&self, apex: NameRef<'_>) -> u32 {
        let inside =
            self.reach.iter().filter(|(top, _)| top.view().is_within(apex) || apex.is_within(top.view()));
        inside.map(|(_, rule)| rule.ttl).max().unwrap_or(0)
    }
}
