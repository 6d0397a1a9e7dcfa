//! Live changes as a running server offers them.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;

use super::counts::{Counts, Outcome};
use super::database::Database;
use super::peers::follow::Follower;
use super::peers::{feed, notify};
use super::queue::{Job, Queue};
use super::request::{Kind, Refusal, Request};
use super::slots::{Limits, Slots};
use super::writer::SharedWriter;
use super::{transfer, update};
use crate::config::client::ClientConfig;
use crate::dns::message::{Message, Rcode};
use crate::dns::rrset::SoaNumbers;
use crate::dns::{Rtype, Time};
use crate::files::Place;
use crate::files::problem::Plain;
use crate::guard::log_throttle::Throttle;
use crate::respond::{Deferred, Work};
use crate::site::Site;
use crate::site::change_position::State;
use crate::site::live::Live;

const CLIENT_TRANSFERS: Limits = Limits { all: 16, each: 8 };
const NODE_TRANSFERS: Limits = Limits { all: 64, each: 64 };

/// Sends one message of a reply to the client.
type Sink<'s> = &'s mut dyn FnMut(Vec<u8>) -> io::Result<()>;

pub struct Service {
    live: Arc<Live>,
    writer: SharedWriter,
    queue: Queue,
    counts: Arc<Counts>,
    /// Wakes the thread that polls the other nodes.
    wake: SyncSender<()>,
    client_transfers: Slots,
    node_transfers: Slots,
}

impl Service {
    /// Adds the changes to the site in service. A node that has no changes first asks the other nodes for theirs, so
    /// that it gives no wrong answer.
    pub fn start(live: Arc<Live>) -> io::Result<Self> {
        let ((announce, announcements), (wake, wakes)) = (sync_channel(1), sync_channel(1));
        let (writer, counts) = (SharedWriter::new(live.clone(), announce), Arc::<Counts>::default());
        let loaded = Site::clone(&live.site.load());
        let progress = writer.lock().adopt(loaded).progress;
        let mut follower = Follower::new(live.clone(), writer.clone(), counts.clone());
        if progress.is_some_and(|own| own.position.number == 0) {
            follower.round();
        }
        let site = live.site.load();
        if site.zones().all(|zone| zone.lacks_changes()) && site.config.peers().next().is_none() {
            return Err(io::Error::other("no zone can be served"));
        }
        let notifier = live.clone();
        thread::Builder::new().name("follow".into()).spawn(move || follower.run(&wakes))?;
        thread::Builder::new().name("notify".into()).spawn(move || notify::run(&notifier, &announcements))?;
        let (queue, (client_transfers, node_transfers)) = (Queue::start(writer.clone())?, Default::default());
        Ok(Self { live, writer, queue, counts, wake, client_transfers, node_transfers })
    }

    /// Puts a newly loaded site in service, with the changes.
    pub fn adopt(&self, site: Site) -> Arc<Site> {
        let site = self.writer.lock().adopt(site);
        self.wake();
        site
    }

    /// Polls the other nodes for changes now.
    pub fn wake(&self) {
        // If the channel is full, a poll is already pending.
        let _ = self.wake.try_send(());
    }

    pub fn counts(&self) -> &Counts {
        &self.counts
    }

    pub fn stop(&self) {
        self.writer.lock().close();
    }

    /// Queues an UPDATE, and returns at once. `send` gets the reply, on another thread.
    pub fn update(
        &self,
        client: Arc<ClientConfig>,
        Deferred { wire, reply, .. }: Deferred,
        peer: IpAddr,
        send: impl FnOnce(Vec<u8>) + Send + 'static,
    ) {
        let (counts, name) = (self.counts.clone(), client.name.clone());
        let done = move |verdict: Result<(), Refusal>| {
            let refusal = verdict.err();
            let outcome = Outcome::of(refusal.as_ref().map(|refusal| refusal.kind));
            counts.requests(outcome).fetch_add(1, Relaxed);
            let Some(Refusal { kind, reason, .. }) = refusal else {
                return send(reply.code(Rcode::NOERROR, None, Time::now()));
            };
            if outcome != Outcome::Unmet {
                // Each kind has its own throttle, so that a client with a wrong `allow` does not hide a full disk in
                // the log.
                static REFUSALS: [Throttle; Kind::COUNT] = [const { Throttle::new() }; _];
                let message = format_args!("refused an UPDATE by {name} from {peer}: {}", Plain(&reason));
                REFUSALS[kind as usize].warn(Time::now(), message);
            }
            send(reply.code(update::rcode(kind), Some(&reason), Time::now()));
        };
        self.submit(client, move |_| Ok(vec![update::read(&wire)?]), done);
    }

