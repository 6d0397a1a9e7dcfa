mod formats;
mod properties;

use proptest::prelude::*;
use rstest::rstest;

use crate::dns::Rtype;
use crate::testing::{Folder, HEAD, Node, assert_contains, at, lines, pointer, seeded};

const DS: &str = "1 13 2 00112233445566778899AABBCCDDEEFF00112233445566778899AABBCCDDEEFF";
const HEADER: &str = "address,prefix,name,ns,ds\n";

/// `records` go in the one file that all zones read, so their owners are absolute.
fn folder(list: impl AsRef<[u8]>, records: &str) -> Folder {
    folder_with("", list, records)
}

/// `more` follows the list's `[[customers]]` table.
fn folder_with(more: &str, list: impl AsRef<[u8]>, records: &str) -> Folder {
    let zones = ["2001:db8::/32", "192.0.2.0/24", "198.51.100.64/26", "example.net"];
    let zones = zones.map(|zone| format!("[[zone]]\nname = '{zone}'\nfile = '{{zone}}'\ndnssec = false\n"));
    let config = zones.concat()
        + "[[pool]]\nprefix = '2001:db8::/32'\nname = '{dashed}.example.net'
        [[pool]]\nprefix = '2001:db8:9::/48'\nname = 'table-{dashed}.example.net'
        [[customers]]\nfile = 'list'\nttl = 60\n"
        + more;
    let folder = Folder::new(&config, &[]);
    for zone in
        ["8.b.d.0.1.0.0.2.ip6.arpa", "2.0.192.in-addr.arpa", "64-127.100.51.198.in-addr.arpa", "example.net"]
    {
        let own =
            records.lines().filter(|line| line.split(' ').next().unwrap().ends_with(&format!("{zone}.")));
        folder.write(zone, HEAD.to_owned() + &own.collect::<Vec<_>>().join("\n"));
    }
    folder.write("list", list);
    folder
}

/// The answer and any referral, each record as its type and data.
fn records(node: &mut Node, name: &str, rtype: Rtype) -> String {
    let name = if name.parse::<std::net::IpAddr>().is_ok() { pointer(name) } else { name.into() };
    let reply = node.ask(&name, rtype);
    let all = [lines(&reply.answer), lines(&reply.authority)].concat();
    let shown =
        all.iter().map(|line| line.split_once(' ').unwrap().1).filter(|line| !line.starts_with("SOA"));
    shown.collect::<Vec<_>>().join(", ")
}

fn rows() -> Vec<[&'static str; 6]> {
    vec![
        ["Customer", "Address", "Prefix", "Name", "NS", "DS"],
        ["Müller, \"M\"; Söhne\tKG", "2001:db8::25/64", "", "Mail.example.net", "", ""],
        ["two\nlines", "192.0.2.25", "192.0.2.0/24", "mail.example.net.", "", ""],
        ["", "2001:db8::26", "", "", "", ""],
        ["", "", "2001:db8:1:100::/56", "home.example", "", ""],
        ["", "", "2001:db8:2::/50", "{host}.c.example.net", "", ""],
        ["", "", "2001:db8:9::/48", "row-{dashed}.example.net", "", ""],
        ["", "", "2001:db8:40::/46", "", "a.example b.example", ""],
        ["", "", "2001:db8:43::/48", "", "c.example", ""],
        ["", "", "2001:db8:50::/48", "", "a.example", ""],
        ["", "", "2001:db8:50::/48", "", "b.example", DS],
        ["", "", "192.0.2.128/29", "", "a.example", DS],
        ["", "198.51.100.65", "", "small.example.net", "", ""],
        ["", "", "198.51.100.96/27", "s{4}.example.net", "", ""],
    ]
}

fn saved(rows: &[[&str; 6]], separator: u8, quotes: csv::QuoteStyle) -> String {
    let mut writer =
        csv::WriterBuilder::new().delimiter(separator).quote_style(quotes).from_writer(Vec::new());
    rows.iter().for_each(|row| writer.write_record(row).unwrap());
    String::from_utf8(writer.into_inner().unwrap()).unwrap()
}

fn plain() -> String {
    saved(&rows(), b',', csv::QuoteStyle::Necessary)
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(order).collect()
}

