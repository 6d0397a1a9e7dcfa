mod faults;

use std::sync::Arc;

use rstest::rstest;

use crate::dns::Rtype;
use crate::keys::algorithm::Algorithm;
use crate::keys::timing::Timing;
use crate::site::{Site, Zone};
use crate::testing::{Folder, HEAD, Node, assert_contains, at, lines, name};

const CONFIG: &str = "[[zone]]\nname = 'a'\nfile = 'd/a'\ndnssec = false
    [[zone]]\nname = 'b'\nfile = 'bare.zone'\ndnssec = false
    [[zone]]\nname = '192.0.2.0/24'\nfile = 'v4'\ndnssec = false
    [[pool]]\nprefix = '192.0.2.0/24'\nname = 'h{4}.b'
    [[customers]]\nfile = 'list.csv'\n";
const LIST: &str = "address,name\n192.0.2.1,one.b\n";

fn folder() -> Folder {
    Folder::new(
        CONFIG,
        &[("d/a", &format!("{HEAD}$INCLUDE part")), ("part", "w TXT 1"), ("v4", HEAD), ("list.csv", LIST)],
    )
}

/// The names of the zones that were rebuilt, plus `list` and `pools` if those were rebuilt.
fn rebuilt(old: &Site, new: &Site) -> Vec<String> {
    let is_kept = |zone: &Zone| {
        old.zones.get(zone.config.apex.view()).is_some_and(|old| Arc::ptr_eq(&old.store, &zone.store))
    };
    let zones = new.zones().filter(|zone| !is_kept(zone)).map(|zone| zone.config.apex.view().bare());
    zones
        .chain(
            [
                ("list", new.customers.slots[0].is_new),
                ("pools", !Arc::ptr_eq(&old.synth.pools, &new.synth.pools)),
            ]
            .into_iter()
            .filter(|(_, is_new)| *is_new)
            .map(|(part, _)| part.into()),
        )
        .collect()
}

#[rstest]
#[case::the_same_zone_again("bare.zone", HEAD, &[])]
#[case::the_same_list_again("list.csv", LIST, &[])]
#[case::another_setting("nibbled.toml", &format!("[server]\nquery_log = true\n{CONFIG}"), &[])]
#[case::a_zone("bare.zone", &HEAD.replace(" 1 ", " 2 "), &["b"])]
#[case::an_included_file("part", "w TXT 2", &["a"])]
#[case::a_nearer_file_to_include("d/part", "w TXT 1", &["a"])]
#[case::a_zone_s_file_name("nibbled.toml", &CONFIG.replace("d/a", "v4"), &["a"])]
#[case::a_list("list.csv", &LIST.replace("one", "two"), &["list"])]
#[case::a_list_s_ttl("nibbled.toml", &format!("{CONFIG}ttl = 5"), &["list"])]
#[case::a_pool("nibbled.toml", &CONFIG.replace("h{4}", "i{4}"), &["pools"])]
#[case::a_zone_for_a_list("nibbled.toml", &CONFIG.replace("'a'", "'one.b'"), &["one.b", "list", "pools"])]
fn a_reload_builds_only_what_has_changed(#[case] file: &str, #[case] text: &str, #[case] expected: &[&str]) {
    let folder = folder();
    let old = folder.serve().site;
    folder.write(file, text);
    let new = folder.reload(&old, at(0)).0;
    assert_eq!(rebuilt(&old, &new), expected);
    let [mut reloaded, mut fresh] = [Node::new(new), folder.serve()];
    for (qname, rtype) in [("w.a", Rtype::TXT), ("b", Rtype::SOA), ("one.b", Rtype::A), ("h7.b", Rtype::A)] {
        assert_eq!(reloaded.ask(qname, rtype).answer, fresh.ask(qname, rtype).answer);
    }
}

#[rstest]
fn a_reload_notices_a_file_that_is_gone(#[values("part", "v4", "list.csv")] file: &str) {
    let folder = folder();
    let old = folder.serve().site;
    std::fs::remove_file(folder.0.path().join(file)).unwrap();
    assert!(folder.reload(&old, at(0)).0.holds_back());
}

#[rstest]
fn a_request_to_delete_the_ds_is_served_as_both_types(
    #[values(
        "@ CDS 0 0 0 00",
        "@ CDNSKEY 0 3 0 AA==",
        "@ CDS 1 13 9 ab\n@ CDS 0 0 0 00\n@ CDNSKEY 257 3 13 AQID"
    )]
    records: &str,
    #[values(true, false)] dnssec: bool,
) {
    let folder = Folder::new(
        &format!("[[zone]]\nname = 'e'\nfile = 'z'\ndnssec = {dnssec}"),
        &[("z", &format!("{HEAD}{records}"))],
    );
    folder.add_key("e", Algorithm::EcdsaP256, true, Timing::immediate(at(0), true));
    assert_contains(&folder.load(at(0)).1, "warning: this asks the parent to remove the DS of e.");
    let mut node = folder.serve();
    let served = [Rtype::CDS, Rtype::CDNSKEY].map(|rtype| lines(&node.ask("e", rtype).answer));
    assert_eq!(served, [["e. CDS 0 0 0 00"], ["e. CDNSKEY 0 3 0 AA=="]]);
}

#[rstest]
#[case::the_parent_is_elsewhere("p NS ns.example.", "c.p.e")]
#[case::the_parent_is_here("c.p NS ns.example.", "e")]
fn a_ds_question_goes_to_the_zone_above_only_if_that_is_the_parent(
    #[case] cut: &str,
    #[case] answering: &str,
) {
    let config = "[[zone]]\nname = 'e'\nfile = 'z'\n[[zone]]\nname = 'c.p.e'\nfile = 'bare.zone'";
    let reply = Folder::new(config, &[("z", &format!("{HEAD}{cut}"))])
        .with_keys()
        .serve()
        .ask_signed("c.p.e", Rtype::DS);
    assert_eq!(
        (reply.answer.len(), reply.authority[0].rtype, reply.authority[0].owner),
        (0, Rtype::SOA, name(answering))
    );
}
