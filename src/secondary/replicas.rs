//! The replicas of all zones that have been followed.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use super::replica::Replica;
use crate::dns::Name;
use crate::files::parallel::locked;

#[derive(Default)]
pub struct Replicas(Mutex<HashMap<Name, Arc<Replica>>>);

impl Replicas {
    pub fn lock(&self) -> MutexGuard<'_, HashMap<Name, Arc<Replica>>> {
        locked(&self.0)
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
