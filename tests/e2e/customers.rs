//! Customer lists, and finding one's way by address and prefix.

use domain::base::iana::Rtype;
use nix::sys::signal::Signal;
use rstest::rstest;

use crate::support::client::{answers, ask, pointer};
use crate::support::primary::{Conduct, Primary, SECRET};
use crate::support::{Folder, HEAD, REVERSE, assert_contains, eventually};

const LIST: &str = "address,prefix,name,ns
2001:db8::25,,mail.example.net,
,2001:db8:1::/48,c-{dashed}.example.net,
,2001:db8:2::/48,office.example.net,
,2001:db8:40::/46,,ns.customer.example
,192.0.2.128/29,,ns.customer.example
,192.0.2.0/25,{4}.{3}.ip.example.net,
192.0.2.1,,listed.example.net,
";

#[rstest]
#[case("2001:db8::25", "; from list.csv:2, which overrides nibbled.toml:12: [[pool]]")]
#[case("2001:db8::25/128", "IN PTR mail.example.net.")]
#[case("mail.example.net", "; from list.csv:2\nmail.example.net. 3600 IN AAAA 2001:db8::25")]
#[case("2001:db8:1::1", "; from list.csv:3: [[customers]] 2001:db8:1::/48, c-{dashed}.example.net")]
#[case("192.0.2.7/32", "7.2.0.192.in-addr.arpa. 3600 IN PTR 7.2.ip.example.net.")]
#[case("192.0.2.1", "; from v4.zone:4, which overrides list.csv:8")]
#[case("192.0.2.129", "128-135.2.0.192.in-addr.arpa. is delegated at list.csv:6")]
#[case(
    "20010db8000100000000000000000001.user.example.net",
    "is inside the nested pool 2001:db8:1::/48 at list.csv:3, and is named c-2001-db8-1--1.example.net."
)]
#[case(
    "c-2001-0db8-1-0--1.example.net",
    "another spelling of 2001:db8:1::1, which the pool writes c-2001-db8-1--1.example.net."
)]
#[case("c-2001-db8-1--.example.net", "another spelling of 2001:db8:1::,")]
#[case("007.02.ip.example.net", "another spelling of 192.0.2.7")]
#[case("200.2.ip.example.net", "it spells 192.0.2.200, which is outside the pool")]
#[case("office.example.net", "a name that several addresses share has no forward record")]
#[case("192.0.2.128/29 DS", "; 128-135.2.0.192.in-addr.arpa. DS: NOERROR")]
fn lookup_names_the_row_or_the_reason(#[case] question: &str, #[case] output: &str) {
    let folder = Folder::with_customers(LIST);
    folder.write("v4.zone", &format!("{HEAD}1 PTR own.example.\n"));
    assert_contains(&folder.ok(&format!("nibbled lookup {question}")), output);
}

#[test]
fn lookup_says_that_a_host_name_is_excluded() {
    let line = "echo 'exclude = [\"2001:db8::-2001:db8::9\"]' >> nibbled.toml; nibbled lookup";
    assert_contains(
        &Folder::isp("").ok(&format!("{line} {}", crate::support::HOST)),
        "2001:db8::-2001:db8::9 is excluded from its pool at nibbled.toml:14",
    );
}

#[rstest]
#[case("2001:db8:40::/45", &[
    "; 2001:db8:40::/45 has 8 zone names",
    &format!("3.4.0.0.{REVERSE}. ; 2001:db8:43::/48, delegated"),
    &format!("4.4.0.0.{REVERSE}. ; 2001:db8:44::/48, in the zone {REVERSE}."),
    "; pool: nibbled.toml:12: [[pool]] 2001:db8::/32",
    &format!("; delegation: 2001:db8:43::/48 is 3.4.0.0.{REVERSE}., served by ns.customer.example., at list.csv:5"),
])]
#[case("192.0.2.0/24", &[
    "2.0.192.in-addr.arpa. ; 192.0.2.0/24, a zone of this site",
    "; pool: list.csv:7: [[customers]] 192.0.2.0/25",
    "; delegation: 192.0.2.128/29 is 128-135.2.0.192.in-addr.arpa.",
])]
#[case("198.51.100.64/26", &["64-127.100.51.198.in-addr.arpa. ; 198.51.100.64/26, in no zone of this site"])]
fn lookup_of_a_prefix_shows_its_zones_pools_and_delegations(#[case] prefix: &str, #[case] lines: &[&str]) {
    let output = Folder::with_customers(LIST).ok(&format!("nibbled lookup {prefix}"));
    lines.iter().for_each(|line| assert_contains(&output, line));
    assert!(!output.contains("list.csv:3"), "{output}");
}

