use data_encoding::HEXLOWER;
use proptest::prelude::*;
use rstest::rstest;

use super::fields::parse_type;
use super::rdata::from_text;
use crate::dns::Rtype;
use crate::testing::{Folder, HEAD, assert_contains, at, pointer, seeded};
use crate::zonefile::print;

fn folder(text: &str) -> Folder {
    let files =
        [("d/z", text), ("d/near", "www A 192.0.2.1"), ("far", "far A 192.0.2.2"), ("d/loop", "$INCLUDE z")];
    Folder::new("[[zone]]\nname = 'e'\nfile = 'd/z'\ndnssec = false", &files)
}

/// The records below the apex, and the warnings.
fn read(text: &str) -> (Vec<String>, String) {
    let (site, problems) = folder(text).load(at(0));
    let site = site.unwrap_or_else(|| panic!("{problems}"));
    let mut records = Vec::new();
    for (owner, rrsets) in site.zones().next().unwrap().store.names().skip(1) {
        for rrset in rrsets {
            records.extend(
                rrset.records().map(|data| print::record(owner.view(), rrset.ttl, rrset.rtype, data)),
            );
        }
    }
    (records, problems)
}

#[rstest]
#[case("WWW\tin\t1h30m\ta\t192.0.2.1  ", &["www.e. 5400 IN A 192.0.2.1"])]
#[case("\\233 PTR \\001", &["\\233.e. 3600 IN PTR \\001.e."])]
#[case("a TXT x\rb TXT y ; \r z", &["a.e. 3600 IN TXT \"x\"", "b.e. 3600 IN TXT \"y\""])]
#[case("www CNAME @", &["www.e. 3600 IN CNAME e."])]
#[case("a\\.b MX ( 1 ; one\n Mail )", &["a\\.b.e. 3600 IN MX 1 Mail.e."])]
#[case("w TXT x\n  A 192.0.2.1\nw A 192.0.2.1", &["w.e. 3600 IN A 192.0.2.1", "w.e. 3600 IN TXT \"x\""])]
#[case("w PTR A.\nw PTR a.", &["w.e. 3600 IN PTR A."])]
#[case("w TXT \"é; (\\\"\" \\065 \"\"", &["w.e. 3600 IN TXT \"\\195\\169; (\\\"\" \"A\" \"\""])]
#[case("w CLASS1 TYPE1 \\# 4 C000 0201", &["w.e. 3600 IN A 192.0.2.1"])]
#[case("w TYPE65280 \\# 0", &["w.e. 3600 IN TYPE65280 \\# 0"])]
#[case("$ORIGIN a\n$origin b\n$TTL 1m\n@ PTR c", &["b.a.e. 60 IN PTR c.b.a.e."])]
#[case("$INCLUDE near lab\nz PTR @", &["www.lab.e. 3600 IN A 192.0.2.1", "z.e. 3600 IN PTR e."])]
#[case("$INCLUDE \"far\"", &["far.e. 3600 IN A 192.0.2.2"])]
#[case("$GENERATE 1-3/2 $ 60 PTR h${100,4,d}", &["1.e. 60 IN PTR h0101.e.", "3.e. 60 IN PTR h0103.e."])]
#[case("$GENERATE 26-26 ${0,5,n} MX \"$ h${0,2,X}$$\"", &["a.1.0.e. 3600 IN MX 26 h1A\\$.e."])]
#[case("w [AGE:3606209] 60 A 192.0.2.1\n\t[AGE:3606209]\tTXT x", &["w.e. 60 IN A 192.0.2.1", "w.e. 3600 IN TXT \"x\""])]
#[case("$DATE 20260101120000\nw 60 CLASS01 TYPE001 192.0.2.1", &["w.e. 60 IN A 192.0.2.1"])]
#[case("w NSAP-PTR Host", &["w.e. 3600 IN NSAPPTR \\# 8 04686F7374016500"])]
#[case("w A6 \\# 5 7F41014100", &["w.e. 3600 IN A6 \\# 5 7F41016100"])]
#[case("w NXT \\# 4 01410041", &["w.e. 3600 IN NXT \\# 4 01610041"])]
fn bind_syntax_is_read(#[case] text: &str, #[case] records: &[&str]) {
    let (read, warnings) = read(&format!("{HEAD}{text}"));
    assert_eq!((read, warnings), (records.iter().map(ToString::to_string).collect(), String::new()));
}

