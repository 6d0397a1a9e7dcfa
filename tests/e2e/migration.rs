//! The recipes of docs/tasks/migration.md give the names that the old servers do.

use std::net::{Ipv6Addr, SocketAddr};

use domain::base::iana::Rtype;
use rstest::rstest;

use crate::support::client::{answers, ask, pointer};
use crate::support::{Folder, HEAD, REVERSE, assert_contains, eventually, free_address, peers};

const ZONES: [&str; 2] = [REVERSE, "2.0.192.in-addr.arpa"];

/// Writes a server's files for a recipe's settings and a zone, and returns its command.
type SetUp = fn(&Folder, SocketAddr, &[&str], &str) -> String;

/// The rows of the table in one section: the old server's settings, and the lines of the pool.
fn recipes(section: &str) -> Vec<[Vec<&'static str>; 2]> {
    let page = include_str!("../../docs/tasks/migration.md");
    let text = page.split("\n### ").find(|text| text.starts_with(section)).unwrap();
    let code = |cell: &'static str| cell.split('`').skip(1).step_by(2).collect();
    let rows = text.lines().filter_map(|line| line.strip_prefix("| ")?.split_once(" | ")).skip(1);
    rows.map(|(old, new)| [code(old), code(new)]).collect()
}

fn knot(folder: &Folder, address: SocketAddr, settings: &[&str], zone: &str) -> String {
    let (here, settings) = (folder.path("").display().to_string(), settings.join("\n    "));
    let config = format!(
        "server:\n  listen: 127.0.0.1@{}\n  rundir: {here}\ndatabase:\n  storage: {here}
mod-synthrecord:\n  - id: names\n    type: reverse\n    {settings}
zone:\n  - domain: {zone}\n    file: {here}/bare.zone\n    module: mod-synthrecord/names\n",
        address.port()
    );
    folder.write("knot.conf", &config);
    "knotd -c knot.conf".into()
}

fn powerdns(folder: &Folder, address: SocketAddr, settings: &[&str], zone: &str) -> String {
    folder.write("old.zone", &format!("{HEAD}* LUA PTR \"{}\"\n", settings[0]));
    folder.write(
        "zones.conf",
        &format!("zone \"{zone}\" {{ type native; file {:?}; }};", folder.path("old.zone")),
    );
    format!(
        "pdns_server --no-config --launch=bind --bind-config=zones.conf --local-address={address} --socket-dir=. \
         --security-poll-suffix= --enable-lua-records=shared"
    )
}

fn dnsmasq(folder: &Folder, address: SocketAddr, settings: &[&str], _: &str) -> String {
    let config =
        format!("port={}\nlisten-address=127.0.0.1\nbind-interfaces\nno-resolv\nno-hosts\n", address.port());
    folder.write("dnsmasq.conf", &(config + settings[0]));
    "dnsmasq --no-daemon --conf-file=dnsmasq.conf".into()
}

/// All 64 patterns of zero groups in the /32, or all of the /24.
fn addresses(is_ipv6: bool) -> Vec<String> {
    let pattern = |zeros: u16| {
        let groups = [0x2001, 0xdb8, 0x1, 0x20, 0x300, 0x4000, 0xab, 0xcdef];
        let group = |at: usize| if at >= 2 && zeros >> (at - 2) & 1 == 1 { 0 } else { groups[at] };
        Ipv6Addr::from(std::array::from_fn::<u16, 8, _>(group)).to_string()
    };
    if is_ipv6 {
        (0..64).map(pattern).collect()
    } else {
        (0..256).map(|octet| format!("192.0.2.{octet}")).collect()
    }
}

#[rstest]
#[case::knot("Knot DNS", knot)]
#[case::powerdns("PowerDNS", powerdns)]
#[case::dnsmasq("dnsmasq", dnsmasq)]
#[ignore = "needs knotd, pdns_server and dnsmasq"]
fn each_recipe_keeps_the_old_server_s_names(#[case] section: &str, #[case] set_up: SetUp) {
    let recipes = recipes(section);
    assert!(recipes.len() >= 4);
    for [settings, pool] in recipes {
        let (folder, address, is_ipv6) = (Folder::new(), free_address(), pool[0].contains(':'));
        let zone = ZONES[usize::from(!is_ipv6)];
        let tables = [zone, "example.net"]
            .map(|zone| format!("[[zone]]\nname = '{zone}'\nfile = 'bare.zone'\ndnssec = false\n"));
        folder.write(
            "nibbled.toml",
            &format!("[server]\nlisten = ['127.0.0.1:0']\n{}[[pool]]\n{}", tables.concat(), pool.join("\n")),
        );
        let (new, old) = (
            folder.serve(),
            peers::start(&folder, &set_up(&folder, address, &settings, zone), address, zone),
        );
        let names = |server: SocketAddr, address: &str| {
            answers(&ask(server, &pointer(address), Rtype::PTR), Rtype::PTR)
        };
        let sample = if is_ipv6 { "2001:db8::1" } else { "192.0.2.60" };
        eventually("the old server's zone", || names(old.address, sample).pop());
        for address in addresses(is_ipv6) {
            let mut expected = names(old.address, &address);
            // The one change that the page owns up to.
            if section != "Knot DNS" {
                expected.iter_mut().for_each(|name| *name = name.replace("--.", "--0."));
            }
            assert_eq!(names(new.address, &address), expected, "{address} with {pool:?}");
            let rtype = if is_ipv6 { Rtype::AAAA } else { Rtype::A };
            for name in expected {
                assert_eq!(answers(&ask(new.address, &name, rtype), rtype), std::slice::from_ref(&address));
            }
        }
    }
}

#[test]
#[ignore = "needs named-compilezone"]
fn a_raw_zone_file_loads_after_the_command_that_the_error_gives() {
    let folder = Folder::isp("");
    folder.ok("named-compilezone -q -i none -F raw -o raw example.net bare.zone && cp raw forward.zone");
    let error = folder.fails("nibbled check");
    assert_contains(&error, "forward.zone:1: this is BIND's raw format");
    folder.ok(&error
        .split('`')
        .nth(1)
        .unwrap()
        .replace("NEW ZONE FILE", "forward.zone -i none example.net raw"));
    folder.ok("nibbled check");
}
