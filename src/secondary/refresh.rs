//! Brings one zone level with one of its primaries.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::Secondaries;
use super::fetch::{self, Failure};
use super::replica::{Fault, Replica};
use crate::dns::Time;
use crate::files::Problem;
use crate::site::Zone;
use crate::zone::transfer::{Kind, Received, is_newer};

/// How long a transfer has the zone to itself, before other primaries are tried beside it.
const HEAD_START: Duration = Duration::from_secs(3);

/// What a primary's serial calls for.
enum Need {
    Confirmation(u32),
    Transfer(Kind),
    /// It is older than the one in service.
    Nothing {
        theirs: u32,
        ours: u32,
    },
}

#[derive(Clone)]
pub struct Refresh {
    pub secondaries: Arc<Secondaries>,
    pub replica: Arc<Replica>,
    pub primary: SocketAddr,
}

impl Refresh {
    pub async fn run(self) -> Result<(), Fault> {
        let turns = self.secondaries.turns(self.primary);
        let theirs = {
            let _turn = turns.polls.acquire().await;
            self.blocking(Self::poll).await?
        };
        let need = self.blocking(move |this| Ok(this.need(&*this.zone()?, theirs))).await?;
        let _places = match need {
            Need::Nothing { theirs, ours } => return Err(older(theirs, ours)),
            Need::Confirmation(_) => None,
            Need::Transfer(_) => {
                Some((timeout(HEAD_START, self.replica.lead.lock()).await, turns.transfers.acquire().await))
            }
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

    /// The primary's serial; `None` if it refuses questions, as one does that allows only transfers.
    fn poll(&self) -> Result<Option<u32>, Fault> {
        match fetch::serial(&*self.zone()?, self.primary) {
            Ok(serial) => Ok(Some(serial)),
            Err(Failure::Refused) => Ok(None),
            Err(cause) => Err(Fault::Poll(cause.to_string())),
        }
    }

    fn need(&self, zone: &Zone, theirs: Option<u32>) -> Need {
        // With the copy removed or expired, any serial is better than ours.
        match (zone.serial().filter(|_| !self.replica.was_removed()), theirs) {
            (Some(ours), Some(theirs)) if ours == theirs => Need::Confirmation(ours),
            (None, _) => Need::Transfer(Kind::Full),
            _ if !zone.is_available(Time::now()) => Need::Transfer(Kind::Full),
            (Some(ours), Some(theirs)) if !is_newer(theirs, ours) => Need::Nothing { theirs, ours },
            _ => Need::Transfer(Kind::Incremental),
        }
    }

    fn catch_up(&self, theirs: Option<u32>) -> Result<(), Fault> {
        let (counts, mut increments_failed) = (&self.secondaries.counts, None);
        // Another primary can bring the zone up to date during any wait.
        loop {
            let zone = self.zone()?;
            let kind = match self.need(&zone, theirs) {
                Need::Confirmation(serial) => return self.replica.confirm(serial),
                Need::Nothing { .. } => return Ok(()),
                Need::Transfer(kind) => kind,
            };
            let asked = if increments_failed.is_some() { Kind::Full } else { kind };
            let (current, ours) =
                ((kind == Kind::Incremental).then_some(&*zone.store), zone.store.soa_numbers.serial);
            let cause = match (fetch::transfer(&zone, self.primary, asked, current), theirs) {
                (Ok(Received::Newer(version)), _) => {
                    counts.transfers(version.kind(), true).inc();
                    if let Some(Problem { cause, .. }) = increments_failed.as_ref() {
                        tracing::info!(
                            "IXFR of {} from {} failed: {cause:?}",
                            self.replica.apex,
                            self.primary
                        );
                    }
                    return self.replica.install(zone, self.primary, *version);
                }
                // The transfer has stood in for the poll.
                (Ok(Received::NotNewer(serial)), None) if serial == ours => {
                    return self.replica.confirm(ours);
                }
                (Ok(Received::NotNewer(serial)), None) => return Err(older(serial, ours)),
                (Err(Failure::Refused), None) if asked == Kind::Full => {
                    return Err(Fault::Poll(format!(
                        "{}, to the SOA question and the transfer",
                        Failure::Refused
                    )));
                }
                (Ok(Received::NotNewer(serial)), Some(_)) => {
                    format!("its serial {serial} is not newer than {ours}")
                }
                (Err(cause), _) => cause.to_string(),
            };
            counts.transfers(asked, false).inc();
            if asked == Kind::Full {
                return Err(Fault::Transfer(cause));
            }
            increments_failed = Some(Problem::new(cause));
        }
    }
}

fn older(theirs: u32, ours: u32) -> Fault {
    Fault::Poll(format!("its serial {theirs} is older than {ours}"))
}
