use rstest::rstest;

use crate::testing::{Folder, assert_contains, at};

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
#[case("[[pools]]", "nibbled.toml:5: unknown key `pools`")]
#[case("oops", "nibbled.toml:5: ")]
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

#[test]
fn a_file_saved_on_windows_loads() {
    let folder = Folder::new("", &[]);
    let text = format!("\u{feff}# Müller\n{ZONE}").replace('\n', "\r\n");
    folder.write("nibbled.toml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let (site, problems) = folder.load(at(0));
    assert_eq!((site.unwrap().zones().count(), problems.as_str()), (1, ""));
}
