//! Folders, commands and daemons that clean up after themselves.

pub mod api;
pub mod browser;
pub mod client;
pub mod internet;
pub mod peers;
pub mod primary;
pub mod update;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

pub const NIBBLED: &str = env!("CARGO_BIN_EXE_nibbled");
pub const SOURCE: &str = env!("CARGO_MANIFEST_DIR");
pub const REVERSE: &str = "8.b.d.0.1.0.0.2.ip6.arpa";
pub const HOST: &str = "20010db8000000000000000000000001.user.example.net";
pub const HEAD: &str =
    "$TTL 3600\n@ SOA ns.example. admin.example. 1 7200 3600 1209600 600\n@ NS ns.example.\n";

/// The text of a file in the repository.
pub fn source_file(path: &str) -> String {
    fs::read_to_string(format!("{SOURCE}/{path}")).unwrap()
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// Polls until `attempt` gives a value. The deadline only keeps a broken test from hanging.
#[track_caller]
pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(30);
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        sleep(Duration::from_millis(20));
    }
}

/// A free loopback address for a peer. It is below the ports that the kernel hands out, so it stays free.
pub fn free_address() -> SocketAddr {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let first = 10_000 + (std::process::id() % 200) as u16 * 100;
    let mut candidates =
        std::iter::repeat_with(|| ([127, 0, 0, 1], first + NEXT.fetch_add(1, Ordering::Relaxed)).into());
    candidates.find(|address| TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()).unwrap()
}

/// The start of a shell line whose command has the wall clock that libfaketime's `settings` give.
pub fn faketime(settings: &str) -> String {
    format!(
        "env LD_PRELOAD=$(ls /usr/lib/*/faketime/libfaketimeMT.so.1) DONT_FAKE_MONOTONIC=1 NO_FAKE_STAT=1 {settings}"
    )
}

pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

pub fn finish(command: &mut Command) -> Finished {
    let output = command.output().unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}"));
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Finished { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("bare.zone", HEAD);
        folder
    }

    /// A signed /32 and its forward zone on a free port, with more lines for `[server]`.
    pub fn isp(server: &str) -> Self {
        let folder = Self::new();
        folder.write("forward.zone", &format!("{HEAD}*.wild TXT wild\nold DNAME user\nsub NS ns.example.\n"));
        let config = format!(
            "[server]\n{}{server}
            [[zone]]\nname = '2001:db8::/32'\nfile = 'bare.zone'\ndenial = 'compact'
            [[zone]]\nname = 'example.net'\nfile = 'forward.zone'
            [[pool]]\nprefix = '2001:db8::/32'\nname = '{{hex}}.user.example.net'\n",
            if server.contains("listen") { "" } else { "listen = ['127.0.0.1:0']\n" }
        );
        folder.write("nibbled.toml", &config);
        folder.ok("nibbled keys generate");
        folder
    }

    /// [`Self::isp`] with 192.0.2.0/24 and a customer list.
    pub fn with_customers(list: &str) -> Self {
        let folder = Self::isp("");
        let tables = "[[zone]]\nname = '192.0.2.0/24'\nfile = 'v4.zone'\n[[customers]]\nfile = 'list.csv'\n";
        folder.write("nibbled.toml", &(folder.read("nibbled.toml") + tables));
        folder.write("v4.zone", HEAD);
        folder.write("list.csv", list);
        folder.ok("nibbled keys generate");
        folder
    }

    /// Gives every zone of the configuration wide denial.
    pub fn deny_widely(&self) {
        let config = self.read("nibbled.toml").replace("denial = 'compact'", "");
        self.write("nibbled.toml", &config.replace("[[zone]]", "[[zone]]\ndenial = 'wide'"));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Replaces a file in one step, as a careful operator does.
    pub fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path("staged"), text).unwrap();
        fs::rename(self.path("staged"), self.path(name)).unwrap();
    }

    pub fn append_to(&self, name: &str, text: &str) {
        self.write(name, &(self.read(name) + text));
    }

    #[track_caller]
    pub fn edit_in(&self, name: &str, from: &str, to: &str) {
        let text = self.read(name);
        assert_contains(&text, from);
        self.write(name, &text.replace(from, to));
    }

    /// A shell line that runs in this folder, with `nibbled` on its path.
    pub fn command(&self, line: &str) -> Command {
        let binaries = std::path::Path::new(NIBBLED).parent().unwrap().display();
        let path = format!("{binaries}:{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap());
        let mut command = Command::new("sh");
        command.args(["-c", line]).current_dir(self.0.path()).env("PATH", path).stdin(Stdio::null());
        command
    }

    pub fn run(&self, line: &str) -> Finished {
        finish(&mut self.command(line))
    }

    /// The output of a line that must succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        let done = self.run(line);
        assert_eq!(done.status, Some(0), "{line}\n{}{}", done.stdout, done.stderr);
        done.stdout
    }

    /// The messages of a line that must end with status 1.
    #[track_caller]
    pub fn fails(&self, line: &str) -> String {
        let done = self.run(line);
        assert_eq!(done.status, Some(1), "{line}\n{}{}", done.stdout, done.stderr);
        done.stderr
    }

    pub fn spawn(&self, line: &str, address: SocketAddr) -> Daemon {
        let log = tempfile::NamedTempFile::new().unwrap();
        let output = || File::options().append(true).open(log.path()).unwrap();
        let child = self.command(&format!("exec {line}")).stdout(output()).stderr(output()).spawn().unwrap();
        Daemon { child, log, address }
    }

    /// Starts a `nibbled` command, and returns once it listens.
    pub fn start(&self, line: &str) -> Daemon {
        let mut daemon = self.spawn(line, ([127, 0, 0, 1], 0).into());
        let log = daemon.wait_for("listening on ");
        let address = log.split_once("listening on ").unwrap().1.split([' ', '"', '\n']).next().unwrap();
        daemon.address = address.parse().unwrap();
        daemon
    }

    pub fn serve(&self) -> Daemon {
        self.start("nibbled serve")
    }
}

