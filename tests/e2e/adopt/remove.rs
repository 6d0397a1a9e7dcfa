//! `remove`, and `add` with no pool.

use rstest::rstest;

use crate::support::{Folder, assert_contains};

fn site() -> Folder {
    let folder = Folder::new();
    folder.ok(
        "nibbled init . --prefix 2001:db8::/32 198.18.0.0/22 --domain user.example.net --ns ns.example.net",
    );
    folder
}

/// Every file but those that were moved aside, with its checksum.
fn files(folder: &Folder) -> String {
    folder.ok("find . -type f -not -path '*/removed/*' | sort | xargs cksum")
}

#[rstest]
#[case::zones_and_a_pool("198.51.100.0/23", "--name '{hex}.user.example.net'", 2)]
#[case::with_a_zone_for_its_names("198.51.100.0/24", "--name 'h{4}.new.example.org'", 2)]
#[case::rfc_2317("198.51.100.64/26", "--name 'h{4}.user.example.net'", 1)]
#[case::no_pool("3fff::/31", "", 2)]
#[case::a_pool_inside_another("198.18.1.0/25", "--name 'h{4}.user.example.net'", 0)]
#[case::ranges(
    "198.51.100.0/24",
    "--range 198.51.100.5-198.51.100.9 198.51.100.20-198.51.100.29 --name 'h{4}.user.example.net'",
    1
)]
fn remove_undoes_add_and_deletes_nothing(
    #[case] prefix: &str,
    #[case] options: &str,
    #[case] zones: usize,
    #[values(false, true)] is_crlf: bool,
) {
    let folder = site();
    if is_crlf {
        folder.write("nibbled.toml", &folder.read("nibbled.toml").replace('\n', "\r\n"));
    }
    let before = files(&folder);
    let for_parents = folder.ok(&format!("nibbled add --prefix {prefix} {options}"));
    let added = files(&folder);
    let planned = folder.ok(&format!("nibbled remove --prefix {prefix} --dry-run"));
    assert_eq!(files(&folder), added);

    let to_withdraw = folder.ok(&format!("nibbled remove --prefix {prefix}"));
    assert_eq!((files(&folder), &to_withdraw), (before, &planned));
    let delegation = |text: &str| {
        let lines = text.lines().filter(|line| line.contains(" IN NS ") || line.contains(" IN DS "));
        lines.map(str::to_owned).collect::<std::collections::BTreeSet<_>>()
    };
    assert_eq!(
        (delegation(&to_withdraw), delegation(&to_withdraw).len()),
        (delegation(&for_parents), 2 * zones)
    );
    let everything = folder.ok("find . -type f | xargs cksum");
    assert!(
        added.lines().all(|line| everything.contains(line.rsplit_once(' ').unwrap().0)),
        "{added}{everything}"
    );
    assert_eq!(folder.ok("find removed -name '*.private'"), "");
    assert_eq!(folder.run("nibbled check").stderr, "");
}

#[test]
fn one_zone_can_leave_a_table_and_a_pool_that_stand_for_four() {
    let folder = site();
    let said = folder.run("nibbled remove --prefix 198.18.1.0/24").stderr;
    assert_contains(&said, "Excluded 198.18.1.0/24 from the pool 198.18.0.0/22");
    assert_contains(&said, "Withdraw these records at each parent first");
    folder.ok("nibbled remove --prefix 198.18.3.0/24");
    let check = folder.run("nibbled check");
    assert_eq!((&check.stdout[..11], &check.stderr[..]), ("ok: 4 zones", ""));
    assert_contains(&folder.read("nibbled.toml"), "exclude = [\"198.18.3.0/24\", \"198.18.1.0/24\"]\n");
    assert_contains(&folder.ok("nibbled lookup 198.18.2.7"), "PTR c6120207.user.example.net.");
    assert_contains(&folder.ok("nibbled lookup c6120107.user.example.net"), "NXDOMAIN");
}

#[test]
fn a_file_that_another_zone_reads_stays() {
    let folder = Folder::isp("");
    folder.append("[[zone]]\nname = '192.0.2.0/24'\nfile = 'bare.zone'\n");
    folder.ok("nibbled keys generate && nibbled remove --prefix 192.0.2.0/24 && nibbled check");
    assert_eq!(folder.ok("ls removed/* && ls keys/removed/* | wc -l"), "nibbled.toml\n2\n");
}

#[rstest]
#[case("remove --prefix 203.0.113.0/24", "no zone or pool lies inside 203.0.113.0/24")]
#[case("remove --prefix 198.18.0.0/24 2001:db8:1::/48", "no zone or pool lies inside 2001:db8:1::/48")]
#[case("remove --prefix 198.18.0.0/22 2001:db8::/32", "the site would be left with no zone")]
#[case("add --prefix 198.18.0.0/24", "have their zones already; give --name")]
#[case("add --prefix 192.0.2.0/24 --range 192.0.2.1-192.0.2.9", "it needs --name")]
fn a_refusal_changes_nothing(#[case] command: &str, #[case] cause: &str) {
    let folder = site();
    let before = folder.ok("find . -type f | sort | xargs cksum");
    assert_contains(&folder.fails(&format!("nibbled {command}")), cause);
    assert_eq!(folder.ok("find . -type f | sort | xargs cksum"), before);
}

#[rstest]
#[case::past_the_last_zone("prefix = '198.18.0.0/21'", Some("198.18.4.0/22"))]
#[case::before_the_first("range = '198.17.255.250-198.18.3.255'", Some("198.17.255.250-198.17.255.255"))]
#[case::excluded("prefix = '198.18.0.0/21'\nexclude = ['198.18.4.0/22']", None)]
#[case::forward_only("prefix = '198.18.0.0/21'\ndirection = 'forward'", None)]
#[case::across_zones("prefix = '198.18.0.0/22'", None)]
fn check_warns_of_a_pool_that_reaches_outside_the_reverse_zones(
    #[case] pool: &str,
    #[case] outside: Option<&str>,
) {
    let folder = site();
    folder.edit("prefix = \"198.18.0.0/22\"", pool);
    let check = folder.run("nibbled check");
    let warned = check
        .stderr
        .split_once("outside every served reverse zone, such as ")
        .map(|(_, rest)| rest.split(',').next().unwrap());
    assert_eq!((check.status, warned), (Some(0), outside), "{}", check.stderr);
}