#[rstest]
#[case::plain(plain())]
#[case::byte_order_mark_and_crlf(format!("\u{feff}{}", plain().replace('\n', "\r\n")))]
#[case::carriage_returns(plain().replace('\n', "\r"))]
#[case::no_final_line_end(plain().trim_end().to_owned())]
#[case::all_quoted(saved(&rows(), b',', csv::QuoteStyle::Always))]
#[case::semicolons(saved(&rows(), b';', csv::QuoteStyle::Necessary))]
#[case::separator_hint(format!("sep=;\n{}", saved(&rows(), b';', csv::QuoteStyle::Always)))]
#[case::unicode_text(utf16(&saved(&rows(), b'\t', csv::QuoteStyle::Necessary), u16::to_le_bytes))]
#[case::big_endian(utf16(&plain(), u16::to_be_bytes))]
#[case::windows_1252(encoding_rs::WINDOWS_1252.encode(&plain().replace("/64,", "/64\u{a0},")).0.into_owned())]
#[case::title(format!("Customers, by name;,,\nExported 20/12/2026\n,,,,,\n\n{}", plain()))]
#[case::blank_rows(plain().replace(",\n", ",\n\n,,,,,\n  \n"))]
#[case::blanks(plain().replace(",2001", ", 2001").replace("example,", "example\t ,").replace(",Name,", ", Name ,"))]
#[case::short_rows(plain().replace(",,\n", "\n"))]
#[case::marked_as_text(plain().replace("192.0.2.25", "'192.0.2.25").replace("198.51.100.65", "=\"198.51.100.65\""))]
#[case::joined_exports(plain() + "# again\n" + &plain())]
#[case::other_order(saved(&rows().into_iter().map(|[a, b, c, d, e, f]| [f, d, a, c, e, b]).collect::<Vec<_>>(), b',', csv::QuoteStyle::Necessary))]
#[case::netbox(plain().replace("Address,Prefix,Name", "IP Address,Subnet,DNS name"))]
#[case::other_headings(plain().replace("Address,Prefix,Name", "ip_address,NETWORK,Hostname"))]
fn a_list_gives_the_same_answers_however_it_is_saved(#[case] list: impl AsRef<[u8]>) {
    let (site, problems) = folder(list, "").load(at(0));
    assert_eq!(problems, "");
    let (mut node, ds) = (Node::new(site.unwrap()), format!("DS {DS}"));
    for (name, rtype, expected) in [
        ("2001:db8::25", Rtype::PTR, "PTR mail.example.net."),
        ("192.0.2.25", Rtype::PTR, "PTR mail.example.net."),
        ("mail.example.net", Rtype::AAAA, "AAAA 2001:db8::25"),
        ("mail.example.net", Rtype::A, "A 192.0.2.25"),
        ("2001:db8::26", Rtype::PTR, "PTR 2001-db8--26.example.net."),
        ("2001:db8:1:1ff::1", Rtype::PTR, "PTR home.example."),
        ("2001-db8-1-1ff--1.example.net", Rtype::AAAA, ""),
        ("2001:db8:2:3fff::1", Rtype::PTR, "PTR 3fff0000000000000001.c.example.net."),
        ("3fff0000000000000001.c.example.net", Rtype::AAAA, "AAAA 2001:db8:2:3fff::1"),
        ("2001:db8:9::1", Rtype::PTR, "PTR row-2001-db8-9--1.example.net."),
        ("table-2001-db8-9--1.example.net", Rtype::AAAA, ""),
        ("2001:db8:40::1", Rtype::PTR, "NS a.example., NS b.example."),
        ("2001:db8:42::1", Rtype::PTR, "NS a.example., NS b.example."),
        ("2001:db8:43::1", Rtype::PTR, "NS c.example."),
        ("2001:db8:44::1", Rtype::PTR, "PTR 2001-db8-44--1.example.net."),
        ("2001:db8:50::1", Rtype::PTR, "NS a.example., NS b.example."),
        ("0.5.0.0.8.b.d.0.1.0.0.2.ip6.arpa", Rtype::DS, &ds),
        ("192.0.2.135", Rtype::PTR, "CNAME 135.128-135.2.0.192.in-addr.arpa., NS a.example."),
        ("192.0.2.136", Rtype::PTR, ""),
        ("128-135.2.0.192.in-addr.arpa", Rtype::DS, &ds),
        ("65.64-127.100.51.198.in-addr.arpa", Rtype::PTR, "PTR small.example.net."),
        ("96.64-127.100.51.198.in-addr.arpa", Rtype::PTR, "PTR s96.example.net."),
    ] {
        assert_eq!(records(&mut node, name, rtype), expected, "{name}");
    }
    assert_eq!(node.ask("mail.example.net", Rtype::A).answer[0].ttl, 60);
}