    /// Queues a change, and returns at once. `done` is called on another thread, once the change is on disk and served,
    /// or refused.
    pub fn submit(
        &self,
        client: Arc<ClientConfig>,
        plan: impl Fn(&Site) -> Result<Vec<Request>, Refusal> + Send + 'static,
        done: impl FnOnce(Result<(), Refusal>) + Send + 'static,
    ) {
        self.queue.submit(Job { client, plan: Box::new(plan), done: Box::new(done) });
    }

    /// Sends a zone to a client, or the changes to a node. It blocks until all is sent.
    pub fn transfer(&self, deferred: Deferred, send: Sink<'_>) -> io::Result<()> {
        let Work::Transfer(client) = deferred.work.clone() else { return self.feed(deferred, send) };
        let sent = self.send_zone(&client, deferred, send);
        self.counts.transfers[usize::from(matches!(sent, Ok(true)))].fetch_add(1, Relaxed);
        sent.map(drop)
    }

    /// Returns false if the client got an error in place of the zone.
    fn send_zone(
        &self,
        client: &ClientConfig,
        Deferred { wire, reply, .. }: Deferred,
        send: Sink<'_>,
    ) -> io::Result<bool> {
        let site = self.live.site.load_full();
        let found = site
            .zones
            .get(reply.name.view())
            .cloned()
            .zip(site.config.changes.as_ref().map(|own| own.store.clone()));
        drop(site);
        let serial = || {
            SoaNumbers::read(
                &Message::parse(&wire)?.authority.iter().find(|soa| soa.rtype == Rtype::SOA)?.data,
            )
        };
        let since = (reply.qtype == Rtype::IXFR).then(|| serial().map(|soa| soa.serial));
        let (rcode, reason) = match (self.client_transfers.take(&client.name, CLIENT_TRANSFERS), found, since)
        {
            (None, ..) => (Rcode::REFUSED, "too many transfers are under way"),
            (_, None, _) => (Rcode::NOTAUTH, "the zone is no longer served"),
            (_, _, Some(None)) => (Rcode::FORMERR, "an IXFR needs the client's SOA record"),
            (Some(_slot), Some((zone, store)), since) => {
                return transfer::send(&zone, since.flatten(), &store, reply.stream(Time::now, send))
                    .map(|()| true);
            }
        };
        send(reply.code(rcode, Some(reason), Time::now())).map(|()| false)
    }

    fn feed(&self, Deferred { wire, reply, .. }: Deferred, send: Sink<'_>) -> io::Result<()> {
        let (config, progress) = {
            let site = self.live.site.load();
            (site.config.clone(), site.progress)
        };
        let store = config.changes.as_ref().filter(|_| progress.is_some_and(|own| own.state != State::Lost));
        let slot = self.node_transfers.take("", NODE_TRANSFERS);
        let database =
            store.filter(|_| slot.is_some()).and_then(|changes| Database::read(&changes.store).ok());
        let (want, database) = match (feed::want(&wire, reply.qtype), database) {
            (Some(want), Some(database)) => (want, database),
            (None, _) => return send(reply.code(Rcode::FORMERR, None, Time::now())),
            (_, None) => return send(reply.code(Rcode::SERVFAIL, None, Time::now())),
        };
        let is_behind = feed::send(&database, &config, want, reply.stream(Time::now, send));
        if let Some((cause, changes)) = is_behind.as_ref().err().filter(|cause| cause.is_loss()).zip(store) {
            static DAMAGE: Throttle = Throttle::new();
            let problem = Place::file(&changes.store).error(cause);
            DAMAGE.error(
                Time::now(),
                format_args!("{problem}, so it cannot be sent to another node; run `nibbled check`"),
            );
        }
        if is_behind.map_err(io::Error::other)? && config.takes_changes() {
            self.wake();
        }
        Ok(())
    }
}
