//! Random lists over a few addresses and names, so that their rows meet often.

use proptest::prelude::*;
use proptest::sample::select;

use super::{DS, folder_with};
use crate::dns::Rtype;
use crate::respond::Transport;
use crate::site::Site;
use crate::testing::{Folder, Node, at, name, pointer, query, seeded};

const HEADER: &str = "address,prefix,range,name,ns,ds,classless\n";
const LISTS: [&str; 3] = ["list", "second", "third"];
const V4: [u8; 8] = [0, 1, 3, 4, 7, 8, 12, 15];
const V6: [&str; 4] = ["2001:db8:1::1", "2001:db8:1:100::1", "2001:db8:2::1", "2001:db8:9::1"];
const BAD: [&str; 9] = [
    "192.0.2.1,,,Office printer",
    "192.0.2.3,,,http://mail.example/",
    "192000002004,,,a.example.net",
    ",192.0.2.1/29,,b.example.net",
    ",192.0.2.0/23,,h{4}.example.net",
    ",,192.0.2.9-192.0.2.3,a.example.net",
    "192.0.2.7,192.0.2.4/30,,a.example.net,ns.example,1 2 3",
    ",2001:db8:1::/48,,,ns.example,,,beyond",
    "192.0.2.8,,,a.example.net,\"ns",
];

#[rustfmt::skip]
const WORDS: [&str; 32] = [
    ",", ",", ",", ",", "\n", "\n", "\r", "\"", "#", " ", "-", ".", "*.", "é", "\u{2028}", "192.0.2.1", "192.0.2.128/29", "0.0.0.0/0", "::/0",
    "2001:db8::/48", "255.255.255.255", "a.example.net", "{index}", "{hex}", "1.2.0.192.in-addr.arpa", "header-", "address", "name", "status",
    "128/29", DS, HEADER,
];

fn v4_prefix() -> impl Strategy<Value = String> {
    (select(&V4[..]), 29..=32u8)
        .prop_map(|(octet, length)| format!("192.0.2.{}/{length}", octet >> (32 - length) << (32 - length)))
}

fn row() -> impl Strategy<Value = String> {
    let address = prop_oneof![
        select(&V4[..]).prop_map(|octet| format!("192.0.2.{octet}")),
        select(&V6[..]).prop_map(String::from)
    ];
    let host = select(&["a", "b", "h1", "h3.c"][..]).prop_map(|label| format!("{label}.example.net"));
    let template =
        || select(&["a", "h{4}", "h{index}", "h{index}.c", "h{index}.d", "{dashed}", "{4}.{3}.e"][..]);
    let v6_prefix =
        || select(&["2001:db8::/46", "2001:db8:1::/48", "2001:db8:1:100::/56", "2001:db8:9::/48"][..]);
    let server = || select(&["a.example", "b.example", ""][..]);
    prop_oneof![
        (address, host).prop_map(|(address, host)| format!("{address},,,{host}")),
        (v4_prefix(), template()).prop_map(|(prefix, template)| format!(",{prefix},,{template}.example.net")),
        (0..12u8, 0..6u8, template()).prop_map(|(first, more, template)| format!(
            ",,192.0.2.{first}-192.0.2.{},{template}.example.net",
            first + more
        )),
        (v6_prefix(), select(&["a", "{dashed}", "h{index}"][..]))
            .prop_map(|(prefix, template)| format!(",{prefix},,{template}.example.net")),
        (v4_prefix(), server(), select(&["", "", "own"][..]))
            .prop_map(|(prefix, server, zone)| format!(",{prefix},,,{server},{DS},{zone}")),
        (v6_prefix(), server(), select(&["", DS][..]))
            .prop_map(|(prefix, server, ds)| format!(",{prefix},,,{server},{ds}")),
    ]
}

fn list() -> impl Strategy<Value = Vec<String>> {
    prop::collection::vec(row(), 0..12)
}

fn folder() -> Folder {
    folder_with("[[customers]]\nfile = 'second'\nttl = 70\n[[customers]]\nfile = 'third'", "", "")
}

fn write(folder: &Folder, file: &str, rows: &[String]) {
    folder.write(file, HEADER.to_owned() + &rows.join("\n") + "\n");
}

fn start(folder: &Folder, lists: &[Vec<String>]) -> (Site, String) {
    LISTS.iter().zip(lists).for_each(|(file, rows)| write(folder, file, rows));
    let (site, problems) = folder.start(at(0));
    (site.unwrap(), problems)
}

