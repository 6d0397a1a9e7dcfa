//! `push`, `status` and `diff`, with local folders for nodes.

use domain::base::iana::Rtype;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::rig::Fleet;
use crate::support::client::{answers, ask, pointer};
use crate::support::{Folder, HEAD, assert_contains, eventually, faketime, free_address};

fn status(fleet: &Fleet) -> Value {
    serde_json::from_str(&fleet.key_host.run("nibbled status --json").stdout).unwrap()
}

#[test]
fn init_writes_a_fleet_that_needs_no_edit() {
    let (folder, [one, two]) = (Folder::new(), [free_address(), free_address()]);
    let done = folder.run(&format!(
        "nibbled init . --prefix 192.0.2.0/24 --domain user.example.net --ns ns.example --node ns1={one} ns2={two} far=2001:db8::53"
    ));
    assert_contains(&done.stderr, "run no server from it");
    let config = folder.read("nibbled.toml");
    for line in [
        "zsk_lifetime = \"90d\"",
        "\nmetrics = ",
        "\n[[customers]]",
        "push_to = \"nibbled-push@[2001:db8::53]:\"",
    ] {
        assert_contains(&config, line);
    }
    let (start, end) = (config.find("[[node]]\nname = \"far\"").unwrap(), config.find("# Limits").unwrap());
    folder.write(
        "nibbled.toml",
        &[&config[..start], &config[end..]].concat().replace(":9153", ":0").replace(":9154", ":0"),
    );
    assert_contains(&folder.run("nibbled push").stdout, "start the server there");
    let nodes =
        ["ns1", "ns2"].map(|name| folder.start(&format!("nibbled serve -c nodes/{name}/nibbled.toml")));
    folder
        .ok("echo 'Acme,192.0.2.7,,mail.acme.example,,' >> customers.csv && nibbled push && nibbled status");
    for node in &nodes {
        assert_eq!(
            answers(&ask(node.address, &pointer("192.0.2.7"), Rtype::PTR), Rtype::PTR),
            ["mail.acme.example."]
        );
    }
    assert_eq!(
        folder.ok("tar -tf nodes/ns1/site.tar | grep -c private; stat -c %a nodes/ns1/site.tar"),
        "2\n600\n"
    );
    assert_contains(
        &folder.ok("cd nodes/ns1 && nibbled check && nibbled keys ds && nibbled lookup 192.0.2.7"),
        "site.tar/customers.csv:2",
    );
    assert_contains(
        &folder.fails("cd nodes/ns1 && nibbled keys roll --all"),
        "this is a node's copy of the site",
    );
}

#[test]
fn init_split_does_not_advise_to_serve_from_the_folder_with_the_ksks() {
    let done =
        Folder::new().run("nibbled init s --prefix 192.0.2.0/24 --domain u.example --ns ns.example --split");
    assert!(
        done.stderr.contains("keep it off the nodes") && !done.stderr.contains("nibbled serve"),
        "{}",
        done.stderr
    );
}

#[test]
fn a_site_with_any_error_but_a_bad_row_is_not_sent() {
    let fleet = Fleet::new();
    for (file, text) in [("forward.zone", "@ A oops\n"), ("list.csv", ""), ("nibbled.toml", "[oops")] {
        fleet.edit(1, 50);
        let good = fleet.key_host.read(file);
        fleet.key_host.write(file, text);
        let said = fleet.says("nibbled push --force", 1);
        assert!(said.starts_with(file) && said.ends_with("nothing was pushed\n"), "{said}");
        assert_contains(
            &fleet.says("nibbled status", 1),
            "ns2: fault: version 0.2.0; site as last pushed, but",
        );
        fleet.key_host.write(file, &good);
    }
    assert_eq!(fleet.versions(), [0, 0]);
    fleet.key_host.ok("echo 10.0.0.999,bad.example >> list.csv");
    assert_contains(&fleet.says("nibbled push", 0), "ns2: serves the new site; 1 row left out");
    assert_eq!((fleet.versions(), &status(&fleet)["nodes"][1]["rows_left_out"]), ([1, 1], &json!(1)));
}

#[test]
fn a_list_that_has_lost_its_rows_needs_force() {
    let fleet = Fleet::new();
    fleet.edit(1, 40);
    for command in ["nibbled push", "nibbled push --dry-run"] {
        assert_contains(&fleet.says(command, 1), "list.csv: the list serves 40 of the 50 rows");
    }
    assert_eq!(fleet.versions(), [0, 0]);
    fleet.says("nibbled push --force", 0);
    assert_eq!(fleet.versions(), [1, 1]);
}

