//! `keys export`, and the commands that lead up to it.

use domain::base::iana::Rtype;
use rstest::rstest;

use crate::support::client::{answers, ask};
use crate::support::{Folder, assert_contains, eventually};

/// A site made by `init --split`, with eight reverse zones and a forward one.
fn split_site() -> Folder {
    let folder = Folder::new();
    folder.ok("nibbled init . --split --prefix 2001:db8::/29 --domain user.example.net --ns ns.example --listen 127.0.0.1:0");
    folder
}

#[test]
#[ignore = "needs delv"]
fn a_node_serves_from_an_export_with_the_same_configuration() {
    let (key_host, node) = (split_site(), Folder::new());
    key_host.ok("nibbled add --prefix 192.0.2.0/24 --name '{hex}.user.example.net'");
    let exported = key_host.ok(&format!("nibbled keys export {} --for 90d", node.path("keys").display()));
    assert_contains(&exported, "Exported 10 zones to ");
    key_host.ok(&format!(
        "cp -r nibbled.toml zones {0}; nibbled keys ds --format delv > {0}/anchors",
        node.path("").display()
    ));
    assert_eq!(
        (node.run("nibbled check").stderr, node.ok("ls keys/*.private | wc -l")),
        (String::new(), "10\n".into())
    );
    assert_eq!(node.ok("nibbled keys ds"), key_host.ok("nibbled keys ds"));
    assert_eq!(node.ok("nibbled keys list"), key_host.ok("nibbled keys list"));
    let server = node.serve();
    for question in ["c0000207.user.example.net A", "user.example.net CDS", "user.example.net CDNSKEY"] {
        let validated =
            node.ok(&format!("delv {} -a anchors +root=user.example.net {question}", server.at()));
        assert_contains(&validated, "; fully validated");
    }
    for command in ["roll --all", "ds-seen --all", "generate", "maintain", "export other"] {
        assert_contains(&node.fails(&format!("nibbled keys {command}")), "run the command on the key host");
    }
    key_host.ok(&format!("cp keys/Kuser*.private {}", node.path("keys").display()));
    assert_contains(&node.run("nibbled check").stderr, "warning: this KSK's secret is not used");
    assert_contains(
        &key_host.fails(&format!("nibbled keys export {}", node.path("keys").display())),
        "no export may hold",
    );
}

#[rstest]
#[case("keys", "this folder contains the key folder")]
#[case(".", "this folder contains the key folder")]
#[case("$(ln -s keys link; echo link)", "this folder contains the key folder")]
#[case("$(cp -r keys copy; echo copy)", "is not an export, but holds keys")]
#[case("nibbled.toml", "nibbled.toml: cannot")]
#[case("", "name the folder to write to")]
fn a_folder_that_would_give_the_ksk_away_is_refused(#[case] folder: &str, #[case] error: &str) {
    let site = split_site();
    assert_contains(&site.fails(&format!("nibbled keys export {folder}")), error);
    assert_eq!(site.ok("find . -name EXPORTED -o -name '*.export'"), "");
}

#[test]
fn a_combined_key_is_refused_with_a_way_out_that_works() {
    let folder = Folder::isp("key_delay = 0");
    ["bare.zone", "forward.zone"]
        .iter()
        .for_each(|file| folder.write(file, &folder.read(file).replace("TTL 3600", "TTL 1")));
    let (ds, error) = (folder.ok("nibbled keys ds"), folder.fails("nibbled keys export out"));
    assert!(!folder.path("out").exists());
    assert_contains(
        &folder.ok(error.split('`').nth(1).unwrap()),
        "the new ZSK starts signing, in every zone",
    );
    assert_contains(&folder.ok("nibbled keys roll --split --all"), "This was scheduled already");
    eventually("the ZSKs", || (folder.run("nibbled keys export out").status == Some(0)).then_some(()));
    assert_eq!((folder.ok("nibbled keys ds"), folder.run("nibbled check").stderr), (ds, String::new()));
}

