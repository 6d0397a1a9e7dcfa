//! `kill -9` under a stream of changes.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use domain::base::iana::Rcode;
use fastrand::Rng;
use nix::sys::signal::Signal;

use crate::support::Folder;
use crate::support::client::connect;
use crate::support::update::{Update, add, delete, text};

const RUNS: usize = 200;
const CLIENTS: usize = 4;

/// A client's request `n` replaces two names, and adds a third that stays.
fn request(client: usize, n: usize) -> Update {
    let ([first, last], value) = (["first", "last"].map(|end| format!("{end}.c{client}")), n.to_string());
    let kept = add(&format!("{n}.c{client}"), &value);
    Update::new(&[], &[delete(&first), add(&first, &value), kept, delete(&last), add(&last, &value)])
}

/// The number of a client's last request that has taken effect, which must have done so whole.
#[track_caller]
fn reached(server: SocketAddr, client: usize) -> usize {
    let value = |label: &str| text(server, &format!("{label}.c{client}")).parse().unwrap_or(0);
    let first = value("first");
    assert_eq!(
        [value("last"), value(&first.to_string()), value(&(first + 1).to_string())],
        [first, first, 0]
    );
    first
}

#[test]
fn no_acknowledged_change_is_lost_and_none_is_half_made() {
    let (folder, mut random) =
        (Folder::with_client("workers = 1\nsignature_cache_mib = 1"), Rng::with_seed(9));
    let (mut acknowledged, mut server) = ([0; CLIENTS], folder.serve());
    for _ in 0..RUNS {
        let (replies, streams) = (&AtomicUsize::new(0), [(); CLIENTS].map(|()| connect(server.address)));
        thread::scope(|scope| {
            for ((client, last), mut stream) in acknowledged.iter_mut().enumerate().zip(streams) {
                scope.spawn(move || {
                    while let Some(rcode) = request(client, *last + 1).send_on(&mut stream) {
                        replies.fetch_add(1, SeqCst);
                        assert_eq!(rcode, Rcode::NOERROR);
                        *last += 1;
                    }
                });
            }
            // The kill comes only once the stream is flowing.
            let wanted = random.usize(1..20);
            for _ in (0..100_000).take_while(|_| replies.load(SeqCst) < wanted) {
                thread::sleep(Duration::from_micros(200));
            }
            thread::sleep(Duration::from_micros(random.u64(..2000)));
            server.stop(Signal::SIGKILL);
        });
        server = folder.serve();
        for (client, last) in acknowledged.iter_mut().enumerate() {
            let found = reached(server.address, client);
            assert!((*last..=*last + 1).contains(&found), "{last} was acknowledged, and {found} is served");
            *last = found;
        }
    }
    for (client, last) in acknowledged.into_iter().enumerate() {
        (1..=last).for_each(|n| assert_eq!(text(server.address, &format!("{n}.c{client}")), n.to_string()));
    }
    let all: usize = acknowledged.iter().sum();
    assert!(all > 5 * RUNS);
    assert_eq!(folder.ok("nibbled check >&2 && nibbled history --json").lines().count(), all);
}