#[rstest]
#[case("mail.example.net. A 192.0.2.1", "mail.example.net", Rtype::A, "A 192.0.2.1")]
#[case("mail.example.net. A 192.0.2.1", "mail.example.net", Rtype::AAAA, "AAAA 2001:db8::25")]
#[case("mail.example.net. CNAME other.", "mail.example.net", Rtype::AAAA, "CNAME other.")]
#[case("mail.example.net. NS other.", "mail.example.net", Rtype::AAAA, "NS other.")]
#[case("*.example.net. TXT wild", "mail.example.net", Rtype::TXT, "")]
#[case("*.example.net. TXT wild", "x.mail.example.net", Rtype::TXT, "")]
#[case("129.2.0.192.in-addr.arpa. PTR own.", "192.0.2.129", Rtype::PTR, "PTR own.")]
#[case("0.4.0.0.8.b.d.0.1.0.0.2.ip6.arpa. NS own.", "2001:db8:40::1", Rtype::PTR, "NS own.")]
#[case("4.0.0.8.b.d.0.1.0.0.2.ip6.arpa. NS own.", "2001:db8:40::1", Rtype::PTR, "NS own.")]
#[case(
    "0.0.4.0.0.8.b.d.0.1.0.0.2.ip6.arpa. NS own.",
    "2001:db8:40::1",
    Rtype::PTR,
    "NS a.example., NS b.example."
)]
#[case(
    "0.4.0.0.8.b.d.0.1.0.0.2.ip6.arpa. CNAME own.",
    "2001:db8:40::1",
    Rtype::PTR,
    "PTR 2001-db8-40--1.example.net."
)]
fn the_zone_file_wins_type_by_type(
    #[case] own: &str,
    #[case] name: &str,
    #[case] rtype: Rtype,
    #[case] expected: &str,
) {
    assert_eq!(records(&mut folder(plain(), own).serve(), name, rtype), expected);
}

#[rstest]
#[case("192.0.2.1,,mail server.example", "name: \"mail server.example\" holds a space")]
#[case("192.0.2.1,,\"a.example.\n@ NS evil.\"", "holds a line break")]
#[case("192.0.2.1,,a*.example.net", "holds '*'")]
#[case("192.0.2.1,,http://mail.example/", "holds ':'")]
#[case("203.0.113.1,,mail server.example.net", "holds a space")]
#[case("192.0.2.1,,@", "holds '@'")]
#[case("192.0.2.1,,a\\010b.example", "holds '\\\\'")]
#[case("192.0.2.1,,{hex}.example", "only for a prefix")]
#[case("192.0.2.1,,müller.example", "xn-- form")]
#[case("192.0.2.1,,a..example", "empty label")]
#[case("192.0.2.1,,192.0.2.1", "is not a host name")]
#[case("192000002001,,a.example", "if a spreadsheet changed it")]
#[case("1.92E+11,,a.example", "if a spreadsheet changed it")]
#[case("\"192,168,100,200\",,a.example", "if a spreadsheet changed it")]
#[case("192.000.002.001,,a.example", "did you mean 192.0.2.1?")]
#[case("192.0.2.1;a.example", "is not an IPv4 or IPv6 address")]
#[case(",2001:db8::1/48,a.example", "did you mean 2001:db8::/48?")]
#[case(",192.0.2.0,a.example", "has no length")]
#[case(",192.0.2.0/23,h{4}.example", "add {3} to the template")]
#[case(",192.0.2.0/24,$INCLUDE{4}.example", "holds '$'")]
#[case(",,a.example", "has no address or prefix")]
#[case(",192.0.2.0/25,a.example,ns.example", "a name or name servers, not both")]
#[case("192.0.2.1,,,ns.example", "a delegation needs a prefix")]
#[case(",192.0.2.0/25,,a.example;b.example", "ns: \"a.example;b.example\" holds ';'")]
#[case(&format!(",2001:db8::/46,,a.example,{DS}"), "2001:db8::/46 is 4 zones")]
#[case(&format!(",2001:db8::/48,,,{DS}"), "no row gives this prefix its name servers")]
#[case(&format!(",2001:db8::/48,,a.example,{DS} ; x"), "is not a key tag")]
#[case(",2001:db8::/48,,a.example,1 13 2 abcd", "the digest has 2 octets")]
#[case(",2001:db8::/48,,a.example,,b.example", "beyond the last heading")]
#[case("192.0.2.1,,a.example,,\"\n192.0.2.2,,b.example", "a quote is not closed")]
#[case("192.0.2.1,,a.example,,\"\n192.0.2.2,,\"b.example\"", "a quote is not closed")]
#[case(",2001:db8:7::/48,b.example", "2001:db8:7::/48 already has a pool, at list:3")]
#[case(",192.0.2.0/24,2001-db8--{4}.example.net", "would name both")]
fn a_bad_row_is_an_error_at_its_line(#[case] row: &str, #[case] cause: &str) {
    let errors = folder(format!("Title\n{HEADER},2001:db8:7::/48,a.example\n\n{row}\n"), "").errors();
    assert!(errors.starts_with("list:5: ") && errors.lines().count() == 1, "{errors}");
    assert_contains(&errors, cause);
}