#[test]
fn a_dry_run_and_diff_show_the_change_and_write_nothing() {
    let fleet = Fleet::new();
    fleet.key_host.ok("mkdir old && cp nibbled.toml *.zone list.csv old && sed -i s/c7.v0/renamed/ list.csv");
    let files = || fleet.key_host.ok("find . -type f | sort | xargs cksum");
    let (before, lines) = (
        files(),
        "10.0.0.7 PTR: c7.v0.example. -> renamed.example.\nThe answers differ for 1 address, 0 prefixes, 0 names and 0 zones.\n",
    );
    assert_eq!(fleet.key_host.ok("nibbled push --dry-run"), lines);
    for old in ["old/nibbled.toml", "old", fleet.folders[0].path("site.tar").to_str().unwrap()] {
        assert_eq!(fleet.says(&format!("nibbled diff {old}"), 1), lines);
    }
    let report: Value = serde_json::from_str(&fleet.says("nibbled diff old --json", 1)).unwrap();
    assert_eq!(
        (&report["counts"]["addresses"], &report["differences"][0]["subject"]),
        (&json!(1), &json!("10.0.0.7"))
    );
    assert_eq!(fleet.says("nibbled diff nibbled.toml", 0), "No answer differs.\n");
    assert_eq!((files(), fleet.versions()), (before, [0, 0]));
    assert_contains(&fleet.says("nibbled diff missing.toml", 1), "missing.toml: cannot read");
    assert_contains(
        &Fleet::unpushed().says("nibbled push --dry-run", 0),
        "10.0.0.0/8 pool: none -> ip-{dashed}",
    );
}

#[test]
fn a_dry_run_names_the_files_that_have_changed_though_no_answer_has() {
    let fleet = Fleet::unpushed();
    fleet.key_host.ok("nibbled push --wait 0");
    assert!(!fleet.says("nibbled push --dry-run", 0).contains("has changed"));
    fleet.configure("workers = 1", "workers = 2");
    let said = fleet.says("nibbled push --dry-run", 0);
    assert_contains(
        &said,
        "No answer differs.\nnibbled.toml has changed since the last push.\nThis was a dry run",
    );
}

#[test]
fn a_push_stops_at_a_node_that_refuses_it() {
    let mut fleet = Fleet::new();
    fleet.edit(1, 50);
    fleet.configure("[server]", "[server]\nuser = 'no-such-user'");
    let said = fleet.says("nibbled push", 1);
    assert_contains(
        &said,
        "ns1: refuses site.tar, and still serves its previous site: it does not load; site.tar/nibbled.toml:2: user:",
    );
    assert!(!said.contains("ns2") && said.contains("is withdrawn"), "{said}");
    assert_eq!(
        (
            fleet.node(0).metric("nibbled_site_refused"),
            fleet.node(0).metric("nibbled_last_reload_successful")
        ),
        (1, 0)
    );
    fleet.start(0);
    assert_eq!(
        (fleet.versions(), &status(&fleet)["nodes"][0]["refused"]),
        ([0, 0], &json!("it does not load"))
    );
    fleet.configure("user = 'no-such-user'", "");
    fleet.says("nibbled push && nibbled status", 0);
    assert_eq!((fleet.versions(), fleet.node(0).metric("nibbled_site_refused")), ([1, 1], 0));
}

#[test]
fn a_dead_node_is_passed_over_and_a_stale_one_is_named() {
    let mut fleet = Fleet::new();
    fleet.folders[0].ok("cp site.tar old");
    fleet.nodes[0] = None;
    fleet.edit(1, 50);
    assert_contains(&fleet.says("nibbled push", 1), "the new site has reached 1 of 2 nodes");
    assert_contains(&fleet.says("nibbled status", 1), "ns1: unreachable: ");
    fleet.start(0);
    let checksums = |fleet: &mut Fleet| [0, 1].map(|index| fleet.node(index).metric("nibbled_site_checksum"));
    assert_eq!(
        (fleet.versions(), checksums(&mut fleet)),
        ([1, 1], [status(&fleet)["site_checksum"].as_u64().unwrap(); 2])
    );

    fleet.folders[0].ok("cp old site.tar");
    eventually("the old site", || (fleet.version(0) == 0).then_some(()));
    let said = fleet.says("nibbled status", 1);
    assert_contains(&said, "ns1: fault: version 0.2.0; site stale, from the push of 20");
    assert_contains(&said, "ns2: ok: version 0.2.0; site current; keys current\n");
    assert!(matches!(checksums(&mut fleet), [one, two] if one != two));
    assert_contains(&fleet.says("nibbled push ns3", 1), "the nodes are ns1, ns2");
    assert_eq!(fleet.says("nibbled push NS1", 0), "ns1: serves the new site\n");
    fleet.says("nibbled status", 0);
}