#[test]
fn the_end_of_an_export_shows_in_the_metric_the_log_and_check() {
    let folder = Folder::isp("metrics = '127.0.0.1:0'");
    folder.ok("rm -r keys; nibbled keys generate --split && nibbled keys export out --for 3s && rm -r keys && mv out keys");
    let mut server = folder.serve();
    assert_contains(&server.log(), "warning: the key export ends at");
    server.wait_for("the key export ended at");
    assert_eq!(server.metric("nibbled_key_export_expiry_seconds{zone=\"example.net.\"}"), 0);
    assert_eq!(answers(&ask(server.address, "example.net", Rtype::DNSKEY), Rtype::RRSIG).len(), 1);
    assert_contains(&folder.fails("nibbled check"), "run `nibbled keys export DIR --for 90d`");
}

#[test]
fn an_export_that_is_killed_at_any_moment_leaves_one_that_serves() {
    let folder = split_site();
    folder.write("node.toml", &folder.read("nibbled.toml").replace("\"keys", "\"out"));
    folder.ok("nibbled keys export out");
    let mut killed = 0;
    for (round, millis) in (0..20).map(|round| (round, 5 + round * round / 2)) {
        if round % 5 == 0 {
            folder.ok(&format!("nibbled keys roll 2001:db{:x}::/32 --zsk", 8 + round / 5));
        }
        killed += usize::from(
            folder.run(&format!("timeout -s KILL 0.{millis:03} nibbled keys export out")).status != Some(0),
        );
        folder.ok("nibbled check -c node.toml");
    }
    folder.ok("nibbled keys export out");
    assert!(killed > 0);
    assert_eq!(folder.ok("find out -name '*.tmp'"), "");
}

#[test]
fn many_zones_get_one_timeline_and_one_list_for_each_parent() {
    let folder = split_site();
    assert_contains(&folder.fails("nibbled keys ds-seen --all"), "no rollover is waiting");
    let printed = folder.ok("nibbled keys roll --all");
    let count = |words: &str| printed.matches(words).count();
    assert_eq!(
        [count("Timeline of 9 zones"), count(", in every zone\n"), count(" IN DS ")],
        [1, 4, 9],
        "{printed}"
    );
    for list in [
        "at the registry of your prefixes with these:",
        "at the parent, in or above example.net, with this one:",
    ] {
        assert_contains(&printed, list);
    }
    assert_contains(&printed, "nibbled keys ds-seen --all");
    assert_contains(&folder.ok("nibbled keys roll 2001:db8::/29 --zsk --dry-run"), "Timeline of 8 zones");
    assert_eq!(folder.run("nibbled keys roll").status, Some(2));
}

#[test]
fn splitting_all_zones_passes_over_those_that_are_split() {
    let folder = Folder::isp("");
    folder.ok("rm keys/Kexample*; nibbled keys generate --split");
    assert_contains(&folder.ok("nibbled keys roll --all --split"), "Timeline of 8.b.d.0.1.0.0.2.ip6.arpa. (");
    assert_contains(
        &split_site().ok("nibbled keys roll --all --split"),
        "every zone has a ZSK; nothing was written",
    );
}

#[test]
fn a_key_is_listed_as_waiting_for_the_parent_only_once_the_cds_has_changed() {
    let folder = Folder::isp("");
    folder.ok("nibbled keys roll example.net");
    let waiting = || folder.ok("nibbled keys list --json").matches("\"waits_for_ds_seen\": true").count();
    assert_eq!(waiting(), 0);
    folder.ok("sed -i -E 's/^(SyncPublish|SyncDelete): .*/\\1: 20200101000000/' keys/Kexample*.private");
    assert_eq!(waiting(), 1);
    assert_contains(&folder.ok("nibbled keys list"), "a new DS at the parent");
}