#[rstest]
#[case("", "list:1: the file is empty")]
#[case(
    "Kunden\nAnschrift;Rechner\n",
    "`columns = { address = \"…\", name = \"…\" }`; line 2 has \"Anschrift\", \"Rechner\""
)]
#[case("192.0.2.1,a.example\n", "list:1: none of the first 50 rows is a header")]
#[case("address,name,Name\n", "list:1: the columns \"name\" and \"Name\" mean the same")]
#[case("IP,Name,Rechner\n192.0.2.1,Acme KG,a.example", "no row gives a record; if the wrong columns")]
#[case("PK\x03\x04", "save it as CSV")]
#[case(&format!("{HEADER}{}", "x,,a.b\n".repeat(500)), "list:102: too many errors; 400 more are not shown")]
#[case(&(0..256).fold(HEADER.to_owned(), |list, n| format!("{list}x,,a.b\n,2001:db8:{n}::/64,{{host}}.example.net\n")), "too many errors; 411 more")]
#[case(&(0..2286).fold(HEADER.to_owned(), |list, n| format!("{list}2001:db8::{n},,a.example.net\n")), "list:2287: the rows from list:2 on give a.example.net. more AAAA records")]
#[case(&format!("{HEADER}{}", "x\",a,\"\n".repeat(10_000)), "too many quotes are not closed")]
#[case(&format!("{HEADER}{}", ",192.0.2.0/25,,a.example\n".repeat(160_000)), "list:156252: the lists can have at most 5000000 rows, and give at most 20000000 names")]
fn a_bad_list_is_an_error(#[case] list: &str, #[case] error: &str) {
    assert_contains(&folder(list, "").errors(), error);
}

