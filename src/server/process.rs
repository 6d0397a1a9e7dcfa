//! The process as an init system sees it: its user, its pid file, its limits and its notifications.

use std::ffi::CString;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::unistd::{User, geteuid, initgroups, setgid, setuid};
use sd_notify::NotifyState;

use crate::config::Located;
use crate::config::server::ServerConfig;
use crate::files::atomic::{self, Access};
use crate::files::{Problem, Problems};

/// Blocks or unblocks SIGHUP, so that a SIGHUP during a long first load stays pending and does not kill the process.
pub fn hold_hangups(hold: bool) {
    let hangup = SigSet::from(Signal::SIGHUP);
    // These fail only for a signal that does not exist.
    let _ = if hold { hangup.thread_block() } else { hangup.thread_unblock() };
}

/// Returns how many descriptors the process may now have.
pub fn raise_descriptor_limit() -> usize {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((1024, 1024));
    let limit = if setrlimit(Resource::RLIMIT_NOFILE, hard, hard).is_ok() { hard } else { soft };
    limit.try_into().unwrap_or(usize::MAX)
}

pub fn find_user(name: &Located<String>) -> Result<User, Problem> {
    let user = User::from_name(&name.value).ok().flatten();
    user.ok_or_else(|| name.place.error(format_args!("user: this host has no user {:?}", name.value)))
}

/// Applies the command line's `listen`, and checks that this host has the user.
pub fn fit(config: &mut ServerConfig, listen: Option<&[SocketAddr]>, problems: &mut Problems) {
    config.listen = listen.map(Vec::from).or(config.listen.take());
    problems.extend(config.user.as_ref().and_then(|user| find_user(user).err()));
}

pub fn switch_user(name: &Located<String>) -> Result<(), Problem> {
    let user = find_user(name)?;
    if user.uid == geteuid() {
        return Ok(());
    }
    let groups = initgroups(&CString::new(user.name).unwrap_or_default(), user.gid);
    let switched = groups.and_then(|()| setgid(user.gid)).and_then(|()| setuid(user.uid));
    switched.map_err(|cause| name.place.error(format_args!("user: cannot become {:?}: {cause}", name.value)))
}

/// A file with this process's ID. The file is removed when this value is dropped.
pub struct PidFile(PathBuf);

impl PidFile {
    pub fn write(path: &Path) -> Result<Self, Problem> {
        atomic::replace(path, Access::Public, |out| writeln!(out, "{}", std::process::id()))
            .map(|_| Self(path.into()))
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        // After a change of user, the folder may no longer be ours to write.
        let _ = std::fs::remove_file(&self.0);
    }
}

/// Tells systemd, if it is listening.
pub fn notify(states: &[NotifyState<'_>]) {
    if let Err(cause) = sd_notify::notify(states) {
        tracing::warn!("cannot notify the service manager: {cause}");
    }
}

/// The line that `systemctl status` shows.
pub fn status(is_whole: bool) -> &'static str {
    if is_whole { "" } else { "Some files are broken and held back; see the log" }
}
