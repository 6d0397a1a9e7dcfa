use rstest::rstest;

use crate::files::Problems;
use crate::testing::{Folder, HEAD, assert_contains, at, pointer};

/// The warnings for one reverse zone with these records from its line 4 on, and this customer list.
fn lint(zone: &str, records: &str, list: &str) -> String {
    lint_with(zone, records, "", list)
}

/// `forward` is added to the forward zone after its line 7.
fn lint_with(zone: &str, records: &str, forward: &str, list: &str) -> String {
    // A pool that reached past its zone would get a warning of its own.
    let pool = match zone {
        SMALL => SMALL,
        ONE_ADDRESS => "192.0.2.0/32",
        _ => "192.0.2.0/25",
    };
    let config = format!(
        "[[zone]]\nname = '{zone}'\nfile = 'z'\ndnssec = false\n[[zone]]\nname = 'example.net'\nfile = 'f'\ndnssec = false
        [[pool]]\nprefix = '2001:db8::/32'\nname = '{{hex}}.example.net'\nexclude = ['2001:db8:f000::/36']
        [[pool]]\nprefix = '{pool}'\nname = 'ip{{4}}.example.net'\n[[customers]]\nfile = 'list'"
    );
    let forward =
        format!("{HEAD}mail A 192.0.2.25\nwww CNAME mail\nfar CNAME far.example.\nsub NS a.\n{forward}");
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
const ONE_ADDRESS: &str = "0.2.0.192.in-addr.arpa";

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
fn a_mistake_gets_one_warning_at_its_line(#[case] zone: &str, #[case] records: &str, #[case] cause: &str) {
    let warnings = lint(zone, records, "");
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
#[case(ONE_ADDRESS, "25 PTR mail.example.net.")]
#[case("2.0-127.0.192.in-addr.arpa", "25 PTR mail.example.net.")]
#[case(V6, "*.f PTR infrastructure.example.")]
fn sound_records_get_no_warning(#[case] zone: &str, #[case] records: &str) {
    assert_eq!(lint(zone, records, ""), "");
}

#[rstest]
#[case("", "192.0.2.26,,mail.example.net", "list:2: warning: 192.0.2.26 is not forward-confirmed")]
#[case(
    "26 PTR a.",
    "192.0.2.26,,b.example",
    "list:2: warning: the PTR record of 192.0.2.26 is not served, since the zone file has its own PTR record for 26.2.0.192.in-addr.arpa. at z:4"
)]
#[case(
    "26 CNAME 26.rev.example.",
    "192.0.2.26,,b.example",
    "list:2: warning: the PTR record of 192.0.2.26 is not served, since the zone file has its own CNAME"
)]
#[case(
    "@ DNAME rev.example.",
    "192.0.2.200,,b.example",
    "list:2: warning: the PTR record of 192.0.2.200 is not served, since 2.0.192.in-addr.arpa. has a DNAME at z:4"
)]
#[case(
    "",
    "192.0.2.201,,a.example\n,192.0.2.200/29,,b.example",
    "list:2: warning: the PTR record of 192.0.2.201 is not served, since the address is delegated at list:3"
)]
#[case("25 PTR mail.example.net.", "192.0.2.25,,mail.example.net", "")]
#[case("", "192.0.2.25,,www.example.net", "")]
#[case(
    "",
    "192.0.2.26,,far.example.net",
    "list:2: warning: 192.0.2.26 is not forward-confirmed: the row's A record is not served, since the zone file has its own CNAME record for far.example.net. at f:6"
)]
#[case(
    "",
    "192.0.2.26,,a.sub.example.net",
    "list:2: warning: 192.0.2.26 is not forward-confirmed: the row's A record is not served, since sub.example.net. is delegated at f:7"
)]
#[case(
    "",
    "2001:db8::1,,mail.example.net",
    "list:2: warning: this row adds an AAAA record to mail.example.net., a name of the zone file at f:4"
)]
#[case(
    "",
    ",2001:db8::1/128,mail.example.net",
    "list:2: warning: this row adds an AAAA record to mail.example.net."
)]
#[case(
    "",
    "192.0.2.26,,example.net",
    "list:2: warning: this row adds an A record to example.net., a name of the zone file at f:3"
)]
#[case(
    "",
    "2001:db8::1,,ip7.example.net",
    "list:2: warning: this row changes ip7.example.net., which is a name of the rule at nibbled.toml:14"
)]
#[case(
    "$GENERATE 129-254 $ PTR dsl-$.example.",
    ",192.0.2.128/25,h{4}.example.net",
    "list:2: warning: the PTR records of 126 of the addresses in 192.0.2.128/25 are not served; for the first, the zone file has its own PTR record for 129.2.0.192.in-addr.arpa. at z:4"
)]
#[case("$GENERATE 128-255 $ PTR h$.example.net.", ",192.0.2.128/25,h{4}.example.net", "")]
#[case("129 PTR a.", ",192.0.2.128/25,h{4}.example.net", "")]
#[case("* PTR a.", "192.0.2.200,,b.example", "")]
#[case(
    "200-207 NS a.",
    ",192.0.2.200/29,,b.example",
    "list:2: warning: the row's NS records are not served, since the zone file has its own for 200-207.2.0.192.in-addr.arpa. at z:4"
)]
#[case("200-207 NS b.example.\n$GENERATE 200-207 $ CNAME $.200-207", ",192.0.2.200/29,,b.example", "")]
#[case(
    "201 CNAME 201.rev.example.",
    ",192.0.2.200/29,,b.example",
    "list:2: warning: the CNAME record of 201.2.0.192.in-addr.arpa. is not served, since the zone file has its own record there at z:4"
)]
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
    let warnings = lint(V4, records, list);
    assert!(warnings.starts_with(warning) && warnings.is_empty() == warning.is_empty(), "{warnings}");
}

