use proptest::prelude::*;
use rstest::rstest;

use super::syntax::Repaired;
use crate::testing::{Folder, assert_contains, at, seeded};

const ZONE: &str = "[[zone]]\nname = '2001:db8::/32'\nfile = 'bare.zone'\ndnssec = false\n";

#[rstest]
#[case("denail = 'compact'", "nibbled.toml:5: unknown key `denail`")]
#[case(
    "denial = 'nsec3'",
    "nibbled.toml:5: denial: \"nsec3\" is not one of \"white-lies\", \"compact\", \"wide\""
)]
#[case("signature_validity = '1h'", "nibbled.toml:5: signature_validity: must be at least 2days")]
#[case("[[zone]]\nfile = 'bare.zone'", "nibbled.toml:5: [[zone]] needs the key `name`")]
#[case(
    "[[zone]]\nname = '8.B.D.0.1.0.0.2.ip6.arpa'\nfile = 'x'",
    "nibbled.toml:6: the zone 8.b.d.0.1.0.0.2.ip6.arpa. is also"
)]
#[case("[[zone]]\nname = 'a'\nfile = 'gone'\ndnssec = false", "nibbled.toml:7: cannot read gone")]
#[case(
    "[[zone]]\nname = 'a'\nfile = 'bare.zone'",
    "nibbled.toml:6: a. has no key in keys; restore its keys, or run `nibbled keys generate`"
)]
#[case("[server]\nworkers = 0", "nibbled.toml:6: workers: must be from 1 to 1024")]
#[case("[server]\nworkers = '2'", "nibbled.toml:6: workers: expected a whole number")]
#[case("[server]\nlisten = []", "nibbled.toml:6: listen: the list is empty")]
#[case(
    "[server]\nlisten = [\n'::1',\n'localhost:53']",
    "nibbled.toml:8: listen: \"localhost:53\" is not an address"
)]
#[case("[[node]]\nname = 'a'\naddress = '::1'", "nibbled.toml:5: [[node]] needs the key `push_to`")]
#[case("[[node]]\nname = '../a'", "nibbled.toml:6: name: \"../a\" is not a name such as ns1")]
#[case(
    "[[node]]\naddress = 'ns1.example.net'",
    "nibbled.toml:6: address: \"ns1.example.net\" is not an address"
)]
#[case("[[node]]\naddress = '0.0.0.0'", "nibbled.toml:6: address: 0.0.0.0 is not the address of one host")]
#[case(
    "[[node]]\npush_to = '-e sh:x'",
    "nibbled.toml:6: push_to: \"-e sh:x\" is not a folder, or an rsync target"
)]
#[case("[[node]]\npush_to = 'a:/etc/site.tar'", "nibbled.toml:6: push_to: name the folder, without site.tar")]
#[case(
    "[[node]]\nname = 'a'\naddress = '::1'\npush_to = 'a:'\n[[node]]\nname = 'b'\naddress = '[::1]:53'\npush_to = 'b:'",
    "nibbled.toml:10: the node at nibbled.toml:6 has the same `address`"
)]
#[case("[pool]\nprefix = '::/0'", "nibbled.toml:5: write this as [[pool]]")]
#[case(
    "[[pool]]\nprefix = '2001:db8::/32'\nname = '{hex}.a'\nttl = '1 fortnight'",
    "nibbled.toml:8: ttl: \"1 fortnight\" is not a duration"
)]
#[case("tsig = 'k'", "nibbled.toml:5: this is only for a zone that has `primaries`")]
#[case("notify_from = '::1'", "nibbled.toml:5: this is only for a zone that has `primaries`")]
#[case(
    "primaries = '::1'\ntransfer_source = ['::1', '::2']",
    "nibbled.toml:6: transfer_source: give at most one"
)]
#[case(
    "primaries = '::1'\ntransfer_source = '[::1]:53'",
    "nibbled.toml:6: transfer_source: \"[::1]:53\" is not"
)]
#[case(
    "[[zone]]\nname = 'a'\nfile = 'c'\nprimaries = '::1'\n[[zone]]\nname = 'b'\nfile = 'c.journal'",
    "nibbled.toml:10: a transfer would overwrite"
)]
#[case("primaries = ['::1']\ntsig = 'k'", "nibbled.toml:6: tsig: no [[tsig]] is named k.")]
#[case(
    "[[zone]]\nname = 'a'\nfile = './bare.zone'\nprimaries = ['::1']",
    "nibbled.toml:6: a transfer would overwrite"
)]
#[case(
    "[[tsig]]\nname = 'k'\nsecret_file = 'bare.zone'",
    "bare.zone:1: the file must hold a secret in base64"
)]
#[case(
    "[[zone]]\nname = '192.0.2.0/23'\nfile = 'c'\nprimaries = ['::1']",
    "nibbled.toml:7: file: each of the 2 zones needs a copy of its own"
)]
#[case(
    "[[zone]]\nname = '192.0.2.0/23'\nfile = '{zone}.db'",
    "nibbled.toml:7: cannot read 3.0.192.in-addr.arpa.db"
)]
#[case(
    "[[zone]]\nname = '2001:db8::/29'\nfile = 'bare.zone'",
    "nibbled.toml:6: the zone 8.b.d.0.1.0.0.2.ip6.arpa. is also"
)]
#[case("[[pool]]\nname = 'a'", "nibbled.toml:5: [[pool]] needs the key `prefix`, or `range`")]
#[case("[[pool]]\nprefix = '::1-::2'\nname = 'a'", "nibbled.toml:6: prefix: ::1-::2 is a range")]
#[case("[[customers]]\nfile = 'gone.csv'", "nibbled.toml:6: cannot read gone.csv")]
#[case("[[pool]]\nprefix = '::/0'\nname = '{hex}.a\u{a0}'", "7: name: the value has a no-break space")]
#[case(
    "[[customers]]\nfile = 'list.csv\u{a0}'",
    "nibbled.toml:6: warning: file: the value has a no-break space"
)]
#[case("[[pools]]", "nibbled.toml:5: unknown key `pools`")]
fn a_bad_setting_is_reported_at_its_line(#[case] added: &str, #[case] error: &str) {
    assert_contains(&Folder::new(&format!("{ZONE}{added}\n"), &[]).errors(), error);
}

