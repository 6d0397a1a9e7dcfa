//! A parent zone on two servers, the second of which is late with each change.

use std::sync::Arc;

use super::scenario::HOUR;
use crate::keys::key::Key;

type Ds = Vec<Arc<Key>>;

fn is_same(one: &Ds, other: &Ds) -> bool {
    one.len() == other.len() && one.iter().all(|key| other.iter().any(|same| same.id() == key.id()))
}

pub struct Parent {
    /// Each DS set, and the second from which the first server has it.
    history: Vec<(u64, Ds)>,
    /// The CDS RRset that the parent has seen at every scan, and the second from which it has seen it.
    watched: Option<(u64, Ds)>,
}

impl Parent {
    pub const LAGS: [u64; 2] = [0, 5 * HOUR];

    pub fn new(ds: Ds) -> Self {
        Self { history: vec![(0, ds)], watched: None }
    }

    pub fn ds(&self, server: usize, secs: u64) -> &Ds {
        let arrived = self.history.iter().rfind(|(from, _)| from + Self::LAGS[server] <= secs);
        &arrived.unwrap_or(&self.history[0]).1
    }

    /// The seconds at which a server changes.
    pub fn changes(&self) -> impl Iterator<Item = u64> {
        self.history.iter().flat_map(|(from, _)| Self::LAGS.map(|lag| from + lag))
    }

    pub fn replace(&mut self, ds: Ds, secs: u64) {
        if !is_same(&ds, self.ds(0, secs)) {
            self.history.push((secs, ds));
        }
    }

    /// Updates the DS from a CDS RRset once all reachable nodes have agreed on it for `delay` seconds.
    pub fn scan(&mut self, offers: &[&Ds], delay: u64, secs: u64) {
        let agreed =
            offers.first().filter(|first| !first.is_empty() && offers.iter().all(|one| is_same(first, one)));
        let Some(&agreed) = agreed else { return self.watched = None };
        let since =
            self.watched.take().filter(|(_, ds)| is_same(ds, agreed)).map_or(secs, |(since, _)| since);
        self.watched = Some((since, agreed.clone()));
        if since + delay <= secs {
            self.replace(agreed.clone(), secs);
        }
    }
}
