//! What the commands that change keys share: loading the site, and saying how to deliver the new keys.

use std::time::Duration;

use crate::cli::outcome::{Failure, Outcome};
use crate::config::Config;
use crate::dns::Time;
use crate::maintain::key_site::{Caller, KeySite};
use crate::site::Site;

/// Loads the site under the key folder's lock, and prints its problems.
pub fn open(config: Config, caller: Caller, is_dry: bool) -> Outcome<KeySite> {
    KeySite::open(config, caller, is_dry, |problem| tell!("{problem}"))?.ok_or(Failure::Told)
}

/// Says how to deliver changed keys to the nodes, and how much is left of the `key_delay` that began at `planned`.
pub fn delivery_advice(site: &Site, planned: Time, is_exported: bool) -> String {
    let server = &site.config.server;
    let left = Time::now().until(planned + server.key_delay).as_secs_f64().round();
    let left = humantime::format_duration(Duration::from_secs_f64(left));
    if !site.config.nodes.is_empty() {
        return format!(
            "Now run `nibbled push` within {left}, unless the key timer will send the keys by then."
        );
    }
    let within = format!("to every node and reload each, within {left}.");
    match &server.export_to {
        Some(export) if is_exported => format!("Now copy the key export {} {within}", export.display()),
        Some(export) => format!("Now run `nibbled keys export`, copy {} {within}", export.display()),
        None if site.has_split_keys() => format!(
            "Now copy the folder {} {within}\nIf the nodes serve from a key export, run `nibbled keys export` and copy that instead.",
            server.keys.display()
        ),
        None => format!("Now copy the folder {} {within}", server.keys.display()),
    }
}
