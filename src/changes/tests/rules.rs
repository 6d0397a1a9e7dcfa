use rstest::rstest;

use super::{CONFIG, Rig, request};
use crate::changes::request::Kind::{self, *};
use crate::dns::Rtype;
use crate::testing::{Node, at, name};

const FILE: &str = "www A 192.0.2.1\nwww A 192.0.2.2\nalias CNAME www\nbelow.empty TXT a\n@ MX 1 www\n";

#[rstest]
#[case::one_more("add www A 192.0.2.3", "www A", "192.0.2.1, 192.0.2.2, 192.0.2.3")]
#[case::one_less("del www A 192.0.2.1", "www A", "192.0.2.2")]
#[case::in_order("add www A 192.0.2.3; del www A; add www A 192.0.2.4", "www A", "192.0.2.4")]
#[case::whole_name("del www", "www A", "")]
#[case::any_letter_case("del alias CNAME WWW.example.NET.", "alias CNAME", "")]
#[case::an_alias_is_replaced("add alias CNAME a.example.", "alias CNAME", "a.example.")]
#[case::no_alias_beside_data("add www CNAME a.example.", "www CNAME", "")]
#[case::no_data_beside_an_alias("add alias TXT a; del alias CNAME", "alias TXT", "")]
#[case::the_apex_keeps_its_servers("del @", "@ NS", "ns.example.")]
#[case::and_nothing_else("del @", "@ MX", "")]
#[case::the_same_servers("del @ NS; add/3600 @ NS ns.example.", "@ NS", "ns.example.")]
#[case::the_soa_is_ignored(
    "del @ SOA; add @ SOA a. b. 9 9 9 9 9",
    "@ SOA",
    "ns.example. admin.example. 1 7200 3600 1209600 600"
)]
#[case::over_a_pool("unless 7; add 7 PTR a.example.", "7 PTR", "a.example.")]
#[case::over_a_list("unless 25 PTR; add 25 PTR a.example.", "25 PTR", "a.example.")]
#[case::a_pool_is_not_deleted("del 7", "7 PTR", "ip-192-0-2-7.example.net.")]
#[case::a_name_s_own_address(
    "add ip-192-0-2-99 A 192.0.2.99; add ip-192-0-2-99 TXT a",
    "ip-192-0-2-99 TXT",
    "\"a\""
)]
#[case::the_whole_rrset_as_a_condition(
    "if www A 192.0.2.2; if www A 192.0.2.1; add x TXT a",
    "x TXT",
    "\"a\""
)]
#[case::an_empty_name_is_not_in_use("unless empty; add empty TXT a", "empty TXT", "\"a\"")]
fn a_request_has_its_effect(#[case] text: &str, #[case] question: &str, #[case] answer: &str) {
    let rig = Rig::new(FILE);
    rig.change(text);
    assert_eq!(rig.answer(question), answer);
    assert_eq!(Rig::start(rig.stop()).answer(question), answer);
}

#[rstest]
#[case("all", "add ip-192-0-2-99 A 192.0.2.40", Invalid)]
#[case("all", "add ip-192-0-2-99 AAAA 2001:db8::1", Invalid)]
#[case("all", "add ip-192-0-2-99 CNAME www.example.net.", Invalid)]
#[case("all", "add ip-192-0-2-99 NS ns.example.", Invalid)]
#[case("all", "add @ DNAME other.example.", Invalid)]
#[case("all", "add mail A 192.0.2.40", Invalid)]
#[case("all", "add mail CNAME www.example.net.", Invalid)]
#[case("all", "add @ NS other.example.", Invalid)]
#[case("all", "del @ NS", Invalid)]
#[case("all", "del @ DNSKEY", Invalid)]
#[case("all", "add @ CDS 0 0 0 00", Invalid)]
#[case("all", "add www CDNSKEY 0 3 0 AA==", Invalid)]
#[case("all", "del www RRSIG", Invalid)]
#[case("all", "del www NSEC", Invalid)]
#[case("all", "add @ DS 1 13 9 ab", Invalid)]
#[case("all", "add * NS ns.example.", Invalid)]
#[case("all", "add/172801 www TXT a", Invalid)]
#[case("all", "add www.example.org. TXT a", OutsideZone)]
#[case("all", "if none", NameIsAbsent)]
#[case("all", "if empty", NameIsAbsent)]
#[case("all", "if ip-192-0-2-99", NameIsAbsent)]
#[case("all", "unless www", NameExists)]
#[case("all", "unless www A", RrsetExists)]
#[case("all", "if www TXT", RrsetDiffers)]
#[case("all", "if www A 192.0.2.1", RrsetDiffers)]
#[case("small", "add www TXT a", Forbidden)]
#[case("small", "if www", Forbidden)]
#[case("small", "add a.in TXT a; add a.in TXT b", Forbidden)]
#[case("reader", "add www TXT a", Forbidden)]
fn a_refusal_changes_nothing(#[case] client: &str, #[case] fault: &str, #[case] kind: Kind) {
    let rig = Rig::new(FILE);
    assert_eq!(rig.send_as(client, &format!("add in TXT first; {fault}")), Err(kind));
    assert_eq!((rig.answer("in TXT").as_str(), rig.serial()), ("", 1));
}

