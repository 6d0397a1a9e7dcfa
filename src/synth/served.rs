//! The apexes of the served zones, for telling whether a query can ever reach a rule's names.

use crate::config::classless::Classless;
use crate::dns::reverse::{name_of, zones_of};
use crate::dns::{NameMap, NameRef, Span};

pub struct Served {
    apexes: NameMap<()>,
    above: NameMap<()>,
    pub classless: Classless,
}

impl Served {
    pub fn new<'a>(zones: impl IntoIterator<Item = NameRef<'a>>, classless: Classless) -> Self {
        let mut served = Self { apexes: NameMap::default(), above: NameMap::default(), classless };
        for apex in zones {
            served.apexes.insert(apex, ());
            apex.ancestors().for_each(|ancestor| served.above.insert(ancestor, ()));
        }
        served
    }

    /// The apex of the deepest zone that holds `name`.
    pub fn zone_of<'n>(&self, name: NameRef<'n>) -> Option<NameRef<'n>> {
        self.apexes.deepest(name)
    }

    pub fn contains(&self, name: NameRef<'_>) -> bool {
        self.zone_of(name).is_some()
    }

    /// Whether the reverse name of any of these addresses is in a served zone. RFC 2317 zones do not count.
    pub fn has_reverse_names(&self, span: Span) -> bool {
        let mut parts = std::iter::once(span).flat_map(Span::prefixes).flat_map(zones_of);
        self.contains(name_of(span.hull()).view()) || parts.any(|part| self.touches(name_of(part).view()))
    }

    /// Whether `name`, or anything below it, is in a served zone.
    pub(super) fn touches(&self, name: NameRef<'_>) -> bool {
        self.contains(name) || self.above.get(name).is_some()
    }
}
