//! Headless Chromium, driven by WebDriver.

use std::path::Path;

use serde_json::{Value, json};

use super::api::Api;
use super::{Daemon, Folder, eventually, free_address};

pub const ENTER: &str = "\u{e007}";
pub const TAB: &str = "\u{e004}";

pub struct Browser {
    driver: Api,
    session: String,
    _process: Daemon,
    _profile: Folder,
}

impl Browser {
    pub fn start() -> Self {
        let (profile, address) = (Folder::new(), free_address());
        let mut process = profile
            .spawn(&format!("env HOME=$PWD TMPDIR=$PWD chromedriver --port={}", address.port()), address);
        process.wait_for("started successfully");
        // It can reach nothing but loopback.
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--disable-dev-shm-usage",
            "--no-proxy-server",
            "--hide-scrollbars",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        flags.extend(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
        let wanted = json!({"goog:chromeOptions": {"args": flags}, "goog:loggingPrefs": {"browser": "ALL"}});
        let driver = Api::new(address, None);
        let session = driver.ok("POST /session", json!({"capabilities": {"alwaysMatch": wanted}}))["value"]["sessionId"].take();
        Self { driver, session: session.as_str().unwrap().into(), _process: process, _profile: profile }
    }

    #[track_caller]
    fn command(&self, path: &str, body: Value) -> Value {
        let method = if body.is_null() { "GET" } else { "POST" };
        self.driver.ok(&format!("{method} /session/{}/{path}", self.session), body)["value"].take()
    }

    pub fn open(&self, url: &str) {
        self.command("url", json!({"url": url}));
    }

    pub fn back(&self) {
        self.command("back", json!({}));
    }

    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.command("execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    #[track_caller]
    fn act(&self, selector: &str, action: &str, body: Value) -> Value {
        let found = self.command("element", json!({"using": "css selector", "value": selector}));
        let element = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.command(&format!("element/{element}/{action}"), body)
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

    /// Types in place of what a field holds.
    #[track_caller]
    pub fn fill(&self, selector: &str, keys: &str) {
        self.act(selector, "clear", json!({}));
        self.act(selector, "value", json!({"text": keys}));
    }

    /// Types wherever the focus is.
    pub fn press(&self, keys: &str) {
        let strokes =
            keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})));
        self.command(
            "actions",
            json!({"actions": [{"type": "key", "id": "keys", "actions": strokes.collect::<Vec<_>>()}]}),
        );
    }

    /// The text that a person sees in an element.
    #[track_caller]
    pub fn text(&self, selector: &str) -> String {
        self.act(selector, "text", Value::Null).as_str().unwrap().into()
    }

    #[track_caller]
    pub fn wait_for(&self, selector: &str, text: &str) {
        eventually(&format!("{text:?} in {selector}"), || self.text(selector).contains(text).then_some(()));
    }

    fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.command("goog/cdp/execute", json!({"cmd": command, "params": parameters}))
    }

    /// `scheme` is `light` or `dark`. A narrow screen is a phone's.
    pub fn set_screen(&self, width: u32, scheme: &str) {
        self.devtools(
            "Emulation.setDeviceMetricsOverride",
            json!({"width": width, "height": 600, "deviceScaleFactor": 1, "mobile": width < 500}),
        );
        self.devtools(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
    }

    /// Saves a picture of the whole page under `target/tmp/screenshots`.
    pub fn screenshot(&self, name: &str) {
        let clip = self.evaluate(
            "{x: 0, y: 0, scale: 1, width: innerWidth, height: document.documentElement.scrollHeight}",
        );
        let picture =
            self.devtools("Page.captureScreenshot", json!({"captureBeyondViewport": true, "clip": clip}));
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots");
        std::fs::create_dir_all(&folder).unwrap();
        let octets = data_encoding::BASE64.decode(picture["data"].as_str().unwrap().as_bytes()).unwrap();
        std::fs::write(folder.join(format!("{name}.png")), octets).unwrap();
    }

    /// The console's errors, such as a script's or a policy's, but not those of refused requests.
    pub fn errors(&self) -> Vec<Value> {
        let log = self.command("se/log", json!({"type": "browser"}));
        log.as_array()
            .unwrap()
            .iter()
            .filter(|line| line["level"] == "SEVERE" && line["source"] != "network")
            .cloned()
            .collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the page ---\n{}\n{:?}", self.text("body"), self.errors());
        }
        self.driver.send(&format!("DELETE /session/{}", self.session), &Value::Null);
    }
}