#[test]
fn a_named_prefix_inside_a_delegation_gets_a_warning() {
    assert_contains(
        &lint(V6, "", ",2001:db8:40::/46,,a.example\n,2001:db8:42::/56,b.example"),
        "list:3: warning: the PTR records of 2001:db8:42::/56 are not served, since 2.4.0.0.8.b.d.0.1.0.0.2.ip6.arpa. is delegated at list:2",
    );
}

#[test]
fn many_of_one_kind_are_summed_up() {
    let warnings = lint(V4, "$GENERATE 1-200 $ PTR h$.example.org\n300 PTR a.", "");
    assert_eq!(warnings.lines().count(), 7, "{warnings}");
    assert_contains(&warnings, "z:4: warning: and 195 more targets with no final dot, 200 in all");
}

#[rstest]
#[case("2001:db8:f001::25,,a.example,", true)]
#[case(",2001:db8:f001::/48,a.example,", true)]
#[case(",2001:db8:f001::/48,,a.example", true)]
#[case(",2001:db8:f000::/40,a.example,", false)]
#[case("2001:db8:f001::25,,a.example,\n,2001:db8:f000::/40,a.example,", false)]
fn a_row_that_cuts_its_neighbours_off_a_wildcard_names_it(#[case] list: &str, #[case] is_warned: bool) {
    let expected = "list:2: warning: this row cuts the other addresses of 2001:db8:f000::/40 off from the wildcard at z:4, so \
                    they get NXDOMAIN; replace the wildcard with a [[pool]] that has a fixed name\n";
    assert_eq!(lint(V6, "*.f PTR a.", list), if is_warned { expected } else { "" });
}

#[rstest]
#[case(
    "ip5 CNAME a.",
    "",
    "f:8: warning: 192.0.2.5 is not forward-confirmed: the pool at nibbled.toml:14 names it ip5.example.net., and this alias"
)]
#[case("ip25 CNAME mail", "", "")]
#[case("ip5 NS a.", "", "f:8: warning: this NS record hides names of the pool at nibbled.toml:14")]
#[case(
    "c DNAME a.",
    ",192.0.2.128/25,h{4}.c.example.net",
    "list:2: warning: 192.0.2.128/25 is not forward-confirmed: its names under c.example.net. are not served, since c.example.net. has a DNAME at f:8"
)]
#[case("c DNAME d\n$GENERATE 128-255 h$.d A 192.0.2.$", ",192.0.2.128/25,h{4}.c.example.net", "")]
#[case(
    "",
    ",192.0.2.128/25,h{4}.sub.example.net",
    "list:2: warning: 192.0.2.128/25 is not forward-confirmed: its names under sub.example.net. are not served, since sub.example.net. is delegated at f:7"
)]
#[case(
    "2.c DNAME a.",
    ",192.0.2.128/25,{4}.{3}.c.example.net",
    "f:8: warning: this DNAME record hides names of the pool at list:2"
)]
#[case(
    "*.w MX 0 a.",
    "192.0.2.200,,a.b.w.example.net",
    "list:2: warning: this row takes b.w.example.net. and the names below it away from the wildcard at f:8"
)]
#[case(
    "*.w MX 0 a.",
    ",192.0.2.128/25,h{4}.b.w.example.net",
    "list:2: warning: this row takes b.w.example.net."
)]
#[case("*.w MX 0 a.\nb.w TXT x", "192.0.2.200,,a.b.w.example.net", "")]
fn the_forward_zone_and_a_computed_name_can_get_in_each_other_s_way(
    #[case] forward: &str,
    #[case] list: &str,
    #[case] warning: &str,
) {
    let warnings = lint_with(V4, "", forward, list);
    assert!(
        warnings.starts_with(warning) && warnings.lines().count() == usize::from(!warning.is_empty()),
        "{warnings}"
    );
}