/// The octets are from the types' RFCs, or from BIND.
#[rstest]
#[case("LOC", "42 21 54 N 71 06 18 W -24m 30m", "0033161389172dd070be15f000988d20")]
#[case("LOC", "52 N 4 E 0", "001216138b28720080dbba0000989680")]
#[case("APL", "1:192.168.32.0/21 !1:192.168.38.0/28", "00011503c0a82000011c83c0a826")]
#[case("SVCB", "1 foo. key667=hello", "000103666f6f00029b000568656c6c6f")]
#[case("SVCB", "1 . key65290=\"a\"", "000100ff0a000161")]
#[case("HTTPS", r#"16 . alpn="f\\\\oo\\,bar,h2""#, "0010000001000c08665c6f6f2c626172026832")]
#[case("HTTPS", "1 . ipv4hint=192.0.2.1 mandatory=ipv4hint", "00010000000002000400040004c0000201")]
#[case("CAA", "0 issue \"ca; x\"", "0005697373756563613b2078")]
#[case("URI", "10 1 \"a:b\"", "000a0001613a62")]
#[case("CERT", "PGP 1 RSASHA256 AQID", "0003000108010203")]
#[case("CSYNC", "66 3 A NS AAAA", "000000420003000460000008")]
#[case("EUI48", "00-00-5e-00-53-2A", "00005e00532a")]
#[case("NAPTR", "1 2 \"u\" \"\" \"\" .", "000100020175000000")]
#[case("DHCID", "AAEC Aw==", "00010203")]
#[case("HINFO", "a \"b c\"", "016103622063")]
#[case("SMIMEA", "3 1 0 ab cd", "030100abcd")]
#[case("IPSECKEY", "10 3 2 gw. AQID", "0a030202677700010203")]
#[case("HIP", "2 AB AQID a.", "01020003ab010203016100")]
#[case("DS", "1 ECDSAP256SHA256 9 abcd", "00010d09abcd")]
#[case("DS", "1 13 SHA-256 abcd", "00010d02abcd")]
#[case("LOC", "52 N 4 E .5m", "001216138b28720080dbba00009896b2")]
#[case("NID", "10 0014:4fff:ff20:EE64", "000a00144fffff20ee64")]
#[case("L64", "10 0:0:c:1", "000a00000000000c0001")]
#[case("L32", "10 10.1.2.0", "000a0a010200")]
#[case("LP", "10 Net.", "000a034e657400")]
#[case("WKS", "192.0.2.1 tcp smtp 80 domain", "c0000201060000004000000400000080")]
#[case("WKS", "192.0.2.1 17", "c000020111")]
#[case("NSAP", "0x47.0005.80.005A00", "47000580005a00")]
#[case("NSAP-PTR", "foo.e.", "03666f6f016500")]
#[case("AMTRELAY", "10 0 0 .", "0a00")]
#[case("AMTRELAY", "10 1 1 192.0.2.1", "0a81c0000201")]
#[case("AMTRELAY", "10 0 2 2001:db8::1", "0a0220010db8000000000000000000000001")]
#[case("AMTRELAY", "10 1 3 Relay.e.", "0a830552656c6179016500")]
#[case("HHIT", "AQID", "010203")]
#[case("SVCB", "0 . ech=", "00000000050000")]
#[case("SVCB", "0 . ech=\"AQ ID\"", "00000000050003010203")]
#[case("SVCB", "1 . tls-supported-groups=29,23", "00010000090004001d0017")]
fn record_data_has_the_right_octets(#[case] kind: &str, #[case] text: &str, #[case] hex: &str) {
    let rtype = parse_type(kind.as_bytes()).unwrap();
    let data = from_text(rtype, text).unwrap();
    assert_eq!(HEXLOWER.encode(&data), hex);
    assert_eq!(from_text(rtype, &print::data(rtype, &data)).unwrap(), data);
}

