//! Waits until a file may have been replaced.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, thread};

use nix::errno::Errno;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::files::atomic::folder_of;

/// The file is also polled, since inotify is not enough. The kernel may have no watch to spare, and it reports no
/// change on a network file system or in a folder that has itself been replaced.
const POLL: Duration = Duration::from_millis(250);

pub struct Watcher(Arc<Notify>);

impl Watcher {
    pub fn new(file: &Path) -> Self {
        let watcher = Arc::new(Notify::new());
        if let Ok(inotify) = Inotify::init(InitFlags::IN_CLOEXEC) {
            let target = fs::read_link(file).ok().map(|target| folder_of(file).join(target));
            for file in target.as_deref().into_iter().chain([file]) {
                let _ = inotify.add_watch(folder_of(file), AddWatchFlags::IN_MOVED_TO);
            }
            let watcher = watcher.clone();
            let _ = thread::Builder::new().name("inbox".into()).spawn(move || {
                while matches!(inotify.read_events(), Ok(_) | Err(Errno::EINTR)) {
                    watcher.notify_one();
                }
            });
        }
        Self(watcher)
    }

    pub async fn wait(&self) {
        let _ = timeout(POLL, self.0.notified()).await;
    }
}