/// The responses for every name that a row can affect, and whether a wide denial would use a one-octet label prefix.
fn answers(site: &Site) -> Vec<(String, [Vec<u8>; 2], bool)> {
    let v4 = (0..18).flat_map(|n| {
        let hosts = [
            format!("h{n}"),
            format!("h{n}.c"),
            format!("h{n}.d"),
            format!("192-0-2-{n}"),
            format!("{n}.2.e"),
        ];
        hosts.map(|host| host + ".example.net").into_iter().chain([pointer(&format!("192.0.2.{n}"))])
    });
    let v6 = V6.iter().flat_map(|address| {
        [pointer(address), pointer(address)[40..].into(), address.replace(':', "-") + ".example.net"]
    });
    let others = ["a", "b", "c", "d", "e", "2.e"].map(|label| format!("{label}.example.net"));
    let cuts = ["own", "0-7", "0-3", "8-15", "1-1"].map(|label| format!("{label}.2.0.192.in-addr.arpa"));
    let mut node = Node::new(site.clone());
    let mut all = Vec::new();
    for owner in v4.chain(v6).chain(others).chain(cuts) {
        let types = if owner.contains("arpa") { [Rtype::PTR, Rtype::DS] } else { [Rtype::A, Rtype::AAAA] };
        let replies = types.map(|rtype| node.exchange(&query(&owner, rtype, None), Transport::Tcp).0);
        let has_start = site.synth.shared_prefix_len(name(&owner).view()) > 0;
        all.push((owner, replies, has_start));
    }
    all
}

/// The first name that two sites answer differently.
fn first_difference(a: &Site, b: &Site) -> Option<String> {
    answers(a).into_iter().zip(answers(b)).find(|(a, b)| a != b).map(|((owner, ..), _)| owner)
}

fn rows_left_out(site: &Site) -> Vec<usize> {
    site.customers.slots.iter().map(|slot| slot.rows_left_out).collect()
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_list_with_bad_rows_answers_as_the_same_list_without_them(
        lists in [list(), list(), list()],
        bad in prop::collection::vec((0..3usize, any::<prop::sample::Index>(), select(&BAD[..])), 1..6),
    ) {
        let (folder, mut spoiled) = (folder(), lists.clone());
        for (list, at, row) in &bad {
            let rows = &mut spoiled[*list];
            // An unclosed quote in the last line swallows no other line, and is closed by the end of the file.
            rows.insert(at.index(rows.len() + 1), format!("{row}\n,"));
        }
        let (valid, with_bad) = (start(&folder, &lists).0, start(&folder, &spoiled).0);
        prop_assert_eq!(first_difference(&valid, &with_bad), None);
        let [few, more] = [valid, with_bad].map(|site| rows_left_out(&site).iter().sum::<usize>());
        prop_assert_eq!(more, few + bad.len());
    }

    #[test]
    fn a_list_answers_as_the_same_list_without_the_rows_that_its_errors_name(mut lists in [list(), list(), list()]) {
        let folder = folder();
        let (with_clashes, problems) = start(&folder, &lists);
        let errors: Vec<_> = problems.lines().filter(|line| !line.contains(": warning: ")).collect();
        prop_assert_eq!(errors.len(), rows_left_out(&with_clashes).iter().sum::<usize>());
        for error in errors {
            let mut parts = error.split(':');
            let list = LISTS.iter().position(|file| Some(*file) == parts.clone().next()).unwrap();
            lists[list][parts.nth(1).unwrap().parse::<usize>().unwrap() - 2].clear();
        }
        let (repaired, problems) = start(&folder, &lists);
        prop_assert_eq!(rows_left_out(&repaired), [0; 3], "{}", problems);
        prop_assert_eq!(first_difference(&with_clashes, &repaired), None);
    }

    #[test]
    fn no_text_in_a_list_stops_a_start(words in prop::collection::vec(select(&WORDS[..]), 0..120)) {
        let folder = folder();
        start(&folder, &[vec![], vec![], vec![]]);
        folder.write("list", HEADER.to_owned() + &words.concat());
        let (site, problems) = folder.start(at(0));
        prop_assert!(site.is_some() || problems.contains("there is no last good version"), "{}", problems);
        site.iter().for_each(|site| crate::site::lints::find(site, at(0), &mut Default::default()));
    }

    #[test]
    fn a_reload_answers_as_a_start_does(lists in [list(), list(), list()], edits in prop::collection::vec((0..3usize, list()), 1..4)) {
        let folder = folder();
        let mut site = start(&folder, &lists).0;
        for (list, rows) in edits {
            write(&folder, LISTS[list], &rows);
            site = folder.reload(&site, at(0)).0;
            let fresh = folder.start(at(0)).0.unwrap();
            prop_assert_eq!(first_difference(&site, &fresh), None);
            prop_assert_eq!(rows_left_out(&site), rows_left_out(&fresh));
        }
    }
}