#[rstest]
#[case("www A 192.0.2.256", "`192.0.2.256` is not an IPv4 address")]
#[case("www A 192.0.2.1 more", "`more` is one word too many")]
#[case("www MX 10", "a name is missing")]
#[case("www MX 65536 a", "`65536` is not a number up to 65535")]
#[case("a..b A 192.0.2.1", "empty label")]
#[case("www AAA ::1", "`AAA` is not a record type")]
#[case("www CH TXT x", "only IN is served")]
#[case("www 1x A 192.0.2.1", "is not a TTL")]
#[case("www TXT ( abc", "never closed")]
#[case("www TXT \"abc", "not closed")]
#[case("www TXT \\300", "three digits")]
#[case(&format!("www TXT {}", "x".repeat(256)), "at most 255")]
#[case("www A \\# 3 010203", "does not fit the type")]
#[case("www PTR \\# 2 c00c", "does not fit the type")]
#[case("www LOC \\# 1 00", "does not fit the type")]
#[case("www APL \\# 5 0001080200", "does not fit the type")]
#[case("www TYPE255 \\# 0", "cannot be in a zone")]
#[case("www DS 1 13 2 abcd", "the digest has 2 octets, not 32")]
#[case("www HTTPS 1 . port=1 port=2", "given twice")]
#[case("www NID 10 1::2", "four hex groups")]
#[case("www AA gw + 1,2-3", "AA: the reference mixes notations")]
#[case("@ CNAME www", "cannot have both a CNAME and SOA data; see d/z:2")]
#[case("@ SOA other. other. 2 1 1 1 1", "only one SOA")]
#[case("sub SOA other. other. 2 1 1 1 1", "but the zone is e.")]
#[case("* NS a.", "a wildcard cannot be delegated")]
#[case("$INCLUDE nowhere", "cannot read d/nowhere")]
#[case("$INCLUDE /dev/zero", "not a regular file")]
#[case("$INCLUDE z", "includes itself")]
#[case("$GENERATE 0-2000000000 h$ A 192.0.2.1", "the limit is 1048576")]
#[case("$GENERATE 2-1 h$ A 192.0.2.1", "counting upwards")]
#[case("$GENERATE 1-9000 h TXT $", "exceed 64,000 octets")]
#[case("$GENERAL 1", "unknown directive")]
#[case(
    "* IN LUA PTR \"createReverse6('%33%.a')\"",
    "is a PowerDNS script, which is not run here; remove the line, and write a [[pool]]"
)]
#[case("@ ALIAS other.example.", "write the addresses, or a CNAME")]
#[case("@ 0 WINSR L2 C900 ( example. )", "in WINS, which is not done here")]
#[case("www CLASS3 TXT x", "only IN is served")]
#[case("www A6 0 ::1", "`TYPE38 \\# LENGTH HEX`")]
#[case("www WKS 192.0.2.1 tcp quux", "`quux` is not a well-known service; write its port number")]
#[case("www NSAP 0x470", "is not an address such as 0x47")]
#[case("www AMTRELAY 10 2 0 .", "`2` is not 0 or 1")]
#[case("$DATE today", "is not a time")]
fn a_broken_line_is_refused_with_its_cause(#[case] line: &str, #[case] cause: &str) {
    let errors = folder(&format!("{HEAD}{line}\n")).errors();
    assert!(errors.starts_with("d/z:4: "), "{errors}");
    assert_contains(&errors, cause);
}

#[rstest]
#[case("", "d/z:1: the zone e. has no SOA")]
#[case("@ 1 SOA a. b. 1 1 1 1 1", "d/z:1: the zone e. has no NS")]
#[case("www A 192.0.2.1", "d/z:1: the record has no TTL")]
#[case(" 1 A 192.0.2.1", "d/z:1: the line starts with a space or a tab")]
#[case("$INCLUDE loop", "d/loop:1: `$INCLUDE`: d/z includes itself")]
#[case(
    "\0\0\0\x02\0\0\0\x01gZ\n\0",
    "d/z:1: this is BIND's raw format, not text; convert it with `named-compilezone -f raw"
)]
#[case(";BIND LOG V9.2\n\0", "d/z:1: this is a BIND journal")]
fn a_broken_file_is_refused(#[case] text: &str, #[case] error: &str) {
    assert_contains(&folder(text).errors(), error);
}

