//! The manual stays true.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Folder, HEAD, SOURCE, assert_contains};

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(SOURCE);
    let docs = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages =
        docs.chain([root.join("README.md")]).filter(|path| path.extension().is_some_and(|end| end == "md"));
    pages.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'))
        .collect()
}

#[test]
#[ignore = "needs openssl"]
fn every_configuration_example_loads() {
    let mut count = 0;
    for example in pages().iter().flat_map(|(_, page)| blocks(page, "toml")) {
        // Only the package makes that account.
        let (folder, example) = (Folder::new(), example.replace("user = \"nibbled\"", "user = \"nobody\""));
        // An example with no zone of its own is an addition to a site that has the usual ones.
        let usual = ["2001:db8::/32", "192.0.2.0/24", "example.net"];
        let usual = usual.map(|zone| format!("[[zone]]\nname = '{zone}'\nfile = 'bare.zone'\n")).concat();
        folder.write(
            "nibbled.toml",
            &format!("{example}\n{}", if example.contains("[[zone]]") { "" } else { &usual }),
        );
        for path in example.split('"').skip(1).step_by(2) {
            match Path::new(path).extension().and_then(|end| end.to_str()) {
                Some("zone") => folder.write(path, HEAD),
                Some("csv") => folder.write(
                    path,
                    "address,name,VRF,Anschrift,Rechner\n192.0.2.25,a.example,,192.0.2.25,a.example\n",
                ),
                Some("secret" | "token") => folder.write(path, "000102030405060708090a0b0c0d0e0f\n"),
                Some("pem") if path.contains("chain") => folder.make_certificate(path, "tls/privkey.pem"),
                _ => {}
            }
        }
        if example.contains("nobody") && nix::unistd::geteuid().is_root() {
            folder.ok("chown -R nobody .");
        }
        let done = folder.run("chmod -R go= . && nibbled keys generate && nibbled check");
        assert!(done.status == Some(0) && done.stderr.is_empty(), "{example}\n{}", done.stderr);
        count += 1;
    }
    assert!(count >= 5);
}

#[test]
fn every_zone_file_example_loads() {
    let pages = pages();
    let examples: Vec<_> = pages.iter().flat_map(|(_, page)| blocks(page, "zone")).collect();
    for example in &examples {
        let folder = Folder::isp("");
        folder.write("forward.zone", &format!("{HEAD}{example}"));
        folder.ok("nibbled check");
    }
    assert!(!examples.is_empty());
}

#[test]
fn every_customer_list_example_loads_with_no_warning() {
    let pages = pages();
    let examples: Vec<_> = pages.iter().flat_map(|(_, page)| blocks(page, "csv")).collect();
    for example in &examples {
        let done = Folder::with_customers(example).run("nibbled check");
        assert_eq!((done.status, done.stderr.as_str()), (Some(0), ""), "{example}");
    }
    assert!(examples.len() >= 3);
}

#[test]
#[ignore = "needs dig and delv"]
fn the_readme_s_first_screen_is_the_demo() {
    let read = |file| fs::read_to_string(format!("{SOURCE}/{file}")).unwrap();
    let (readme, folder) = (read("README.md"), Folder::new());
    assert_contains(&read("nibbled.toml"), blocks(&readme, "toml")[0]);
    assert_eq!(read("zones/customers.csv"), blocks(&readme, "csv")[0]);
    let demo = folder.start("env TMPDIR=. nibbled demo --listen 127.0.0.1:0");
    let shown = blocks(&readme, "console")[0].replace("@127.0.0.1 -p 5300", &demo.at()).replace("/tmp/", "");
    let exchanges: Vec<_> = shown.split("$ ").filter_map(|exchange| exchange.split_once('\n')).collect();
    exchanges.iter().for_each(|(line, output)| assert_eq!(folder.ok(line), *output));
    assert_eq!(exchanges.len(), 2);
}

#[test]
fn every_link_leads_to_a_file() {
    for (path, page) in pages() {
        for target in page.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next()) {
            assert!(
                target.starts_with("https:") || path.with_file_name(target).exists() || target.is_empty(),
                "{path:?}: {target}"
            );
        }
    }
}