#[test]
fn a_node_that_reads_another_folder_or_shares_an_address_is_not_taken_for_current() {
    let fleet = Fleet::new();
    let [one, two] = fleet.addresses;
    fleet.configure(&format!("address = '{one}'"), "address = 'swap'");
    fleet.configure(&format!("address = '{two}'"), &format!("address = '{one}'"));
    fleet.configure("address = 'swap'", &format!("address = '{two}'"));
    assert_contains(
        &fleet.says("nibbled push --wait 1s", 1),
        "answers as ns2; give each node its own address",
    );
    assert_contains(&fleet.says("nibbled status", 1), "it answers as ns1");
    fleet.configure(fleet.folders[1].path("").to_str().unwrap(), ".");
    assert_contains(&fleet.says("nibbled push", 1), "this is the site's own folder");
}

#[test]
fn a_flawed_file_is_refused_with_its_cause_and_changes_nothing() {
    let mut fleet = Fleet::new();
    fleet.folders[0].ok("cp site.tar good && mkdir x && tar -xf good -C x && ln -s /etc/passwd x/link");
    let flaws = [
        ("head -c 3000 good > new", "it is cut short"),
        ("truncate -s 3G new", "it is too large"),
        ("tar -cf new -C x .", "\"./link\" is a link"),
        ("tar -Pcf new --transform 's|^|../|' bare.zone", "the path \"../bare.zone\" leads outside"),
        ("gzip < good > new", "it is damaged"),
        ("mkfifo new", "it cannot be read: not a regular file"),
    ];
    for (make, cause) in flaws {
        fleet.folders[0].ok(&format!("{make} && mv new site.tar"));
        fleet.node(0).wait_for(&format!("site.tar: refused: {cause}"));
        fleet.start(0);
        assert_contains(&fleet.node(0).log(), cause);
        assert_eq!(fleet.version(0), 0);
    }
    assert_eq!(
        fleet.folders[0].ok("ls . state | xargs"),
        ".: bare.zone good site.tar state x state: last-good.tar\n"
    );
    fleet.folders[0].ok("rm x/link && tar -cf new -C x . && mv new site.tar");
    eventually("the file that was packed again", || (status(&fleet)["ok"] == true).then_some(()));
}

#[test]
fn a_running_server_is_moved_over_and_told_of_its_ksks() {
    let mut fleet = Fleet::unpushed();
    for (index, address) in fleet.addresses.into_iter().enumerate() {
        fleet.folders[index].ok(&format!("cp -r {}/. .", fleet.key_host.path("").display()));
        fleet.nodes[index] = Some(fleet.folders[index].start(&format!("nibbled serve --listen {address}")));
    }
    fleet.says("nibbled status", 0);
    fleet.edit(1, 50);
    assert_contains(&fleet.says("nibbled status", 1), "site stale, and not from a push");
    assert_contains(
        &fleet.says("nibbled push", 0),
        "ns1: serves the new site; 2 private KSK files still in its key folder",
    );
    fleet.node(0).wait_for("this is the secret of a KSK");
    assert_eq!(fleet.node(0).metric("nibbled_ksk_secrets{zone=\"example.net.\"}"), 1);
    fleet.folders[0].ok("rm -r keys");
    eventually("the removal", || (status(&fleet)["nodes"][0]["ksk_secrets"] == 0).then_some(()));

    // Only a signal takes a node back to its old configuration.
    fleet.folders[1].ok("rm site.tar");
    fleet.node(1).wait_for("site.tar: refused: it cannot be read");
    assert_eq!(fleet.versions(), [1, 1]);
    fleet.node(1).signal(Signal::SIGHUP);
    eventually("the old configuration", || (fleet.version(1) == 0).then_some(()));
}

#[test]
fn the_site_is_the_same_however_its_folder_is_spelled() {
    let (fleet, other) = (Fleet::new(), Folder::new());
    other.ok(&format!("ln -s {} link", fleet.key_host.path("").display()));
    let includes = [fleet.key_host.path("a.inc"), other.path("link/b.inc")]
        .map(|path| format!("$INCLUDE {}\n", path.display()));
    fleet.key_host.write("forward.zone", &format!("{HEAD}{}", includes.concat()));
    fleet.key_host.ok("echo a TXT a > a.inc && echo b TXT b > b.inc");
    other.ok("nibbled push -c $PWD/link/nibbled.toml && nibbled status -c link/nibbled.toml && cd link && nibbled status");
}

