//! The replicas of all zones that have been followed.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::replica::Replica;
use crate::dns::Name;

#[derive(Default)]
pub struct Replicas(Mutex<HashMap<Name, Arc<Replica>>>);

impl Replicas {
    pub fn lock(&self) -> MutexGuard<'_, HashMap<Name, Arc<Replica>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn wake(&self, zone: &Name) {
        if let Some(replica) = self.lock().get(zone) {
            replica.wake.notify_one();
        }
    }

    pub fn each(&self, visit: impl Fn(&Replica)) {
        let replicas: Vec<_> = self.lock().values().cloned().collect();
        replicas.iter().for_each(|replica| visit(replica));
    }
}