#[test]
fn check_warns_of_a_likely_mistake_and_succeeds() {
    let folder = Folder::with_customers(LIST);
    folder.write("v4.zone", &format!("{HEAD}25 PTR mail.example.org\n"));
    let done = folder.run("nibbled check");
    assert_eq!((done.status, done.stderr.lines().count()), (Some(0), 1), "{}", done.stderr);
    assert_contains(&done.stderr, "v4.zone:4: warning: the PTR target has no final dot");
}

#[test]
fn check_counts_the_rows_that_are_out_of_use_in_a_note() {
    let list = "address,name,status\n192.0.2.1,a.example,Active\n#192.0.2.2,b.example,Active\n192.0.2.3,c.example,Deprecated
        192.0.2.4,d.example,expired";
    let done = Folder::with_customers(list).run("nibbled check");
    assert_eq!((done.status, &done.stderr[..]), (Some(0), ""));
    assert_contains(&done.stdout, "note: list.csv:4: 2 rows, from this one on, are marked as out of use");
    assert_contains(&done.stdout, "note: list.csv:3: 1 row is commented out");
}

#[test]
fn a_list_reloads_like_a_zone_file() {
    let folder = Folder::with_customers(LIST);
    folder.ok("sed -i \"s/^.server.$/&\\nreload_interval = '50ms'/\" nibbled.toml");
    let mut server = folder.serve();
    let address = server.address;
    let name = || answers(&ask(address, &pointer("2001:db8::25"), Rtype::PTR), Rtype::PTR);
    folder.write("list.csv", &LIST.replace("mail.", "bad name."));
    server.wait_for("list.csv:2: name: ");
    server.wait_for("list.csv: the list was read rows=6 gained=0 lost=1 left_out=1");
    assert_eq!(name(), ["20010db8000000000000000000000025.user.example.net."]);
    folder.write("list.csv", &LIST.replace("mail.", "post."));
    eventually("the new name", || (name() == ["post.example.net."]).then_some(()));
}

#[test]
fn a_list_adds_to_a_transferred_zone_and_stays_out_of_its_copy() {
    let (folder, primary) = (Folder::new(), Primary::start(Conduct::Honest, 3600));
    folder.write("xfr.secret", SECRET);
    folder.write("list.csv", "address,name\n192.0.2.1,mail.example.net\n");
    let config = format!(
        "[server]\nlisten = ['127.0.0.1:0']
        [[zone]]\nname = 'example.net'\nfile = 'copy'\nprimaries = ['{}']\ntsig = 'xfr'\ndnssec = false
        [[tsig]]\nname = 'xfr'\nsecret_file = 'xfr.secret'\n[[customers]]\nfile = 'list.csv'",
        primary.address
    );
    folder.write("nibbled.toml", &config);
    let mut server = folder.serve();
    server.wait_for("transferred");
    let found = |server: &crate::support::Daemon| {
        answers(&ask(server.address, "mail.example.net", Rtype::A), Rtype::A)
    };
    assert_eq!((found(&server), folder.read("copy").contains("mail")), (vec!["192.0.2.1".into()], false));
    folder.write("list.csv", "address,name\n192.0.2.2,mail.example.net\n");
    server.signal(Signal::SIGHUP);
    server.wait_for("reloaded");
    assert_eq!(found(&server), ["192.0.2.2"]);
}