pub struct Daemon {
    child: Child,
    log: tempfile::NamedTempFile,
    pub address: SocketAddr,
}

impl Daemon {
    pub fn log(&self) -> String {
        fs::read_to_string(self.log.path()).unwrap()
    }

    /// The output so far, once it has a whole line with `text` in it.
    #[track_caller]
    pub fn wait_for(&mut self, text: &str) -> String {
        eventually(text, || {
            let (exit, log) = (self.child.try_wait().unwrap(), self.log());
            let is_there = log.split_once(text).is_some_and(|(_, rest)| rest.contains('\n'));
            assert!(is_there || exit.is_none(), "it ended with {exit:?}:\n{log}");
            is_there.then_some(log)
        })
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id().cast_signed()), signal).unwrap();
    }

    pub fn peak_kib(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
    }

    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.child.wait().unwrap()
    }

    pub fn metrics_address(&self) -> SocketAddr {
        let log = self.log();
        let url =
            log.split("http://").find_map(|rest| rest.split_whitespace().next()?.strip_suffix("/metrics"));
        url.unwrap().parse().unwrap()
    }

    /// The whole response of the metrics listener to a request such as `GET /healthz`.
    pub fn http(&self, request: &str) -> String {
        let (mut stream, mut response) = (client::connect(self.metrics_address()), String::new());
        stream.write_all(format!("{request} HTTP/1.1\r\nHost: test\r\n\r\n").as_bytes()).unwrap();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    #[track_caller]
    pub fn metric(&self, series: &str) -> u64 {
        let page = self.http("GET /metrics");
        let value = page.lines().find_map(|line| line.strip_prefix(series)?.trim().parse().ok());
        value.unwrap_or_else(|| panic!("{series} is not in:\n{page}"))
    }

    /// The server and port as `dig` and `delv` take them.
    pub fn at(&self) -> String {
        format!("@{} -p {}", self.address.ip(), self.address.port())
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- log of {} ---\n{}", self.address, self.log());
        }
    }
}
