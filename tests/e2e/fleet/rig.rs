//! A key host and two nodes on free ports of loopback.

use std::net::SocketAddr;

use domain::base::iana::Rtype;

use crate::support::client::{answers, ask, pointer};
use crate::support::{Daemon, Folder, HEAD, eventually, free_address};

pub const NAMES: [&str; 2] = ["ns1", "ns2"];

pub struct Fleet {
    pub key_host: Folder,
    pub folders: [Folder; 2],
    pub addresses: [SocketAddr; 2],
    pub nodes: [Option<Daemon>; 2],
}

impl Fleet {
    /// Both nodes serve version 0, and are pushed to as local folders.
    pub fn new() -> Self {
        let mut fleet = Self::unpushed();
        fleet.key_host.ok("nibbled push --wait 0");
        (0..2).for_each(|index| fleet.start(index));
        fleet
    }

    pub fn unpushed() -> Self {
        let (folders, addresses) = (NAMES.map(|_| Folder::new()), NAMES.map(|_| free_address()));
        let mut config = "[server]\nworkers = 1\nmetrics = '127.0.0.1:0'
            [[zone]]\nname = '10.0.0.0/8'\nfile = 'bare.zone'\n[[zone]]\nname = 'example.net'\nfile = 'forward.zone'
            [[pool]]\nprefix = '10.0.0.0/8'\nname = 'ip-{dashed}.example.net'\n[[customers]]\nfile = 'list.csv'\n"
            .to_owned();
        for ((name, address), folder) in NAMES.iter().zip(addresses).zip(&folders) {
            config += &format!(
                "[[node]]\nname = '{name}'\naddress = '{address}'\nlisten = ['{address}']\npush_to = {:?}\n",
                folder.path("")
            );
        }
        let fleet = Self { key_host: Folder::new(), folders, addresses, nodes: [None, None] };
        fleet.key_host.write("nibbled.toml", &config);
        fleet.edit(0, 50);
        fleet.key_host.ok("nibbled keys generate");
        fleet
    }

    /// Puts this version into the list's rows and into the zone file.
    pub fn edit(&self, version: usize, rows: usize) {
        let rows: String =
            (0..rows).map(|n| format!("10.0.{}.{},c{n}.v{version}.example\n", n / 256, n % 256)).collect();
        self.key_host.write("list.csv", &format!("address,name\n{rows}"));
        self.key_host.write("forward.zone", &format!("{HEAD}version PTR c0.v{version}.example.\n"));
    }

    pub fn configure(&self, from: &str, to: &str) {
        self.key_host.write("nibbled.toml", &self.key_host.read("nibbled.toml").replacen(from, to, 1));
    }

    pub fn start(&mut self, index: usize) {
        self.nodes[index] = None;
        self.nodes[index] = Some(self.folders[index].serve());
    }

    pub fn node(&mut self, index: usize) -> &mut Daemon {
        self.nodes[index].as_mut().unwrap()
    }

    /// The version that a node serves, which must be the same in its list and its zone file.
    #[track_caller]
    pub fn version(&self, index: usize) -> usize {
        let of = |name: &str| {
            let target = answers(&ask(self.addresses[index], name, Rtype::PTR), Rtype::PTR).concat();
            target.split('.').nth(1).unwrap()[1..].parse::<usize>().unwrap()
        };
        // A new site can arrive between two questions.
        eventually("a steady answer", || {
            let (first, zone, last) =
                (of(&pointer("10.0.0.0")), of("version.example.net"), of(&pointer("10.0.0.1")));
            (first == of(&pointer("10.0.0.0")))
                .then(|| assert_eq!((zone, last), (first, first)))
                .map(|()| first)
        })
    }

    #[track_caller]
    pub fn versions(&self) -> [usize; 2] {
        [self.version(0), self.version(1)]
    }

    /// All that a command printed, which must end with this status.
    #[track_caller]
    pub fn says(&self, line: &str, status: i32) -> String {
        let done = self.key_host.run(line);
        assert_eq!(done.status, Some(status), "{line}\n{}{}", done.stdout, done.stderr);
        done.stdout + &done.stderr
    }
}
