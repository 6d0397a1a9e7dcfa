//! Brings one zone up to date from one of its primaries.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::fetch;
use super::replica::{Fault, Replica};
use super::traffic::Traffic;
use crate::dns::Time;
use crate::files::Problem;
use crate::site::Zone;
use crate::zone::transfer::{Kind, Version, is_newer};

/// How long the first zone transfer runs alone, before transfers from other primaries start in parallel.
const HEAD_START: Duration = Duration::from_secs(3);

/// What a primary's serial calls for.
enum Need {
    Confirmation,
    Transfer(Kind),
    /// The primary's serial is older than ours, which is given.
    Nothing(u32),
}

#[derive(Clone)]
pub struct Refresh {
    pub traffic: Arc<Traffic>,
    pub replica: Arc<Replica>,
    pub primary: SocketAddr,
}

impl Refresh {
    pub async fn run(self) -> Result<(), Fault> {
        let limits = self.traffic.limits(self.primary);
        let theirs = {
            let _turn = limits.polls.acquire().await;
            self.blocking(|this| fetch::serial(&*this.zone()?, this.primary).map_err(Fault::Poll)).await?
        };
        let need = self.blocking(move |this| Ok(this.need(&*this.zone()?, theirs))).await?;
        let _permits = match need {
            Need::Nothing(ours) => {
                return Err(Fault::Poll(format!("its serial {theirs} is older than {ours}")));
            }
            Need::Confirmation => None,
            Need::Transfer(_) => Some((
                timeout(HEAD_START, self.replica.first_transfer.lock()).await,
                limits.transfers.acquire().await,
            )),
        };
        self.blocking(move |this| this.catch_up(theirs)).await
    }

    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Fault> {
        let this = self.clone();
        let ended = spawn_blocking(move || work(&this)).await;
        ended.unwrap_or_else(|_| Err(Fault::Transfer("internal error".into())))
    }

    fn zone(&self) -> Result<Arc<Zone>, Fault> {
        self.replica.zone_from(self.primary)
    }

    fn need(&self, zone: &Zone, theirs: u32) -> Need {
        // If the copy has been removed or has expired, any serial is accepted, even an older one.
        match zone.serial().filter(|_| !self.replica.was_removed()) {
            Some(ours) if ours == theirs => Need::Confirmation,
            Some(ours) if zone.is_available(Time::now()) => {
                if is_newer(theirs, ours) {
                    Need::Transfer(Kind::Incremental)
                } else {
                    Need::Nothing(ours)
                }
            }
            _ => Need::Transfer(Kind::Full),
        }
    }

    fn catch_up(&self, theirs: u32) -> Result<(), Fault> {
        let mut ixfr_failure = None;
        // Another primary can bring the zone up to date during any wait.
        loop {
            let zone = self.zone()?;
            let kind = match self.need(&zone, theirs) {
                Need::Confirmation => return self.replica.confirm(theirs),
                Need::Nothing(_) => return Ok(()),
                Need::Transfer(kind) => kind,
            };
            let asked = if ixfr_failure.is_some() { Kind::Full } else { kind };
            let fetched = fetch::transfer(
                &zone,
                self.primary,
                asked,
                (kind == Kind::Incremental).then_some(&zone.store),
            );
            let came = fetched.as_ref().map_or(asked, Version::kind);
            self.traffic.counts.transfers(came, fetched.is_ok()).fetch_add(1, Relaxed);
            match fetched {
                Ok(version) => {
                    if let Some(cause) = ixfr_failure {
                        tracing::info!("IXFR of {} from {} failed: {cause}", self.replica.apex, self.primary);
                    }
                    return self.replica.install(zone, self.primary, version);
                }
                Err(cause) if asked == Kind::Full => return Err(Fault::Transfer(cause)),
                Err(cause) => ixfr_failure = Some(Problem::new(cause)),
            }
        }
    }
}
