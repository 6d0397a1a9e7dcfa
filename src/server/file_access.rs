//! Finds the files that root can use but the server's user cannot.

use std::collections::BTreeSet;
use std::ffi::CString;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::unistd::{self, AccessFlags, User, eaccess, geteuid};

use super::process;
use crate::config::Config;
use crate::files::atomic::folder_of;
use crate::files::watch::Watched;
use crate::files::{Place, Problem};

/// The Debian package's user and folder.
const PACKAGE_USER: &str = "nibbled";
pub const PACKAGE_FOLDER: &str = "/etc/nibbled";

/// The user that the server will run as, and whether that is certain or only a guess.
fn service_user(config: &Config) -> Option<(User, bool)> {
    if let Some(name) = &config.server.user {
        return Some((process::find_user(name).ok()?, true));
    }
    let is_packaged =
        config.home.join(".").canonicalize().is_ok_and(|folder| folder == Path::new(PACKAGE_FOLDER));
    let owner = || User::from_uid(config.server.keys.metadata().ok()?.uid().into()).ok()?;
    let user = is_packaged.then(|| User::from_name(PACKAGE_USER).ok()?).flatten().or_else(owner)?;
    let is_sure = user.name == PACKAGE_USER;
    Some((user, is_sure))
}

/// Checks that the server's user can read the files in `read`, and write its state. Does nothing unless run as root.
///
/// No other thread may be working, since this switches the effective user of the whole process for a moment.
pub fn review(config: &Config, read: &Watched) -> Vec<Problem> {
    let user = service_user(config).filter(|(user, _)| geteuid().is_root() && !user.uid.is_root());
    let Some((user, is_sure)) = user else { return Vec::new() };
    let upstreams = || config.zones.iter().filter_map(|zone| zone.upstream());
    let copies = upstreams().flat_map(|upstream| [upstream.copy.clone(), upstream.journal()]);
    let copies: Vec<_> = copies.filter(|path| path.exists()).collect();
    let folders: BTreeSet<_> = upstreams()
        .filter_map(|upstream| upward(&upstream.copy).skip(1).find(|path| path.is_dir()))
        .collect();
    let store = config
        .changes
        .as_ref()
        .filter(|_| !config.has_remote_changes())
        .map(|changes| changes.store.as_path());
    let store_folder = store.and_then(|store| upward(store).skip(1).find(|path| path.is_dir()));
    let found = as_user(&user, || {
        let unread: BTreeSet<_> = read.found().filter_map(|path| obstacle(path, AccessFlags::R_OK)).collect();
        let uncopied: BTreeSet<_> =
            copies.iter().filter_map(|path| obstacle(path, AccessFlags::R_OK)).collect();
        let unwritten: BTreeSet<_> =
            folders.iter().filter_map(|path| obstacle(path, AccessFlags::W_OK)).collect();
        let unchangeable = store
            .into_iter()
            .chain(store_folder)
            .filter_map(|path| obstacle(path, AccessFlags::W_OK))
            .collect();
        // An unreadable copy of a transferred zone is only a warning, since the server can start without it and
        // transfer the zone.
        [
            (unread, "read this", is_sure),
            (uncopied, "read this", false),
            (unwritten, "save transferred zones here", false),
            (unchangeable, "store live changes here", false),
        ]
    });
    let name = &user.name;
    let found = match found {
        Ok(found) => found,
        Err(cause) => {
            let problem = Problem::new(format_args!("cannot check file access as the user {name}: {cause}"));
            return vec![Problem { is_error: false, ..problem }];
        }
    };
    let who = if is_sure { "runs the server" } else { "owns the key folder" };
    let problems = found.into_iter().flat_map(|(paths, what, is_error)| {
        paths.into_iter().map(move |path| {
            let cause = format_args!(
                "the user {name}, who {who}, cannot {what}; `chown {name}` it, or change its mode"
            );
            Problem { is_error, ..Place::file(path).error(cause) }
        })
    });
    problems.collect()
}

/// A path, and then each folder that leads to it.
fn upward(path: &Path) -> impl Iterator<Item = &Path> {
    std::iter::successors(Some(path), |path| Some(folder_of(path)).filter(|folder| folder != path))
}

/// The file or folder that denies the access.
fn obstacle(path: &Path, access: AccessFlags) -> Option<PathBuf> {
    let denies = |path: &Path, access| eaccess(path, access) == Err(Errno::EACCES);
    let closed = upward(path).skip(1).filter(|folder| denies(folder, AccessFlags::X_OK)).last();
    let access = if path.is_dir() { access | AccessFlags::X_OK } else { access };
    denies(path, access).then(|| closed.unwrap_or(path).into())
}

fn as_user<T>(user: &User, work: impl FnOnce() -> T) -> io::Result<T> {
    let (groups, group) = (unistd::getgroups()?, unistd::getegid());
    unistd::initgroups(&CString::new(user.name.as_str())?, user.gid)?;
    let result = unistd::setegid(user.gid).and_then(|()| unistd::seteuid(user.uid)).map(|()| work());
    unistd::seteuid(unistd::ROOT)?;
    unistd::setegid(group)?;
    unistd::setgroups(&groups)?;
    Ok(result?)
}
