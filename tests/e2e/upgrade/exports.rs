//! An export, a journal and a customer list as the first release with those formats stored them.

use data_encoding::BASE64;
use domain::base::iana::{Rcode, Rtype};
use rstest::rstest;

use crate::support::client::{answers, ask, pointer};
use crate::support::{Folder, SOURCE, assert_contains, faketime, free_address};

const OLD_ZSK: &str = "40118";
const NEW_ZSK: &str = "8432";

fn stored_site() -> Folder {
    let folder = Folder::new();
    folder.ok(&format!("cp -r {SOURCE}/tests/version-1-exports/site/* ."));
    let config = folder.read("nibbled.toml").replace("127.0.0.1:5399", &free_address().to_string());
    folder.write("node.toml", &config.replace("keys = \"keys\"", "keys = \"export\""));
    folder.write("nibbled.toml", &config);
    for template in folder.ok("ls */*.private.in").lines() {
        let fill =
            |text: String, seed: u8| text.replace(&format!("@SEED-{seed}@"), &BASE64.encode(&[seed; 32]));
        folder.write(template.strip_suffix(".in").unwrap(), &(1..=3).fold(folder.read(template), fill));
    }
    folder.ok("rm */*.private.in; chmod 600 */*.private");
    folder
}

/// The start of a shell line that runs on this day of June 2026.
fn on(day: u8) -> String {
    faketime(&format!("TZ=UTC FAKETIME='@2026-06-{day:02} 12:00:00'"))
}

#[rstest]
#[case(1, 2, OLD_ZSK)]
#[case(2, 3, OLD_ZSK)]
#[case(3, 3, NEW_ZSK)]
#[case(9, 2, NEW_ZSK)]
#[ignore = "needs libfaketime"]
fn an_export_a_journal_and_a_list_are_served_as_they_were(
    #[case] day: u8,
    #[case] keys: usize,
    #[case] signer: &str,
) {
    let (folder, program) = (stored_site(), std::env::var("OLD_NIBBLED").unwrap_or("nibbled".into()));
    let checked = folder.run(&format!("{} {program} check -c node.toml", on(day)));
    assert_eq!((checked.status, &checked.stderr[..]), (Some(0), ""));
    let server = folder.start(&format!("{} {program} serve -c node.toml", on(day)));
    let data = |name: &str, rtype| answers(&ask(server.address, name, rtype), rtype);
    let signatures = |rtype| answers(&ask(server.address, "example.net", rtype), Rtype::RRSIG);
    assert_eq!(data("example.net", Rtype::DNSKEY).len(), keys);
    assert_contains(&signatures(Rtype::DNSKEY).concat(), " 60795 example.net");
    assert_eq!(
        signatures(Rtype::SOA).iter().map(|rrsig| rrsig.split(' ').nth(6).unwrap()).collect::<Vec<_>>(),
        [signer]
    );

    assert_contains(&data("2.0.192.in-addr.arpa", Rtype::SOA)[0], "admin.example. 3 ");
    let names = [
        ("1", "new.example.org."),
        ("3", "added.example.org."),
        ("25", "mail.example.net."),
        ("70", "dsl-70.example.net."),
    ];
    for (octet, name) in names {
        assert_eq!(data(&pointer(&format!("192.0.2.{octet}")), Rtype::PTR).concat().to_lowercase(), name);
    }
    for gone in ["192.0.2.2", "192.0.2.26"] {
        assert_eq!(ask(server.address, &pointer(gone), Rtype::PTR).header().rcode(), Rcode::NXDOMAIN);
    }
    assert_eq!(
        [data("mail.example.net", Rtype::A), data("dsl-70.example.net", Rtype::A)],
        [["192.0.2.25"], ["192.0.2.70"]]
    );
    assert_eq!(data(&pointer("192.0.2.130"), Rtype::CNAME), ["130.128-135.2.0.192.in-addr.arpa."]);
}

#[test]
#[ignore = "needs libfaketime"]
fn the_timer_takes_over_the_stored_rollover_and_renews_the_stored_export() {
    let folder = stored_site();
    let printed = folder.ok(&format!("{} nibbled keys maintain --resolver {}", on(2), free_address()));
    assert_contains(&printed, "the old key stays in service for longer");
    assert_contains(&printed, "Exported 1 zone to export, to last until 2026-07-02");
    // No node has answered, so both ZSKs sign after the day on which the old one was to go.
    let listed = folder.ok(&format!("{} nibbled keys list -c node.toml", on(9)));
    let states = listed
        .lines()
        .filter(|line| line.contains("ZSK"))
        .map(|line| line.split_whitespace().nth(4).unwrap());
    assert_eq!(states.collect::<Vec<_>>(), ["active", "active"]);
}