#[test]
fn one_run_reports_errors_from_every_stage() {
    let config = "[[zone]]\nname = 'a'\nfile = 'z'\ncolour = 1\n[[pool]]\nprefix = '::/0'\nname = '{1}.a'\n";
    let errors = Folder::new(config, &[("z", "$TTL 1\nx A 1\ny A 2\n")]).errors();
    for place in ["nibbled.toml:4:", "nibbled.toml:7:", "z:2:", "z:3:", "nibbled.toml:2:"] {
        assert_contains(&errors, place);
    }
}

/// Each case replaces lines 5 to 7, which are a valid pool, and has one fault.
#[rstest]
#[case::no_quotes("[[pool]]\nprefix = 2001:db8::/32\nname = '{hex}.a'", 6, "prefix: ")]
#[case::open_string("[[pool]]\nprefix = \"2001:db8::/32\nname = '{hex}.a'", 6, "invalid basic string")]
#[case::open_long_string("[[pool]]\nprefix = \"\"\"2001:db8::/32\nname = '{hex}.a'", 6, "")]
#[case::open_list("[[pool]]\nprefix = ['2001:db8::/32' # all\nname = '{hex}.a'", 6, "unclosed array")]
#[case::open_brace("[[pool]]\nname = {hex.a\nprefix = '2001:db8::/32'", 6, "")]
#[case::no_value("[[pool]]\nprefix =\nname = '{hex}.a'", 6, "")]
#[case::yaml("[[pool]]\nprefix: '2001:db8::/32'\nname = '{hex}.a'", 6, "")]
#[case::open_header("[[pool]\nprefix = '2001:db8::/32'\nname = '{hex}.a'", 5, "unclosed")]
#[case::unopened_header("pool]]\nprefix = '2001:db8::/32'\nname = '{hex}.a'", 5, "")]
#[case::empty_header("[[]]\nprefix = '2001:db8::/32'\nname = '{hex}.a'", 5, "")]
#[case::prose("\nthe pools follow\n", 6, "")]
#[case::zone_file_comment("\n; file = 'old.zone'\n", 6, "")]
#[case::key_twice("\nfile = 'other.zone'\n", 6, "`file`: duplicate key")]
#[case::table_for_list("[zone]\nname = 'b'\nfile = 'bare.zone'", 5, "`zone`: duplicate key")]
#[case::in_a_list("[server]\nlisten = ['::1',\n'::2' '::3']", 7, "missing comma")]
#[case::curly(
    "[[pool]]\nprefix = “2001:db8::/32”\nname = '{hex}.a'",
    6,
    "a curly quote (U+201C); type a plain \""
)]
#[case::curly_single("[[pool]]\nprefix = ‘2001:db8::/32’\nname = '{hex}.a'", 6, "(U+2018); type a plain '")]
#[case::curly_at_the_end(
    "[[pool]]\nprefix = \"2001:db8::/32”\nname = '{hex}.a'",
    6,
    "a curly quote (U+201D)"
)]
#[case::curly_in_a_list("[server]\nlisten = ['::1', # “old”\n“::2”]", 7, "a curly quote")]
#[case::before_a_value(
    "[[pool]]\nprefix =\u{a0}'2001:db8::/32'\nname = '{hex}.a'",
    6,
    "a no-break space (U+00A0)"
)]
#[case::after_a_key("[[pool]]\nprefix\u{a0}= '2001:db8::/32'\nname = '{hex}.a'", 6, "a no-break space")]
#[case::before_a_header("\u{a0}[[pool]]\nprefix = '2001:db8::/32'\nname = '{hex}.a'", 5, "a no-break space")]
#[case::on_a_blank_line("\n\u{202f}\n", 6, "a no-break space (U+202F)")]
#[case::in_a_value(
    "[[pool]]\nprefix = '2001:db8::/32\u{a0}'\nname = '{hex}.a'",
    6,
    "prefix: the value has a no-break"
)]
#[case::dash("\ndenial = 'white–lies'\n", 6, "a typographic dash (U+2013)")]
#[case::invisible(
    "[[pool]]\n\u{200b}prefix = '2001:db8::/32'\nname = '{hex}.a'",
    6,
    "an invisible character"
)]
#[case::not_the_cause("[server]\nnsid = 'a “b”' c\n", 6, "unexpected key or value")]
fn a_syntax_error_is_reported_once_and_hides_no_later_error(
    #[case] lines: &str,
    #[case] line: u32,
    #[case] cause: &str,
) {
    let later = "[[zone]]\nname = 'a'\nfile = 'z'\ndnssec = false\ncolour = 1\ndenial = wide\n";
    let zone = "$TTL 1\n@ SOA a. a. 1 1 1 1 1\n@ NS b.\nx A 1\n";
    let errors = Folder::new(&format!("{ZONE}{lines}\n{later}"), &[("z", zone)]).errors();
    let places: Vec<_> = errors.lines().filter_map(|error| Some(error.split_once(": ")?.0)).collect();
    assert_eq!(
        places,
        [&format!("nibbled.toml:{line}"), "nibbled.toml:12", "nibbled.toml:13", "z:4"],
        "{errors}"
    );
    assert_contains(errors.lines().next().unwrap(), cause);
}

