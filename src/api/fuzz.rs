//! The invariant of a PATCH, shared by a property test and a fuzz target.

use super::extract;
use super::powerdns::patch::ZonePatch;
use crate::changes::fuzz::{CLIENT, carry_out};
use crate::changes::provision::Scope;
use crate::changes::provision::rrsets::Patch;
use crate::dns::Time;
use crate::site::Site;

/// Sends `octets` as the body of a PATCH to example.net, and asserts that it is either refused or leads to a zone that
/// a zone file can hold. Returns whether the zone changed.
pub fn patch(site: &Site, octets: &[u8]) -> bool {
    let Ok(changes) = extract::parse::<ZonePatch>(octets).and_then(|body| body.read(Time::EPOCH)) else {
        return false;
    };
    let patch = Patch { top: "example.net".parse().expect("it is a name"), changes };
    let requests = patch.plan(Scope::new(site, &CLIENT)).unwrap_or_default();
    requests.iter().any(|request| carry_out(site, request).is_some())
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use proptest::prelude::*;
    use proptest::sample::select;
    use serde_json::json;

    use crate::testing::{Folder, HEAD, seeded};

    #[test]
    fn any_patch_is_refused_or_leaves_a_zone_that_a_file_can_hold() {
        let config = "[[zone]]\nname = 'example.net'\nfile = 'f'\ndnssec = false\n";
        let folder = Folder::new(config, &[("f", &format!("{HEAD}a A 192.0.2.1\nb CNAME a\nc NS a\n"))]);
        let (site, changed) = (folder.serve().site, Cell::new(0));
        let words = vec![
            "192.0.2.1",
            "a.example.",
            "a",
            "\"x;\"",
            "\"",
            "\\",
            "\\#",
            "0",
            "1",
            "00",
            "(",
            ")",
            ";",
            "\n",
            "@",
            "é",
            "end",
        ];
        let content = prop::collection::vec(select(words), 0..3).prop_map(|words| words.join(" "));
        let record = (content, any::<bool>())
            .prop_map(|(content, disabled)| json!({"content": content, "disabled": disabled}));
        let rrset = (
            select(vec!["", "a.", "b.", "c.", "x.c.", "*."]),
            select(vec!["A", "TXT", "CNAME", "DNAME", "NS", "MX", "SOA", "ANY", "TYPE200", "TYPE65280"]),
            select(vec!["REPLACE", "DELETE", "EXTEND", "PRUNE"]),
            prop::collection::vec(record, 0..2),
            select(vec![json!(null), json!([]), json!([{"content": "\u{0}"}])]),
        )
            .prop_map(|(label, rtype, changetype, records, comments)| {
                json!({"name": format!("{label}example.net."), "type": rtype, "ttl": 60, "changetype": changetype, "records": records, "comments": comments})
            });
        proptest!(seeded(4000), |(rrsets in prop::collection::vec(rrset, 1..3))| {
            changed.set(changed.get() + usize::from(super::patch(&site, json!({"rrsets": rrsets}).to_string().as_bytes())));
        });
        assert!(changed.get() > 200, "{changed:?}");
    }
}