#[test]
fn a_client_at_its_limit_can_still_replace_and_delete() {
    let rig = Rig::new("");
    let sent = [
        "add 128 PTR a.",
        "add in TXT a",
        "add 129 PTR a.",
        "del 128; add 129 PTR a.",
        "del in",
        "add 130 PTR a.",
    ];
    assert_eq!(
        sent.map(|text| rig.send_as("small", text)),
        [Ok(()), Ok(()), Err(Forbidden), Ok(()), Ok(()), Ok(())]
    );
    // An RRset counts for the client that changed it last.
    rig.change("add 130 PTR b.");
    assert_eq!(
        ["add 131 PTR a.", "add 132 PTR a."].map(|text| rig.send_as("small", text)),
        [Ok(()), Err(Forbidden)]
    );
}

#[test]
fn requests_in_one_commit_see_each_other_and_fail_alone() {
    let rig = Rig::new("");
    let requests = ["unless a; add a TXT 1", "unless a; add a TXT 2", "if a; add b TXT 3"].map(request);
    let kinds: Vec<_> =
        rig.send_all("all", &requests).into_iter().map(|own| own.map_err(|why| why.kind)).collect();
    assert_eq!(kinds, [Ok(()), Err(NameExists), Ok(())]);
    assert_eq!([rig.answer("a TXT"), rig.answer("b TXT")], ["\"1\"", "\"3\""]);
    assert_eq!(rig.serial(), 3);
}

#[test]
fn a_name_has_limits_on_its_size_and_its_types() {
    let rig = Rig::new("");
    let many = |part: &dyn Fn(u32) -> String, count| (0..count).map(part).collect::<Vec<_>>().join("; ");
    let text = |number| format!("add big TXT {number:0>237}");
    assert_eq!([257, 256].map(|count| rig.send_as("all", &many(&text, count))), [Err(Invalid), Ok(())]);
    let typed = |number| format!("add wide TYPE{} \\# 1 00", 1000 + number);
    assert_eq!([101, 100].map(|count| rig.send_as("all", &many(&typed, count))), [Err(Invalid), Ok(())]);
}

#[test]
fn a_record_of_a_zone_that_is_served_below_is_not_taken_into_its_parent() {
    let rig =
        Rig::with_config(&format!("{CONFIG}[[zone]]\nname = 'sub.example.net'\nfile = 'bare.zone'"), "");
    let sent = [
        "add a.sub A 192.0.2.1",
        "add sub TXT a",
        "add sub NS a.sub.example.net.",
        "add a.sub A 192.0.2.1",
        "del b.sub",
    ];
    assert_eq!(
        sent.map(|text| rig.send_as("all", text)),
        [Err(OutsideZone), Err(OutsideZone), Ok(()), Ok(()), Ok(())]
    );
}

#[test]
fn the_last_record_gives_an_rrset_its_ttl() {
    let rig = Rig::new(FILE);
    rig.change("add/7 www A 192.0.2.1");
    let reply = Node::new(rig.site()).ask("www.example.net", Rtype::A);
    assert_eq!(reply.answer.iter().map(|record| record.ttl).collect::<Vec<_>>(), [7, 7]);
}

#[test]
fn a_rollover_waits_for_the_longest_ttl_that_a_client_may_set_or_has_set() {
    let longest = |rig: &Rig| {
        let site = rig.site();
        site.longest_ttl(site.zones.get(name("example.net").view()).unwrap(), at(0))
    };
    let rig = Rig::new("");
    assert_eq!(longest(&rig), 172_800);
    rig.change("add/100000 www TXT a");
    rig.folder.write("nibbled.toml", format!("{CONFIG}[changes]\nmax_ttl = '2h'"));
    rig.reload("");
    assert_eq!(longest(&rig), 100_000);
    rig.change("del www");
    assert_eq!(longest(&rig), 7200);
}