#[test]
fn verify_on_a_node_names_a_zone_whose_keys_are_not_in_the_archive() {
    let fleet = Fleet::unpushed();
    fleet.key_host.ok("nibbled push --wait 0 && rm keys/Kexample.net.* state/export/Kexample.net.*");
    fleet.key_host.fails(&format!("nibbled keys maintain --resolver {}", free_address()));
    let said = fleet.folders[0].fails(&format!("nibbled verify --resolver {}", free_address()));
    assert_contains(&said, "example.net. has no key in site.tar/keys; this is an export");
}

#[test]
fn a_backup_that_is_named_site_tar_stops_no_plain_site() {
    let folder = Folder::isp("");
    folder.ok("tar -cf site.tar nibbled.toml");
    let (checked, server) = (folder.run("nibbled check"), folder.serve());
    assert_eq!(checked.status, Some(0));
    assert_contains(&checked.stderr, "site.tar: warning: a server would refuse this file");
    assert_contains(&server.log(), "it has no MANIFEST.json");
    assert_eq!(answers(&ask(server.address, &pointer("2001:db8::1"), Rtype::PTR), Rtype::PTR).len(), 1);
}

#[test]
fn a_combined_key_is_never_pushed() {
    let fleet = Fleet::unpushed();
    fleet.key_host.ok(
        "rm keys/* && sed '/\\[\\[node/,$d' nibbled.toml > plain.toml && nibbled keys generate -c plain.toml",
    );
    assert_contains(&fleet.says("nibbled push", 1), "run `nibbled keys roll --split --all`");
    assert_contains(&fleet.says("nibbled push -c plain.toml", 1), "has no [[node]] table");
    assert!(!fleet.folders[0].path("site.tar").exists());
}

#[test]
fn keys_that_the_nodes_do_not_know_or_have_moved_on_from_are_not_pushed() {
    let fleet = Fleet::new();
    fleet.edit(1, 50);
    fleet.key_host.ok("mv keys real && nibbled keys generate");
    assert_contains(&fleet.says("nibbled push --force", 1), "which is not in the key folder");
    assert_eq!(fleet.versions(), [0, 0]);
    fleet.says("rm -r keys && mv real keys && nibbled push", 0);
}

#[test]
#[ignore = "needs libfaketime"]
fn a_key_host_with_a_wrong_clock_pushes_nothing() {
    let fleet = Fleet::new();
    fleet.edit(1, 50);
    assert_contains(
        &fleet.says(&format!("{} nibbled push", faketime("FAKETIME=+30d")), 1),
        "Set the clock that is wrong",
    );
    assert_eq!(fleet.versions(), [0, 0]);
}

#[test]
fn new_keys_alone_make_no_node_read_its_lists() {
    let mut fleet = Fleet::new();
    fleet.key_host.ok("nibbled keys roll --all --zsk");
    assert_contains(&fleet.says("nibbled status", 1), "site current; keys stale");
    fleet.says("nibbled push && nibbled status", 0);
    fleet.node(1).wait_for("reloaded zones=2 zones_read=0 lists_read=false");
}

#[test]
fn what_a_kill_left_behind_is_removed() {
    let mut fleet = Fleet::new();
    fleet.key_host.write("forward.zone", HEAD);
    fleet.key_host.ok("for folder in . keys state/pushed; do touch $folder/.nibbled-left.tmp; done");
    fleet.folders[0].ok("touch .nibbled-left.tmp state/.nibbled-left.tmp");
    fleet.says("nibbled push", 0);
    fleet.key_host.write("zones/.nibbled-left.tmp", "");
    fleet.key_host.ok("nibbled add --prefix 192.0.2.0/24 --name 'h{4}.example.net'");
    fleet.start(0);
    assert_eq!(
        [&fleet.key_host, &fleet.folders[0]].map(|folder| folder.ok("find . -name '.nibbled-*'")),
        ["", ""]
    );
}

#[test]
#[ignore = "needs script"]
fn a_terminal_sees_progress_and_a_pipe_does_not() {
    let mut fleet = Fleet::new();
    fleet.nodes[0] = None;
    assert_contains(
        &fleet.says("TERM=xterm script -qec 'nibbled push' /dev/null", 1),
        "ns1: waiting until it serves",
    );
    assert!(!fleet.says("nibbled push", 1).contains("waiting until"));
}