#[rstest]
#[case(
    "address,name\n192.0.2.1,a.example\n3fff::1,a.example\n203.0.113.1,b.example\n",
    "list:3: warning: 2 rows, from this one on, are outside"
)]
#[case(
    "prefix,name,ns\n3fff::/48,a.example\n3fff:1::/48,,a.example\n203.0.113.0/29,,a.example",
    "list:2: warning: 3 rows"
)]
#[case(
    "Name,Hostname,IP Address\nAcme Inc,a.example,192.0.2.1\n",
    "list:1: warning: the column \"Hostname\" is read, and \"Name\" is not"
)]
#[case("address,name\n192.0.2.1,router\n", "list:2: warning: the name router. has no domain")]
#[case("address,name\n", "list:1: warning: the list has no rows")]
#[case(
    "address,name,PTR\n192.0.2.1,,a.example\n",
    "list:1: warning: no row gives a record; if the wrong columns are read, name the columns with `columns"
)]
#[case(
    "address,name\n192.0.2.1,a.example\n192.0.2.2,*.example.net",
    "list:3: warning: \"*.example.net\" is a wildcard"
)]
#[case(
    "address,name\n192.0.2.1,a.example\n192.0.2.1,b.example",
    "list:3: warning: 192.0.2.1 gets two names: b.example. here, and a.example. at list:2"
)]
#[case(
    "address,name\n10.9.0.25,mx.example.net",
    "list:2: warning: the private address 10.9.0.25 is published"
)]
#[case(
    "prefix,name\nfd00::/64,{hex}.lan.example.net",
    "list:2: warning: the private address fd00::/64 is published"
)]
#[case(
    "address,name\n10.0.0.1,Office printer\n10.0.0.2,printer\n10.0.0.3,*.example",
    "list:2: warning: 3 rows, from this one on, are outside"
)]
#[case(
    "address,fqdn\n192.0.2.1,1.2.0.192.in-addr.arpa",
    "list:2: warning: the PTR record points at 1.2.0.192.in-addr.arpa., which is a reverse name; if the host's name is in another column, say so with `columns"
)]
#[case(
    "address,name,notes\n192.0.2.1,a.example,\"19 inch\n192.0.2.2,b.example,disk 3\"",
    "list:2: warning: a quoted cell runs from here to list:3"
)]
#[case(
    "notes,address,name\n\"Acme,192.0.2.1,a.example\nBeta\",192.0.2.2,b.example",
    "list:2: warning: a quoted cell runs from here to list:3"
)]
#[case(
    "IP Address,IPv6 Address,name\n192.0.2.1,2001:db8::1,a.example",
    "list:1: warning: the column \"IPv6 Address\" is not read"
)]
#[case(
    "prefix,range,name\n192.0.2.0/24,192.0.2.5-192.0.2.9,a.example",
    "list:2: warning: the name is for all of 192.0.2.0/24"
)]
#[case("prefix,ns,classless\n2001:db8::/48,a.example,0-7", "list:2: warning: `classless` is read only where")]
#[case("name,prefix\nAcme,192.0.2.24/29\n", "list:2: warning: the name acme. has no domain")]
#[case("prefix,nameserver\n2001:db8:5::/48,ns1 ns2\n", "list:2: warning: the name ns1. has no domain")]
#[case("prefix,name,NS 1,NS 2\n192.0.2.0/24,a.example", "list:1: warning: the column \"NS 1\" is not read")]
#[case(
    "address,name\n2001:db8:5::/48,a.example\n",
    "list:2: warning: 2001:db8:5::/48 is read as the one address"
)]
#[case("prefix,ns\n192.0.2.0/24,a.example\n", "list:2: warning: 192.0.2.0/24 is not delegated")]
#[case("prefix,ns\n198.51.100.72/29,a.example\n", "list:2: warning: 198.51.100.72/29 is not delegated")]
fn a_doubtful_list_loads_with_one_warning(#[case] list: &str, #[case] warning: &str) {
    let (site, problems) = folder(list, "").load(at(0));
    assert!(site.is_some() && problems.starts_with(warning) && problems.lines().count() == 1, "{problems}");
}

fn cell() -> impl Strategy<Value = String> {
    let words = [
        "a",
        ".example.net",
        ".",
        " ",
        "\n",
        "\r",
        ";",
        "(",
        ")",
        "\"",
        "\\",
        "@",
        "*",
        "$TTL 1",
        " TXT x",
        "{4}",
        DS,
    ];
    prop::collection::vec(prop::sample::select(words.to_vec()), 0..4).prop_map(|words| words.concat())
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn no_cell_becomes_a_record_of_its_own(text in cell(), column in 0..4usize) {
        let (name, ds) = (format!("a{text}"), format!("{DS}{text}"));
        let row = match column {
            0 => [&text, "192.0.2.1", "", &name, "", ""],
            1 => [&text, "", "192.0.2.1/32", &name, "", ""],
            2 => [&text, "", "2001:db8::/48", "", &name, ""],
            _ => [&text, "", "2001:db8::/48", "", "a", &ds],
        };
        let (site, problems) = folder(saved(&[rows()[0], row], b',', csv::QuoteStyle::Necessary), "").load(at(0));
        prop_assert!(problems.lines().all(|line| line.starts_with("list:2: ") || line.contains("no row gives")), "{}", problems);
        let is_plain = |line: &str| line.chars().all(|c| c.is_ascii_alphanumeric() || " .-,".contains(c));
        if let Some(site) = site {
            let stores: Vec<_> = site.zones().filter_map(|zone| zone.listed.clone()).collect();
            let types = stores.iter().flat_map(|store| store.names()).flat_map(|(_, rrsets)| rrsets).map(|rrset| rrset.rtype);
            let allowed = [&[Rtype::PTR, Rtype::A][..], &[], &[Rtype::NS], &[Rtype::NS, Rtype::DS]][column];
            let types: Vec<_> = types.collect();
 prop_assert!(allowed.starts_with(&types), "{:?}", types);
            let answer = records(&mut Node::new(site), ["192.0.2.1", "2001:db8::1"][column / 2], Rtype::PTR);
            prop_assert!(is_plain(&answer) && !answer.is_empty(), "{}", answer);
        }
    }
}
