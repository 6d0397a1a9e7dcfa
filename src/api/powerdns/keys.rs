//! The public halves of a zone's keys, which tools read to see whether it is signed.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use super::content;
use super::id::ZonePart;
use crate::api::context::Caller;
use crate::changes::provision::Scope;
use crate::dns::Rtype;

#[derive(Serialize, ToSchema)]
pub struct Cryptokey {
    r#type: &'static str,
    /// The key tag.
    id: u16,
    /// `ksk`, `zsk`, or `csk` for a key that signs everything.
    keytype: &'static str,
    flags: u16,
    active: bool,
    published: bool,
    dnskey: String,
    /// The key's DS records. Empty unless the parent zone should have them now.
    ds: Vec<String>,
}

fn keys(scope: Scope<'_>, ZonePart { top, zone }: &ZonePart) -> Option<Vec<Cryptokey>> {
    let keyring = zone.keyring.as_ref().filter(|_| *top == zone.config.apex && scope.holds(top.view()))?;
    let (phase, for_parent) = (keyring.at(scope.now), keyring.for_parent(scope.now));
    let is_split = phase.published.iter().any(|key| !key.is_entry_point());
    let keys = phase.published.iter().map(|key| Cryptokey {
        r#type: "Cryptokey",
        id: key.tag,
        keytype: match (key.is_entry_point(), is_split) {
            (false, _) => "zsk",
            (true, true) => "ksk",
            (true, false) => "csk",
        },
        flags: crate::dns::u16_at(&key.dnskey, 0).unwrap_or(0),
        active: phase.signs_with(key),
        published: true,
        dnskey: content::write(Rtype::DNSKEY, &key.dnskey),
        ds: for_parent
            .iter()
            .filter(|own| own.id() == key.id())
            .map(|own| content::write(Rtype::DS, &own.ds()))
            .collect(),
    });
    Some(keys.collect())
}

/// List the public keys of a zone that lies wholly inside `allow`
#[utoipa::path(get, path = "/api/v1/servers/localhost/zones/{id}/cryptokeys", tag = "powerdns", params(("id" = String, Path)),
    responses((status = 200, description = "The published keys.", body = [Cryptokey])))]
pub async fn list_keys(caller: Caller, part: ZonePart) -> Json<Vec<Cryptokey>> {
    Json(caller.read(|scope| keys(scope, &part)).unwrap_or_default())
}
