use rstest::rstest;

use crate::files::Problems;
use crate::testing::{Folder, HEAD, assert_contains, at, pointer};

/// The warnings for one reverse zone with these records from its line 4 on, and this customer list.
fn slips(zone: &str, records: &str, list: &str) -> String {
    let config = format!(
        "[[zone]]\nname = '{zone}'\nfile = 'z'\ndnssec = false\n[[zone]]\nname = 'example.net'\nfile = 'f'\ndnssec = false
        [[pool]]\nprefix = '2001:db8::/32'\nname = '{{hex}}.example.net'\nexclude = ['2001:db8:f000::/36']
        [[pool]]\nprefix = '192.0.2.0/25'\nname = 'ip{{4}}.example.net'\n[[customers]]\nfile = 'list'"
    );
    let forward = format!("{HEAD}mail A 192.0.2.25\nwww CNAME mail\nfar CNAME far.example.\nsub NS a.");
    let list = format!("address,prefix,name,ns,ds\n{list}");
    let folder =
        Folder::new(&config, &[("z", &format!("{HEAD}{records}")), ("f", &forward), ("list", &list)]);
    let mut problems = Problems::default();
    super::find(&folder.serve().site, at(0), &mut problems);
    assert_eq!(problems.errors(), 0);
    problems.to_string().replace(&format!("{}/", folder.0.path().display()), "")
}

const V4: &str = "192.0.2.0/24";
const V6: &str = "2001:db8::/32";
const SMALL: &str = "192.0.2.0/26";

#[rstest]
#[case(V6, &format!("{} PTR a.", &pointer("2001:db8::1")[2..]), "is not an address: it has 31 nibbles, not 32")]
#[case(V6, &format!("0.{} PTR a.", pointer("2001:db8::1")), "is not an address: it has 33 nibbles")]
#[case(V6, &format!("1{} PTR a.", pointer("2001:db8::1")), "the label 11 is not one hex digit")]
#[case(V4, "192.0.2.25 PTR a.", "192.0.2.25.2.0.192.in-addr.arpa. is not an address: it has 7 octets")]
#[case(V4, "2.25 PTR a.", "it has 5 octets")]
#[case(V4, "025 PTR a.", "the label 025 is not a number up to 255")]
#[case(V4, "256 PTR a.", "the label 256 is not a number up to 255")]
#[case(V4, "25.2.0.192.in-addr.arpa PTR a.", "the owner has no final dot")]
#[case(SMALL, "192.0.2.25 PTR a.", "it has 7 octets")]
#[case(SMALL, "70 PTR a.", "192.0.2.70 is outside 192.0.2.0/26")]
#[case(V4, "25 PTR mail.example.org", "no final dot, so it became mail.example.org.2.0.192.in-addr.arpa.")]
#[case(V4, "25 CNAME 25.0-63.2.0.192.in-addr.arpa", "the CNAME target has no final dot")]
#[case(V4, "0-63 NS ns.example.org", "the NS target has no final dot")]
#[case(V4, "25 PTR 192.0.2.25.", "is an address, and should be a host name")]
#[case(
    V4,
    "26 PTR mail.example.net.",
    "192.0.2.26 is not forward-confirmed: its name mail.example.net. has only 192.0.2.25"
)]
#[case(V4, "26 PTR www.example.net.", "has only 192.0.2.25")]
#[case(V4, "26 PTR ip27.example.net.", "has only 192.0.2.27")]
#[case(V4, "26 PTR gone.example.net.", "has no address")]
#[case(SMALL, "26 PTR mail.example.net.", "192.0.2.26 is not forward-confirmed")]
#[case(
    V6,
    "*.1.0.0.0 PTR a.",
    "the pool at nibbled.toml:10 hides the wildcard *.1.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa.; give 2001:db8:1::/48 a nested pool"
)]
#[case(SMALL, "* PTR a.", "give 192.0.2.0/26 a nested pool")]
#[case(V6, &format!("{} PTR a.\n0 NS a.", pointer("2001:db8::1")), "is not served, since 0.8.b.d.0.1.0.0.2.ip6.arpa. is delegated at z:5")]
#[case(V6, "cafe NS a.", "is not a prefix")]
fn a_slip_gets_one_warning_at_its_line(#[case] zone: &str, #[case] records: &str, #[case] cause: &str) {
    let warnings = slips(zone, records, "");
    assert!(warnings.starts_with("z:4: warning: ") && warnings.lines().count() == 1, "{warnings}");
    assert_contains(&warnings, cause);
}

