//! A private DNS on port 53 of loopback: a root, a registry with two Knot servers, and an ISP with two nodes.
//! Nothing in it is cached for more than two seconds.

use std::cell::Cell;
use std::net::SocketAddr;
use std::process::Command;

use domain::base::iana::Rtype;
use nix::sys::signal::Signal;

use super::client::{answers, ask};
use super::{Daemon, Folder, REVERSE, assert_contains, eventually, finish, peers};

pub const FORWARD: &str = "user.isp.net";
pub const REVERSE_V4: &str = "2.0.192.in-addr.arpa";
pub const ZONES: [&str; 3] = [REVERSE, REVERSE_V4, FORWARD];
pub const NODES: [&str; 2] = ["127.0.0.31", "127.0.0.32"];
pub const REGISTRY: [&str; 2] = ["127.0.0.21", "127.0.0.22"];
const PARENTS: [&str; 2] = ["net", "arpa"];
const INSIDE: &str = "NIBBLED_TEST_IS_IN_NAMESPACE";

/// Runs the test of this name again in a network namespace that has only loopback, and `body` there.
pub fn in_namespace(test: &str, body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        Folder::new().ok("ip link set lo up");
        return body();
    }
    let mut again = Command::new("unshare");
    again.arg("-rn").arg(std::env::current_exe().unwrap()).args(["--exact", test, "--include-ignored"]);
    let done = finish(again.env(INSIDE, "1"));
    assert_contains(&(done.stdout + &done.stderr), "test result: ok. 1 passed");
}

fn port_53(address: &str) -> SocketAddr {
    SocketAddr::new(address.parse().unwrap(), 53)
}

fn head(serial: u32, servers: &[&str]) -> String {
    let names: String = servers.iter().map(|name| format!("@ NS {name}.\n")).collect();
    format!("$TTL 2\n@ SOA {}. admin.example. {serial} 2 2 2 2\n{names}", servers[0])
}

pub struct Internet {
    /// The ISP's site, with every key.
    pub key_host: Folder,
    pub nodes: Vec<(Folder, Daemon)>,
    pub registry: Vec<(Folder, Daemon)>,
    /// The registry's keys, and the root's site.
    top: Folder,
    serial: Cell<u32>,
    _root: Daemon,
}

impl Internet {
    /// The ISP's three zones have split keys, an export on each node, and a sound delegation.
    pub fn new() -> Self {
        Self::with_nodes(Self::copy_by_hand)
    }

    /// As [`Self::new`], with `[[node]]` tables and a push in place of the copies.
    pub fn pushed() -> Self {
        Self::with_nodes(|internet, nodes| {
            let table = |(address, folder): (&&str, &Folder)| {
                let (name, folder) = (address.replace('.', "-"), folder.path(""));
                format!(
                    "[[node]]\nname = '{name}'\naddress = '{address}'\nlisten = ['{address}']\npush_to = {folder:?}\n"
                )
            };
            let config = internet.key_host.read("nibbled.toml").replace("export_to = 'export'\n", "");
            internet
                .key_host
                .write("nibbled.toml", &(config + &NODES.iter().zip(nodes).map(table).collect::<String>()));
            internet.key_host.ok("rm -r export && nibbled push --wait 0");
        })
    }

    fn copy_by_hand(&self, nodes: &[Folder]) {
        for (address, folder) in NODES.iter().zip(nodes) {
            let config =
                self.key_host.read("nibbled.toml").replace("# listen", &format!("listen = ['{address}']"));
            folder.write("nibbled.toml", &config);
            folder.write("isp.zone", &self.key_host.read("isp.zone"));
            self.copy_export(folder);
        }
    }

    fn with_nodes(fill: impl FnOnce(&Self, &[Folder])) -> Self {
        let (key_host, top) = (Folder::new(), Folder::new());
        key_host.write("isp.zone", &head(1, &["ns1.isp.net", "ns2.isp.net"]));
        let zones =
            ZONES.map(|zone| format!("[[zone]]\nname = '{zone}'\nfile = 'isp.zone'\nparent_ds_ttl = 2\n"));
        let pools = ["2001:db8::/32", "192.0.2.0/24"]
            .map(|prefix| format!("[[pool]]\nprefix = '{prefix}'\nname = '{{hex}}.{FORWARD}'\nttl = 2\n"));
        let server = "[server]\n# listen\nworkers = 1\nkey_delay = 2\nexport_to = 'export'\nreload_interval = '50ms'\n";
        key_host.write("nibbled.toml", &format!("{server}{}{}", zones.concat(), pools.concat()));
        key_host.ok("nibbled keys generate --split && nibbled keys export");

        let mut root = head(1, &["root"]) + "root. A 127.0.0.1\n";
        for parent in PARENTS {
            root += &format!("{parent} NS a.nic.net.\n{parent} NS b.nic.net.\n");
            root += &top.ok(&format!("cat $(ldns-keygen -k -a ECDSAP256SHA256 {parent}).ds"));
        }
        top.write(
            "root.zone",
            &format!("{root}a.nic.net. A {}\nb.nic.net. A {}\n", REGISTRY[0], REGISTRY[1]),
        );
        top.write(
            "nibbled.toml",
            "[server]\nlisten = ['127.0.0.1']\nworkers = 1\n[[zone]]\nname = '.'\nfile = 'root.zone'",
        );
        top.ok("nibbled keys generate");

        let (nodes, registry) = (Vec::new(), REGISTRY.map(knot).into());
        let mut internet = Self { key_host, nodes, registry, _root: top.serve(), top, serial: Cell::new(1) };
        let folders = NODES.map(|_| Folder::new());
        fill(&internet, &folders);
        for folder in folders {
            let node = folder.serve();
            internet.nodes.push((folder, node));
        }
        internet.delegate(&internet.records(), &[0, 1]);
        internet
    }

