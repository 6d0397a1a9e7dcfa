//! The page, in a real browser.

use domain::base::iana::Rtype;
use serde_json::{Value, json};

use crate::support::api::{V4, token};
use crate::support::browser::{Browser, ENTER, TAB};
use crate::support::{Daemon, Folder, assert_contains};

const MARKUP: &str = "<img src=x onerror=\"document.title='owned'\"><b>Ticket 4711</b>";

fn open(server: &Daemon) -> Browser {
    let browser = Browser::start();
    browser.set_screen(900, "light");
    browser.open(&format!("http://{}/", server.api_address()));
    browser
}

fn look_up(browser: &Browser, subject: &str) {
    browser.fill("#subject", &format!("{subject}{ENTER}"));
    browser.wait_for("#history-title", "History of");
    assert_eq!(browser.text("#result-title"), subject);
}

#[test]
#[ignore = "needs Chromium"]
fn a_customer_names_an_address_and_delegates_a_prefix_and_sees_nothing_else() {
    let folder = Folder::with_api("");
    let server = folder.serve();
    let billing = server.api("billing");
    billing.name("192.0.2.25", "stranger.example.net");
    billing.ok("PUT /v1/addresses/192.0.2.130", json!({"name": "www.acme.example", "comment": MARKUP}));
    let browser = open(&server);

    browser.press(&format!("wrong{ENTER}"));
    browser.wait_for("#token-error", "This token is not valid.");
    browser.screenshot("sign-in");
    browser.press(&format!("{}{ENTER}", token("acme")));
    browser.wait_for("#events", "www.acme.example");
    assert_eq!(
        browser.text("#allowed").split_whitespace().collect::<Vec<_>>(),
        ["Yours:", "192.0.2.128/29", "2001:db8:ac3e::/48"]
    );
    assert!(!browser.text("body").contains("stranger"));

    // With the keyboard alone: the result has the focus, and the name is the next field.
    browser.press(&format!("192.0.2.129{ENTER}"));
    browser.wait_for("#history-note", "No change is on record.");
    assert_contains(&browser.text("#result"), "ip-192-0-2-129.example.net");
    browser.press(&format!("{TAB}mail acme{ENTER}"));
    browser.wait_for("#name-error", "holds a space");
    assert_eq!(
        browser.evaluate("[document.activeElement.id, document.activeElement.ariaInvalid]"),
        json!(["name", "true"])
    );
    browser.fill("#name", &format!("mail.acme.example{TAB}9999999{ENTER}"));
    browser.wait_for("#ttl-error", "is above");
    browser.screenshot("error");
    assert_eq!(
        (browser.text("#name-error"), server.pointer(129)),
        (String::new(), "ip-192-0-2-129.example.net.".into())
    );
    browser.fill("#ttl", &format!("600{ENTER}"));
    browser.wait_for("#events", "+ 192.0.2.129 PTR mail.acme.example.");
    assert_contains(&browser.text("#result"), "mail.acme.example");
    assert_eq!(server.pointer(129), "mail.acme.example.");

    look_up(&browser, "www.acme.example");
    assert_contains(&browser.text("#result"), MARKUP);
    browser.click("#result a");
    browser.wait_for("#result-title", "192.0.2.130");
    browser.wait_for("#events", MARKUP);
    assert_contains(&browser.text("#result"), MARKUP);
    assert_eq!(
        browser.evaluate("[document.querySelectorAll('img, b').length, document.title == 'owned']"),
        json!([0, false])
    );
    browser.screenshot("markup");

    for outside in ["192.0.2.25", "192.0.2.128/28", "stranger.example.net"] {
        browser.fill("#subject", &format!("{outside}{ENTER}"));
        browser.wait_for("#subject-error", outside);
        assert_contains(&browser.text("#subject-error"), "is outside what your token allows");
        assert_eq!(browser.text("#result"), "");
    }

    browser.set_screen(360, "dark");
    look_up(&browser, "192.0.2.128/29");
    browser.fill("#ns", &format!("ns1.acme.example{ENTER}ns2.acme.example{TAB}1 13 2 AB{TAB}{ENTER}"));
    browser.wait_for("#question", "replaces the names");
    browser.click("#yes");
    browser.wait_for("#ds-error", "digest has 1 octets");
    browser.fill("#ds", &format!("{TAB}{ENTER}"));
    browser.wait_for("#question", "replaces the names");
    browser.click("#yes");
    browser.wait_for("#events", "NS ns2.acme.example.");
    assert_contains(&browser.text("#result"), "128-135.2.0.192.in-addr.arpa");
    assert_eq!(server.data(&format!("129.{V4}"), Rtype::CNAME), format!("129.128-135.{V4}"));
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 360);
    browser.screenshot("phone");

    browser.click("#sign-out");
    assert!(!browser.evaluate("document.body.innerHTML").as_str().unwrap().contains("acme.example"));
    assert_eq!(
        browser.evaluate("[sessionStorage.length, localStorage.length, document.cookie]"),
        json!([0, 0, ""])
    );
    assert_eq!(browser.errors(), Vec::<Value>::new());
}

#[test]
#[ignore = "needs Chromium"]
fn the_help_desk_sees_where_a_name_comes_from_and_removes_it() {
    let folder = Folder::with_api("");
    let mut server = folder.serve();
    let billing = server.api("billing");
    billing.name("2001:db8:ac3e::25", "mx.example.net");
    billing.ok(
        "PUT /v1/addresses/2001:db8:ac3e::25",
        json!({"name": "mail.example.net", "comment": "Acme's mail server, ticket 4711"}),
    );
    (1..=101).for_each(|host| {
        drop(billing.name(&format!("2001:db8:1::{host}"), &format!("host-{host}.example.org")))
    });
    let browser = open(&server);
    browser.press(&format!("{}{ENTER}", token("billing")));
    browser.wait_for("#older", "Show older changes");

    look_up(&browser, "2001:db8:ac3e::25");
    assert_contains(&browser.text("#result"), "Yes The name leads back to this address.");
    assert_contains(&browser.text("#events"), "− 2001:db8:ac3e::25 PTR mx.example.net.");
    browser.screenshot("address");
    look_up(&browser, "192.0.2.8");
    assert_contains(&browser.text("#result"), "customer list list.csv:2");
    browser.back();
    browser.wait_for("#result", "mail.example.net");
    browser.click("#unset");
    browser.click("#no");
    assert_eq!(server.data("mail.example.net", Rtype::AAAA), "2001:db8:ac3e::25");
    crate::support::eventually("the form", || (browser.evaluate("naming.ariaBusy") == "false").then_some(()));
    browser.click("#unset");
    browser.click("#yes");
    browser.wait_for("#result", "naming rule");
    assert_eq!(server.data("mail.example.net", Rtype::AAAA), "");

    look_up(&browser, "2001:db8:1::/48");
    assert!(!browser.text("#result").contains("host-101"));
    browser.click("#result button");
    browser.wait_for("#result", "host-101");
    look_up(&browser, "192.0.2.0/24");
    browser.screenshot("prefix");

    folder.write("billing.token", &token("another"));
    server.reload();
    browser.fill("#subject", &format!("192.0.2.8{ENTER}"));
    browser.wait_for("#token-error", "no longer valid");
    browser.press(&format!("{}{ENTER}", token("help")));
    browser.wait_for("#result", "listed.example.net");
    assert_eq!(
        (browser.text("#client"), browser.text("#naming")),
        ("help (read-only)".into(), String::new())
    );
    assert_eq!(browser.errors(), Vec::<Value>::new());
}