#[rstest]
#[case("w TXT \"AA gw\"", &["w.e. 3600 IN TXT \"AA gw\""], "d/z:4: warning: the TXT record of w.e. starts with `AA `")]
#[case("\u{feff}w PTR a.", &["\\239\\187\\191w.e. 3600 IN PTR a."], "d/z:4: warning: the name `\\u{feff}w` is")]
#[case("w MX 1 a.\u{a0}", &["w.e. 3600 IN MX 1 a.\\194\\160.e."], "d/z:4: warning: the name `a.\\u{a0}` is")]
#[case("$ORIGIN é", &[], "d/z:4: warning: the name `\\u{e9}` is not printable ASCII")]
#[case("other. A 192.0.2.1", &[], "d/z:4: warning: other. is outside the zone")]
#[case("w 9 PTR a.\nw 5 PTR b.", &["w.e. 5 IN PTR a.", "w.e. 5 IN PTR b."], "d/z:5: warning: the PTR records of w.e. differ")]
#[case(
    "@ DNSKEY 256 3 13 AQID\nw PTR a.\nw RRSIG PTR 13 2 1 20300101000000 20200101000000 1 e. AQID\nw NSEC e. PTR",
    &["w.e. 3600 IN PTR a."],
    "d/z:4: warning: the zone is already signed"
)]
fn a_doubtful_file_loads_with_one_warning(
    #[case] text: &str,
    #[case] records: &[&str],
    #[case] warning: &str,
) {
    let (read, warnings) = read(&format!("{HEAD}{text}"));
    assert_eq!(read, records);
    assert!(warnings.starts_with(warning) && warnings.lines().count() == 1, "{warnings}");
}

#[test]
fn many_warnings_of_one_kind_are_summed_up() {
    let warnings = read(&format!("{HEAD}$GENERATE 1-50 h$.other. A 192.0.2.$\nw DS 1 13 9 ab")).1;
    assert_eq!(warnings.lines().count(), 7, "{warnings}");
    assert_contains(&warnings, "d/z:4: warning: and 45 more records outside the zone, 50 in all");
}

#[test]
fn the_zones_of_a_prefix_each_take_their_part_of_a_shared_file() {
    let text = format!(
        "{HEAD}1 PTR each.\n2.3.0.192.in-addr.arpa. PTR one.\n$ORIGIN 2.0.192.in-addr.arpa.\n3 PTR other."
    );
    let folder = Folder::new("[[zone]]\nname = '192.0.2.0/23'\nfile = 'z'\ndnssec = false", &[("z", &text)]);
    assert_eq!(folder.load(at(0)).1, "");
    let mut node = folder.serve();
    let named = ["2.1", "3.1", "2.2", "3.2", "2.3", "3.3"]
        .map(|end| node.ask(&pointer(&format!("192.0.{end}")), Rtype::PTR).answer.len());
    assert_eq!(named, [1, 1, 0, 1, 1, 0]);
}

#[test]
fn a_file_older_than_the_ttl_directive_takes_the_soa_minimum() {
    assert_eq!(read("@ SOA a. b. 1 1 1 1 77\n@ NS a.\nw PTR a.").0, ["w.e. 77 IN PTR a."]);
}

fn word() -> impl Strategy<Value = String> {
    let words = "@ * . a a.b \\# \\ \\1 \" \"\" ( ) ; \n \n 0 1 2 3 255 65535 4294967295 1h IN $ ${0,3,n} 1-3 $GENERATE $TTL \
        $ORIGIN $INCLUDE ::1 192.0.2.1 AQID abcd = == alpn= N E -1m 1:1.0.0.0/8 é + AA";
    prop_oneof![
        4 => prop::sample::select(words.split(' ').map(String::from).collect::<Vec<_>>()),
        1 => (0..260u16).prop_map(|number| Rtype::from_int(number).to_string()),
    ]
}

proptest! {
    #![proptest_config(seeded(4096))]

    #[test]
    fn any_text_loads_or_is_refused(kind in 0..110u16, words in prop::collection::vec(word(), 0..9)) {
        crate::testing::fuzz::zone(format!("{HEAD}w {} {}", Rtype::from_int(kind), words.join(" ")).as_bytes());
    }

    #[test]
    fn any_record_data_is_printed_so_that_it_reads_back(kind in 0..260u16, data in prop::collection::vec(0..5u8, 0..9)) {
        crate::testing::fuzz::zone(format!("{HEAD}w TYPE{kind} \\# {} {}", data.len(), HEXLOWER.encode(&data)).as_bytes());
    }
}