    /// Each file appears whole, and each manifest after its keys.
    pub fn copy_export(&self, node: &Folder) {
        let export = self.key_host.path("export");
        node.ok(&format!(
            "mkdir -p keys; for file in {0}/EXPORTED {0}/K*+* {0}/*.export; do
                cmp -s $file keys/${{file##*/}} || {{ cp -p $file new && mv new keys/${{file##*/}}; }}
            done",
            export.display()
        ));
    }

    /// The NS and DS records that the parents should have now.
    pub fn records(&self) -> String {
        let ns = ZONES.map(|zone| format!("{zone}. NS ns1.isp.net.\n{zone}. NS ns2.isp.net.\n"));
        ns.concat() + &self.key_host.ok("nibbled keys ds")
    }

    /// Returns once these servers of the registry have the records, signed by ldns.
    pub fn delegate(&self, records: &str, servers: &[usize]) {
        self.serial.set(self.serial.get() + 1);
        let hosts = ["a.nic", "b.nic", "ns1.isp", "ns2.isp"].iter().zip(REGISTRY.iter().chain(&NODES));
        let records =
            hosts.map(|(host, address)| format!("{host}.net. A {address}\n")).collect::<String>() + records;
        for parent in PARENTS {
            let is_inside = |line: &&str| line.split(' ').next().unwrap().ends_with(&format!(".{parent}."));
            let inside: Vec<_> = records.lines().filter(is_inside).collect();
            let text = head(self.serial.get(), &["a.nic.net", "b.nic.net"]) + &inside.join("\n") + "\n";
            self.top.write(parent, &text);
            self.top.ok(&format!("ldns-signzone -o {parent} {parent} $(basename K{parent}.+*.key .key)"));
        }
        for (folder, server) in servers.iter().map(|index| &self.registry[*index]) {
            PARENTS
                .iter()
                .for_each(|parent| folder.write(parent, &self.top.read(&format!("{parent}.signed"))));
            folder.ok("knotc -c knot.conf -b -f zone-reload");
            eventually("the registry", || {
                let serial = format!(" {} ", self.serial.get());
                let has = |parent: &&str| {
                    answers(&ask(server.address, parent, Rtype::SOA), Rtype::SOA)
                        .concat()
                        .contains(&format!("example.{serial}"))
                };
                PARENTS.iter().all(has).then_some(())
            });
        }
    }

    /// A validating Unbound with an empty cache, which trusts only the root's key.
    pub fn resolver(&self) -> Daemon {
        peers::unbound(
            &self.top,
            &[(REVERSE, Vec::new()), (REVERSE_V4, Vec::new())],
            &self.top.ok("nibbled keys ds"),
        )
    }

    pub fn stop_node(&mut self, index: usize) {
        self.nodes[index].1.stop(Signal::SIGTERM);
    }

    pub fn start_node(&mut self, index: usize) {
        self.nodes[index].1 = self.nodes[index].0.serve();
    }
}

fn knot(address: &str) -> (Folder, Daemon) {
    let folder = Folder::new();
    let here = folder.path("").display().to_string();
    let zones = PARENTS
        .map(|zone| format!("  - domain: {zone}\n    file: {here}/{zone}\n    journal-content: none\n"));
    PARENTS.iter().for_each(|zone| folder.write(zone, &head(1, &["a.nic.example"])));
    let config = format!(
        "server:\n  listen: {address}\n  rundir: {here}\n  udp-workers: 1\n  tcp-workers: 1\n  background-workers: 1
database:\n  storage: {here}\nzone:\n{}",
        zones.concat()
    );
    folder.write("knot.conf", &config);
    let server = peers::start(&folder, "knotd -c knot.conf", port_53(address), "net");
    eventually("Knot's control socket", || {
        (folder.run("knotc -c knot.conf status").status == Some(0)).then_some(())
    });
    (folder, server)
}
