//! The proofs of a wide denial that one worker made last, so that a flood does not work each out anew.
//!
//! A proof is reused only with the very data that it was made from, and only if time cannot change it.

use std::hash::BuildHasher;
use std::sync::{Arc, Weak};

use foldhash::fast::RandomState;

use super::denial::{Nsec, wide_start};
use crate::config::zone::Denial;
use crate::dns::{Name, NameRef, RrsetsBuf};
use crate::synth::Synth;
use crate::zone::lookup::View;
use crate::zone::store::Store;

const SLOTS: usize = 256;

struct Proof {
    /// These keep their addresses from being used again, but do not keep the data.
    store: Weak<Store>,
    listed: Option<Weak<Store>>,
    synth: Weak<Synth>,
    start: Name,
    records: [Option<(Name, RrsetsBuf)>; 2],
}

impl Proof {
    fn new(view: &View<'_>, start: Name, next_closer: NameRef<'_>) -> Option<Self> {
        let (first, second) = Nsec::of_missing(view, Denial::Wide, next_closer, next_closer);
        let nsecs = [Some(first), second];
        // The types at the apex follow the schedule of the keys.
        let is_timeless = |nsec: &Nsec| nsec.expires.is_none() && nsec.owner.view() != view.apex();
        nsecs.iter().flatten().all(is_timeless).then(|| Self {
            store: Arc::downgrade(view.store),
            listed: view.listed.map(Arc::downgrade),
            synth: Arc::downgrade(view.synth),
            start,
            records: nsecs.map(|nsec| nsec.map(|nsec| (nsec.owner, nsec.record(view)))),
        })
    }

    fn is_for(&self, view: &View<'_>, start: &Name) -> bool {
        self.start == *start
            && self.store.as_ptr() == Arc::as_ptr(view.store)
            && self.listed.as_ref().map(Weak::as_ptr) == view.listed.map(Arc::as_ptr)
            && self.synth.as_ptr() == Arc::as_ptr(view.synth)
    }
}

/// Takes no memory until it is used.
#[derive(Default)]
pub struct Spans {
    slots: Vec<Option<Proof>>,
    hasher: RandomState,
}

impl Spans {
    /// The owners and records of a wide denial's NSECs, unless they are for this name or moment alone.
    pub fn around(
        &mut self,
        view: &View<'_>,
        next_closer: NameRef<'_>,
    ) -> Option<impl Iterator<Item = &(Name, RrsetsBuf)> + use<'_>> {
        let start = wide_start(view, next_closer)?;
        self.slots.resize_with(SLOTS, || None);
        let slot = &mut self.slots[self.hasher.hash_one(start.view()) as usize % SLOTS];
        if !slot.as_ref().is_some_and(|proof| proof.is_for(view, &start)) {
            *slot = Some(Proof::new(view, start, next_closer)?);
        }
        Some(slot.as_ref()?.records.iter().flatten())
    }
}