#[test]
fn a_value_in_curly_quotes_is_checked_too() {
    let errors = Folder::new(&format!("{ZONE}denial = “nsec3”\n"), &[]).errors();
    assert_contains(&errors, "nibbled.toml:5: the line has a curly quote");
    assert_contains(&errors, "nibbled.toml:5: denial: \"nsec3\" is not one of");
}

#[test]
fn curly_quotes_in_windows_1252_are_named() {
    let folder = Folder::new("", &[]);
    folder.write("nibbled.toml", [ZONE.as_bytes(), b"denial = \x93wide\x94\n"].concat());
    assert_contains(
        &folder.errors(),
        "nibbled.toml:5: the line has a character that is not UTF-8, such as a curly",
    );
}

#[rstest]
fn a_file_that_is_no_toml_is_soon_given_up(#[values("a = [\n", "a = 1\n", "“\n", "[a]\n")] line: &str) {
    let errors = Folder::new(&line.repeat(2000), &[]).errors();
    assert_eq!(errors.lines().count(), 101);
    assert_contains(&errors, "nibbled.toml: stopped after 100 syntax errors");
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn any_text_is_mended_and_keeps_its_lines(
        text in r#"(\[|\[\[|\]|\]\]|\{|\}|a|b|\.| = |1|,|#|'|"|"""|'x'|\\|\r|“|\u{a0}|\u{feff}|é|\n|\n|\na = 1\n|\n\[a\]\n){0,30}"#
    ) {
        let repaired = Repaired::new(&text);
        prop_assert!(toml::de::DeTable::parse(&repaired.text).is_ok(), "{:?}", repaired.text);
        prop_assert_eq!(repaired.text.matches('\n').count(), text.matches('\n').count());
        prop_assert!(toml::de::DeTable::parse(&text).is_ok() || !repaired.errors.is_empty());
    }
}

#[test]
fn a_file_saved_on_windows_loads() {
    let folder = Folder::new("", &[]);
    let text = format!("\u{feff}# Müller\n{ZONE}").replace('\n', "\r\n");
    folder.write("nibbled.toml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let (site, problems) = folder.load(at(0));
    assert_eq!((site.unwrap().zones().count(), problems.as_str()), (1, ""));
}
