//! Which keys a node shows to resolvers at one moment.

use std::sync::Arc;

use super::key::{Key, KeyId};
use super::keyring::Phase;
use super::timing::Event;

/// Each list is sorted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Served {
    pub published: Vec<KeyId>,
    pub key_signers: Vec<KeyId>,
    pub zone_signers: Vec<KeyId>,
    /// The keys in the CDS RRset. `None` if the zone file replaces that RRset with a request to delete the DS.
    pub offered: Option<Vec<KeyId>>,
}

pub fn sorted(ids: impl IntoIterator<Item = KeyId>) -> Vec<KeyId> {
    let mut ids: Vec<_> = ids.into_iter().collect();
    ids.sort();
    ids.dedup();
    ids
}

impl Served {
    pub fn in_phase(phase: &Phase) -> Self {
        let ids = |keys: &[Arc<Key>]| sorted(keys.iter().map(|key| key.id()));
        Self {
            published: ids(&phase.published),
            key_signers: ids(&phase.key_signers),
            zone_signers: ids(&phase.zone_signers),
            offered: Some(ids(&phase.offered)),
        }
    }

    /// Every key that is published or signs. A key can appear more than once.
    pub fn keys(&self) -> impl Iterator<Item = KeyId> {
        self.published.iter().chain(&self.key_signers).chain(&self.zone_signers).copied()
    }

    pub fn uses(&self, key: &Key) -> bool {
        self.keys().any(|id| id == key.id())
    }

    pub fn offers(&self, key: &Key) -> bool {
        self.offered.as_ref().is_some_and(|offered| offered.contains(&key.id()))
    }

    /// Whether the key is in the state that `event` leads to.
    pub fn reflects(&self, key: &Key, event: Event) -> bool {
        let is_published = self.published.contains(&key.id());
        let signs = self.key_signers.contains(&key.id()) || self.zone_signers.contains(&key.id());
        let offers_any = self.offered.as_ref().is_some_and(|offered| !offered.is_empty());
        match event {
            Event::Publish => is_published,
            Event::Activate => signs,
            Event::SyncPublish => self.offers(key),
            Event::SyncDelete => offers_any && !self.offers(key),
            Event::Inactive => !signs,
            Event::Delete => !is_published,
            Event::Created | Event::DsPublish => false,
        }
    }

    /// How this differs from `wanted`, as in "it publishes 7, and the schedule has 7, 9".
    pub fn difference(&self, wanted: &Self) -> Option<String> {
        let offers = self.offered.as_ref().zip(wanted.offered.as_ref());
        let lists = [
            ("publishes", Some((&self.published, &wanted.published))),
            ("signs its keys with", Some((&self.key_signers, &wanted.key_signers))),
            ("signs with", Some((&self.zone_signers, &wanted.zone_signers))),
            ("has a CDS for", offers),
        ];
        lists.into_iter().find_map(|(verb, pair)| {
            let (theirs, own) = pair.filter(|(theirs, own)| theirs != own)?;
            Some(format!("it {verb} {}, and the schedule has {}", tags(theirs), tags(own)))
        })
    }
}

fn tags(ids: &[KeyId]) -> String {
    let tags: Vec<_> = ids.iter().map(|id| id.tag.to_string()).collect();
    if tags.is_empty() { "no key".into() } else { tags.join(", ") }
}
