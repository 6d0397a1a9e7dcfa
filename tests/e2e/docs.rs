//! The manual stays true.

use std::fs;
use std::path::{Path, PathBuf};

use rstest::rstest;

use crate::support::{Folder, HEAD, SOURCE, assert_contains, source_file};

/// Every file at or below `path` with this extension, and its text.
fn files(path: &Path, extension: &str) -> Vec<(PathBuf, String)> {
    if path.is_dir() {
        fs::read_dir(path).unwrap().flat_map(|entry| files(&entry.unwrap().path(), extension)).collect()
    } else if path.extension().is_some_and(|end| end == extension) {
        vec![(path.into(), fs::read_to_string(path).unwrap())]
    } else {
        Vec::new()
    }
}

fn pages() -> Vec<(PathBuf, String)> {
    ["README.md", "CONTRIBUTING.md", "docs"].map(|path| files(&Path::new(SOURCE).join(path), "md")).concat()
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
    let (readme, folder) = (source_file("README.md"), Folder::new());
    assert_contains(&source_file("nibbled.toml"), blocks(&readme, "toml")[0]);
    assert_eq!(source_file("zones/customers.csv"), blocks(&readme, "csv")[0]);
    let demo = folder.start("env TMPDIR=. nibbled demo --listen 127.0.0.1:0");
    let shown = blocks(&readme, "console")[0].replace("@127.0.0.1 -p 5300", &demo.at()).replace("/tmp/", "");
    let exchanges: Vec<_> = shown.split("$ ").filter_map(|exchange| exchange.split_once('\n')).collect();
    exchanges.iter().for_each(|(line, output)| assert_eq!(folder.ok(line), *output));
    assert_eq!(exchanges.len(), 2);
}

#[test]
fn every_command_line_has_a_command_and_options_that_exist() {
    let (pages, folder, mut count) = (pages(), Folder::new(), 0);
    for (path, page) in &pages {
        let scripts = [blocks(page, "sh"), blocks(page, "console")].concat().concat().replace("\\\n", " ");
        for line in scripts.lines().map(|line| line.trim_start().trim_start_matches("$ ")) {
            for command in line.split(" && ").filter_map(|command| command.strip_prefix("nibbled ")) {
                let words: Vec<_> = command.split([' ', ')']).filter(|word| !word.is_empty()).collect();
                let depth = if ["keys", "client", "token", "ipref"].contains(&words[0]) { 2 } else { 1 };
                let help = folder.ok(&format!("nibbled {} --help", words[..depth].join(" ")));
                for option in words.iter().filter(|word| word.starts_with("--")) {
                    assert!(help.split_whitespace().any(|word| word == *option), "{path:?}: {command}");
                }
                count += 1;
            }
        }
    }
    assert!(count >= 50);
}

/// The anchors that GitHub gives a page's headings.
fn anchors(page: &str) -> Vec<String> {
    let lines = page.split("```").step_by(2).flat_map(str::lines);
    let headings = lines.filter_map(|line| line.strip_prefix('#')?.trim_start_matches('#').strip_prefix(' '));
    let is_dropped = |c: char| !c.is_alphanumeric() && !" -_".contains(c);
    headings.map(|heading| heading.to_lowercase().replace(is_dropped, "").replace(' ', "-")).collect()
}

/// Checks a link such as `../keys.md#key-files` on the page at `from`.
#[track_caller]
fn assert_leads_somewhere(from: &Path, link: &str) {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { from.into() } else { from.with_file_name(file) };
    assert!(target.exists(), "{from:?}: {link}");
    if !anchor.is_empty() {
        let anchors = anchors(&fs::read_to_string(target).unwrap());
        assert!(anchors.iter().any(|known| known == anchor), "{from:?}: {link}");
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    for (path, page) in pages() {
        let links = ["](", "src=\""].into_iter().flat_map(|start| page.split(start).skip(1));
        for link in links.filter_map(|rest| rest.split([')', '"']).next()) {
            if !link.starts_with("https:") {
                assert_leads_somewhere(&path, link);
            }
        }
    }
}

#[test]
fn the_contents_list_every_page() {
    let (docs, contents) = (Path::new(SOURCE).join("docs"), source_file("docs/README.md"));
    for (path, _) in files(&docs, "md").iter().filter(|(path, _)| !path.ends_with("README.md")) {
        assert_contains(&contents, &format!("]({})", path.strip_prefix(&docs).unwrap().display()));
    }
}

#[test]
fn every_page_that_the_code_cites_exists() {
    let sources: String =
        files(&Path::new(SOURCE).join("src"), "rs").into_iter().map(|(_, text)| text).collect();
    let cited: Vec<_> =
        sources.split(" docs/").skip(1).map(|rest| rest.split_once(".md").unwrap().0).collect();
    for page in &cited {
        assert!(Path::new(SOURCE).join(format!("docs/{page}.md")).exists(), "{page}");
    }
    assert!(!cited.is_empty());
}

#[test]
fn every_alert_links_to_its_own_section_of_the_troubleshooting_page() {
    let (rules, sections) =
        (source_file("packaging/alerts.yml"), anchors(&source_file("docs/troubleshooting.md")));
    let mut alerts = Vec::new();
    for rule in rules.split("- alert: ").skip(1) {
        let anchor = rule.lines().next().unwrap().to_lowercase();
        assert_contains(
            rule,
            &format!("runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#{anchor}\n"),
        );
        alerts.push(anchor);
    }
    assert_eq!(alerts, sections.split(|section| section == "alerts").nth(1).unwrap());
}

#[rstest]
#[case::bad_row("echo '192.0.2.25,mail acme.example' >> list.csv")]
#[case::missing_list("sed -i s/list.csv/customers.csv/ nibbled.toml")]
#[case::bad_record("echo x A oops >> forward.zone")]
#[case::lost_keys("printf '[[zone]]\\nname = \"user.example.net\"\\nfile = \"bare.zone\"' >> nibbled.toml")]
fn the_troubleshooting_page_shows_what_check_says_of_a_fault(#[case] fault: &str) {
    let folder = Folder::with_customers("address,name\n192.0.2.1,a.example\n");
    folder.ok(fault);
    let report = folder.fails("nibbled check");
    let (_place, message) = report.lines().next().unwrap().split_once(": ").unwrap();
    assert_contains(&source_file("docs/troubleshooting.md"), &format!(": {message}\n"));
}
