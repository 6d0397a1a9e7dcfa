//! Limits on how much clients can have under way at once.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use crate::files::parallel::locked;

#[derive(Clone, Copy)]
pub struct Limits {
    pub all: usize,
    pub each: usize,
}

/// Counts what is under way, in all and for each client, so that one client cannot shut the others out.
#[derive(Clone, Default)]
pub struct Slots(Arc<Mutex<(usize, HashMap<String, usize>)>>);

/// One slot, which is released when this is dropped.
pub struct Slot {
    slots: Slots,
    client: String,
}

impl Slots {
    pub fn take(&self, client: &str, limits: Limits) -> Option<Slot> {
        let (all, by_client) = &mut *locked(&self.0);
        let own = by_client.entry(client.into()).or_default();
        (*all < limits.all && *own < limits.each).then(|| {
            (*all, *own) = (*all + 1, *own + 1);
            Slot { slots: self.clone(), client: client.into() }
        })
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let (all, by_client) = &mut *locked(&self.slots.0);
        *all -= 1;
        by_client.entry(std::mem::take(&mut self.client)).and_modify(|own| *own -= 1);
    }
}