#[rstest]
#[case(V4, "25 PTR Mail.example.net.\n25 PTR www.example.net.\n7 PTR ip7.example.net.")]
#[case(V4, "26 PTR far.example.net.\n27 PTR a.sub.example.net.\n28 PTR a.example.org.")]
#[case(V4, "b._dns-sd._udp.0 PTR example.net.\nlb._dns-sd._udp PTR @\n_http._tcp PTR a._http._tcp")]
#[case(V4, "0-63 NS a.\n$GENERATE 1-62 $ CNAME $.0-63\n65 CNAME 65.rev.example.org.")]
#[case(V4, "25 CNAME 25.sub-a\n25.sub-a PTR mail.example.net.\n26 CNAME 26.0/26\n26.0/26 PTR a.")]
#[case(V4, "sub NS ns.sub\nns.sub A 192.0.2.1\n1 CNAME 1.sub")]
#[case(V4, "* PTR unassigned.example.")]
#[case(SMALL, "25 PTR mail.example.net.")]
#[case("0.2.0.192.in-addr.arpa", "25 PTR mail.example.net.")]
#[case("2.0-127.0.192.in-addr.arpa", "25 PTR mail.example.net.")]
#[case(V6, "*.f PTR infrastructure.example.")]
fn sound_records_get_no_warning(#[case] zone: &str, #[case] records: &str) {
    assert_eq!(slips(zone, records, ""), "");
}

#[rstest]
#[case("", "192.0.2.26,,mail.example.net", "list:2: warning: 192.0.2.26 is not forward-confirmed")]
#[case("26 PTR a.", "192.0.2.26,,mail.example.net", "")]
#[case("0-7 NS a.", ",192.0.2.0/29,,b.example,1 13 9 ab", "list:2: warning: this DS is served")]
#[case(
    "130 PTR a.",
    ",192.0.2.128/29,,b.example",
    "z:4: warning: the PTR record of 130.2.0.192.in-addr.arpa. keeps its address out of the delegation at list:2"
)]
#[case(
    "",
    ",192.0.2.144/29,a.example\n,192.0.2.128/25,,b.example",
    "list:2: warning: the PTR records of 192.0.2.144/29 are not served"
)]
#[case("", ",192.0.2.0/29,,b.example\n,192.0.2.120/29,,b.example", "")]
#[case(
    "",
    "192.0.2.24,,ip26.example.net",
    "list:2: warning: 192.0.2.26 is not forward-confirmed: the pool at"
)]
#[case("", "192.0.2.26,,ip26.example.net", "")]
#[case("26 PTR a.", "192.0.2.24,,ip26.example.net", "")]
fn a_list_s_rows_are_looked_at_too(#[case] records: &str, #[case] list: &str, #[case] warning: &str) {
    let warnings = slips(V4, records, list);
    assert!(warnings.starts_with(warning) && warnings.is_empty() == warning.is_empty(), "{warnings}");
}

#[test]
fn a_named_prefix_inside_a_delegation_is_a_slip() {
    assert_contains(
        &slips(V6, "", ",2001:db8:40::/46,,a.example\n,2001:db8:42::/56,b.example"),
        "list:3: warning: the PTR records of 2001:db8:42::/56 are not served, since 2.4.0.0.8.b.d.0.1.0.0.2.ip6.arpa. is delegated at list:2",
    );
}

#[test]
fn many_of_one_kind_are_summed_up() {
    let warnings = slips(V4, "$GENERATE 1-200 $ PTR h$.example.org\n300 PTR a.", "");
    assert_eq!(warnings.lines().count(), 7, "{warnings}");
    assert_contains(&warnings, "z:4: warning: and 195 more targets with no final dot, 200 in all");
}
