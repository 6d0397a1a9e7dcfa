//! What every route works with.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{Semaphore, oneshot};

use super::rate::Rates;
use crate::changes::Service;
use crate::changes::places::Places;
use crate::changes::provision::Scope;
use crate::changes::request::{Kind, Refusal, Request};
use crate::config::client::ClientConfig;
use crate::site::Site;
use crate::site::live::Live;

/// How many reads that can take long run at once. The others wait.
const LONG_READS: usize = 2;

pub struct Api {
    live: Arc<Live>,
    changes: Arc<Service>,
    long_reads: Arc<Semaphore>,
    /// One client has one long read at a time, so that it cannot keep the others waiting.
    turns: Mutex<BTreeMap<String, Arc<Semaphore>>>,
    pub(super) rates: Rates,
    pub(super) large_bodies: Places,
    responses: Mutex<BTreeMap<u16, u64>>,
    pub is_listening: AtomicBool,
}

/// A client that has shown its token.
#[derive(Clone)]
pub struct Caller {
    pub(super) api: Arc<Api>,
    pub(super) client: Arc<ClientConfig>,
}

impl Api {
    pub fn new(live: Arc<Live>, changes: Arc<Service>) -> Arc<Self> {
        let (turns, rates, large_bodies, responses, is_listening) = Default::default();
        let long_reads = Semaphore::new(LONG_READS).into();
        Arc::new(Self { live, changes, long_reads, turns, rates, large_bodies, responses, is_listening })
    }

    pub fn site(&self) -> Arc<Site> {
        self.live.site.load_full()
    }

    /// How many responses have had each status.
    pub fn responses(&self) -> MutexGuard<'_, BTreeMap<u16, u64>> {
        self.responses.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn internal_error(_: impl Sized) -> Refusal {
    Kind::Unavailable.because("an internal error has dropped the request")
}

impl Caller {
    /// For work that does not grow with the site.
    pub(super) fn read<T>(&self, work: impl FnOnce(Scope<'_>) -> T) -> T {
        work(Scope::new(&self.api.site(), &self.client))
    }

    /// For work that searches a zone or the history, which must not hold up other requests.
    pub(super) async fn read_at_length<T: Send + 'static>(
        &self,
        work: impl FnOnce(Scope<'_>) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let turn = {
            let mut turns = self.api.turns.lock().unwrap_or_else(PoisonError::into_inner);
            turns.entry(self.client.name.clone()).or_insert_with(|| Semaphore::new(1).into()).clone()
        };
        // The permits go with the work, which runs on if the client hangs up.
        let permits = (turn.acquire_owned().await, self.api.long_reads.clone().acquire_owned().await);
        let caller = self.clone();
        tokio::task::spawn_blocking(move || {
            let _permits = permits;
            caller.read(work)
        })
        .await
        .map_err(internal_error)?
    }

    /// Returns once the change is on disk and served.
    pub(super) async fn change(
        &self,
        plan: impl Fn(Scope<'_>) -> Result<Vec<Request>, Refusal> + Send + 'static,
    ) -> Result<(), Refusal> {
        let ((done, verdict), client) = (oneshot::channel(), self.client.clone());
        // The client may have hung up meanwhile.
        self.api.changes.submit(
            client.clone(),
            move |site| plan(Scope::new(site, &client)),
            |verdict| drop(done.send(verdict)),
        );
        verdict.await.map_err(internal_error)?
    }
}
