//! One worker's cache of recent wide denial proofs, so that they are not recomputed for each query of a flood.
//!
//! A proof is reused only with the same zone data that it was made from, and only if it does not depend on the time.

use std::hash::BuildHasher;
use std::sync::{Arc, Weak};

use foldhash::fast::RandomState;

use super::denial::{Nsec, wide_prefix};
use crate::config::zone::Denial;
use crate::dns::{Name, NameRef, RrsetsBuf};
use crate::synth::Synth;
use crate::zone::lookup::View;
use crate::zone::store::Store;

const SLOTS: usize = 256;

struct Proof {
    /// The data is compared by pointer. Weak references stop those addresses from being reused, without keeping the
    /// data alive.
    store: Weak<Store>,
    listed: Option<Weak<Store>>,
    synth: Weak<Synth>,
    prefix: Name,
    records: [Option<(Name, RrsetsBuf)>; 2],
}

impl Proof {
    fn new(view: &View<'_>, prefix: Name, next_closer: NameRef<'_>) -> Option<Self> {
        let (first, second) = Nsec::of_missing(view, Denial::Wide, next_closer, next_closer);
        let nsecs = [Some(first), second];
        // The types at the apex follow the schedule of the keys.
        let is_timeless = |nsec: &Nsec| nsec.expires.is_none() && nsec.owner.view() != view.apex();
        nsecs.iter().flatten().all(is_timeless).then(|| Self {
            store: Arc::downgrade(view.store),
            listed: view.listed.map(Arc::downgrade),
            synth: Arc::downgrade(view.synth),
            prefix,
            records: nsecs.map(|nsec| nsec.map(|nsec| (nsec.owner, nsec.record(view)))),
        })
    }

    fn is_for(&self, view: &View<'_>, prefix: &Name) -> bool {
        self.prefix == *prefix
            && self.store.as_ptr() == Arc::as_ptr(view.store)
            && self.listed.as_ref().map(Weak::as_ptr) == view.listed.map(Arc::as_ptr)
            && self.synth.as_ptr() == Arc::as_ptr(view.synth)
    }
}

/// Takes no memory until it is used.
#[derive(Default)]
pub struct WideProofCache {
    slots: Vec<Option<Proof>>,
    hasher: RandomState,
}

impl WideProofCache {
    /// The owners and records of a wide denial's NSECs. `None` if the proof cannot be cached, because it applies only
    /// to this name or depends on the time.
    pub fn around(
        &mut self,
        view: &View<'_>,
        next_closer: NameRef<'_>,
    ) -> Option<impl Iterator<Item = &(Name, RrsetsBuf)> + use<'_>> {
        let prefix = wide_prefix(view, next_closer)?;
        self.slots.resize_with(SLOTS, || None);
        let slot = &mut self.slots[self.hasher.hash_one(prefix.view()) as usize % SLOTS];
        if !slot.as_ref().is_some_and(|proof| proof.is_for(view, &prefix)) {
            *slot = Some(Proof::new(view, prefix, next_closer)?);
        }
        Some(slot.as_ref()?.records.iter().flatten())
    }
}
