//! Limits on how much clients can have under way at once.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Clone, Copy)]
pub struct Limits {
    pub all: usize,
    pub each: usize,
}

/// Counts what is under way, in all and for each client, so that one client cannot shut the others out.
#[derive(Clone, Default)]
pub struct Places(Arc<Mutex<(usize, HashMap<String, usize>)>>);

/// It is given back when it is dropped.
pub struct Place {
    places: Places,
    client: String,
}

impl Places {
    pub fn take(&self, client: &str, limits: Limits) -> Option<Place> {
        let (all, by_client) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let own = by_client.entry(client.into()).or_default();
        (*all < limits.all && *own < limits.each).then(|| {
            (*all, *own) = (*all + 1, *own + 1);
            Place { places: self.clone(), client: client.into() }
        })
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let (all, by_client) = &mut *self.places.0.lock().unwrap_or_else(PoisonError::into_inner);
        *all -= 1;
        by_client.entry(std::mem::take(&mut self.client)).and_modify(|own| *own -= 1);
    }
}
