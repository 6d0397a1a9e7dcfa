//! Runs rsync so that it never prompts and never hangs.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use crate::files::problem::Plain;

/// The remote shell to use if `RSYNC_RSH` is not set.
const SSH: &str = "ssh -o BatchMode=yes -o ConnectTimeout=10";
/// rsync gives up after this much silence, even if the command that started it has been killed.
const IDLE_SECS: u64 = 15;
/// After this long with no progress, rsync and its ssh are killed.
const STALL: Duration = Duration::from_secs(IDLE_SECS + 5);
/// The remote host controls some of the output, so no more than this many bytes are read as one line.
const MAX_LINE: u64 = 300;
const MAX_MESSAGES: usize = 2;

enum Output {
    Progress(String),
    Message(String),
}

/// Copies `file` into a remote folder. rsync writes under a temporary name, and then renames the file. The target is
/// the folder, since some releases of `rrsync` cannot replace a file that the target names.
///
/// rsync inherits `lock`. So if this process is killed, a later push waits for rsync to end, and its archive cannot
/// be overwritten by this older one.
pub fn send(file: &Path, folder: &str, lock: File, progress: &dyn Fn(u8)) -> Result<(), String> {
    let mut child =
        command(file, folder).and_then(|mut command| command.stdin(lock).spawn()).map_err(|cause| {
            let advice = if cause.kind() == ErrorKind::NotFound { "; install it" } else { "" };
            format!("cannot run rsync: {cause}{advice}")
        })?;
    let (messages, has_stalled) = watch(&mut child, progress);
    if has_stalled {
        let _ = killpg(Pid::from_raw(child.id().cast_signed()), Signal::SIGKILL);
    }
    match child.wait().map_err(|cause| format!("cannot wait for rsync: {cause}"))? {
        status if status.success() => Ok(()),
        _ if has_stalled => Err(format!("rsync made no progress for {} seconds", STALL.as_secs())),
        status if messages.is_empty() => Err(format!("rsync ended with {status}")),
        _ => Err(Plain(&messages.join("; ")).to_string()),
    }
}

fn command(file: &Path, folder: &str) -> io::Result<Command> {
    let slash = if folder.ends_with([':', '/']) { "" } else { "/" };
    let mut command = Command::new("rsync");
    // The group may read the file, since the user who pushes need not be the one who serves.
    command.args(["--ignore-times", "--perms", "--chmod=F640", "--compress", "--progress"]);
    command.arg(format!("--timeout={IDLE_SECS}")).arg("--");
    // rsync would read a relative path that contains a colon as `host:path`.
    command.arg(std::path::absolute(file)?).arg(format!("{folder}{slash}"));
    for (name, default) in [("RSYNC_RSH", SSH), ("RSYNC_PASSWORD", "")] {
        if std::env::var_os(name).is_none_or(|value| value.is_empty()) {
            command.env(name, default);
        }
    }
    // If `RSYNC_RSH` names an ssh that wants to prompt, it runs `/bin/false` instead of using the terminal, and
    // fails.
    command.env("SSH_ASKPASS_REQUIRE", "force").env("SSH_ASKPASS", "/bin/false");
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
    Ok(command)
}

/// Follows the output to its end. Returns the first messages, and whether rsync has stalled.
fn watch(child: &mut Child, progress: &dyn Fn(u8)) -> (Vec<String>, bool) {
    let (sender, lines) = mpsc::channel();
    child.stdout.take().into_iter().for_each(|pipe| forward(pipe, b'\r', Output::Progress, sender.clone()));
    child.stderr.take().into_iter().for_each(|pipe| forward(pipe, b'\n', Output::Message, sender.clone()));
    drop(sender);
    let (mut messages, mut deadline) = (Vec::new(), Instant::now() + STALL);
    loop {
        match lines.recv_timeout(Duration::from_millis(100)) {
            Ok(Output::Progress(line)) => {
                deadline = Instant::now() + STALL;
                line.split_whitespace()
                    .find_map(|word| word.strip_suffix('%')?.parse().ok())
                    .into_iter()
                    .for_each(progress);
            }
            Ok(Output::Message(line)) if explains_failure(&line) && messages.len() < MAX_MESSAGES => {
                messages.push(line)
            }
            Ok(Output::Message(_)) => {}
            Err(RecvTimeoutError::Disconnected) => return (messages, false),
            // An ssh that shares its connection can outlive rsync, and keep the pipe open.
            Err(RecvTimeoutError::Timeout) if !matches!(child.try_wait(), Ok(None)) => {
                return (messages, false);
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
        if deadline < Instant::now() {
            return (messages, true);
        }
    }
}

fn forward(pipe: impl Read + Send + 'static, end: u8, kind: fn(String) -> Output, sender: Sender<Output>) {
    thread::spawn(move || {
        let (mut pipe, mut line) = (BufReader::new(pipe), Vec::new());
        while (&mut pipe).take(MAX_LINE).read_until(end, &mut line).is_ok_and(|len| len > 0)
            && sender.send(kind(String::from_utf8_lossy(&line).trim().into())).is_ok()
        {
            line.clear();
        }
    });
}

/// Whether a line of rsync's error output explains the failure, as opposed to being boilerplate.
fn explains_failure(line: &str) -> bool {
    let noise = [
        "@",
        "Warning: Permanently added",
        "rsync: connection unexpectedly closed",
        "rsync error: unexplained",
    ];
    !line.is_empty() && (line.starts_with("@ERROR") || !noise.iter().any(|start| line.starts_with(start)))
}
