//! The state that all routes share, and the authenticated caller of a request.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::rate::Rates;
use crate::changes::Service;
use crate::changes::provision::Scope;
use crate::changes::request::{Kind, Refusal, Request};
use crate::changes::slots::Slots;
use crate::config::client::ClientConfig;
use crate::files::parallel::locked;
use crate::site::Site;
use crate::site::live::Live;

/// How many slow reads can run at once. The others wait.
const LONG_READS: usize = 2;

pub struct Api {
    live: Arc<Live>,
    changes: Arc<Service>,
    long_reads: Arc<Semaphore>,
    /// A semaphore for each client. It allows one slow read or large change at a time, so that one client cannot keep
    /// the others waiting.
    turns: Mutex<BTreeMap<String, Arc<Semaphore>>>,
    pub(super) rates: Rates,
    pub(super) large_bodies: Slots,
    responses: Mutex<BTreeMap<u16, u64>>,
    pub is_listening: AtomicBool,
}

/// A client that has presented a valid API token.
#[derive(Clone)]
pub struct Caller {
    pub(super) api: Arc<Api>,
    pub(super) client: Arc<ClientConfig>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Size {
    Small,
    /// The change can touch many names, and all other changes wait for it.
    Large,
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
        locked(&self.responses)
    }
}

fn internal_error(_: impl Sized) -> Refusal {
    Kind::Unavailable.because("the request was dropped because of an internal error")
}

impl Caller {
    /// Runs `work` on this thread. Use it only for work whose cost does not grow with the site.
    pub(super) fn read<T>(&self, work: impl FnOnce(Scope<'_>) -> T) -> T {
        work(Scope::new(&self.api.site(), &self.client))
    }

    async fn turn(&self) -> Option<OwnedSemaphorePermit> {
        let turn = {
            let mut turns = locked(&self.api.turns);
            turns.entry(self.client.name.clone()).or_insert_with(|| Semaphore::new(1).into()).clone()
        };
        turn.acquire_owned().await.ok()
    }

    /// Runs `work` on a blocking thread, so that a search of a zone or the history does not hold up other requests.
    pub(super) async fn read_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(Scope<'_>) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        // The permits move into the task, because the task keeps running if the client hangs up.
        let permits = (self.turn().await, self.api.long_reads.clone().acquire_owned().await);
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
        size: Size,
        plan: impl Fn(Scope<'_>) -> Result<Vec<Request>, Refusal> + Send + 'static,
    ) -> Result<(), Refusal> {
        let ((done, verdict), client) = (oneshot::channel(), self.client.clone());
        let turn = if size == Size::Large { self.turn().await } else { None };
        let finish = move |verdict| {
            drop(turn);
            // The client may have hung up meanwhile.
            let _ = done.send(verdict);
        };
        self.api.changes.submit(client.clone(), move |site| plan(Scope::new(site, &client)), finish);
        verdict.await.map_err(internal_error)?
    }
}
