//! `/v1/names/{name}`.

use std::collections::BTreeSet;
use std::net::IpAddr;

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use super::state::{Address, Provenance, comments_on, values};
use crate::api::context::Caller;
use crate::api::error::{Error, Result};
use crate::api::extract::Path;
use crate::changes::provision::{Lookup, Scope};
use crate::changes::request::Refusal;
use crate::dns::reverse::parse_domain;
use crate::dns::{Name, Rtype};
use crate::site::Zone;
use crate::zone::lookup::Node;

const MAX_ADDRESSES: usize = 100;

#[derive(Serialize, ToSchema)]
pub struct HostName {
    #[schema(example = "mail.acme.example.")]
    name: String,
    /// Whether the name is inside `allow` and in a zone of this server. If not, `rrsets` is empty.
    served: bool,
    rrsets: Vec<Rrset>,
    /// The client's addresses that have this name, or that the name's records point to. At most 100 are listed.
    addresses: Vec<Address>,
}

#[derive(Serialize, ToSchema)]
pub struct Rrset {
    r#type: String,
    ttl: u32,
    values: Vec<String>,
    #[serde(flatten)]
    provenance: Provenance,
    comments: Vec<String>,
}

fn rrsets(zone: &Zone, name: &Name, node: &Node<'_>) -> Vec<Rrset> {
    let of_type = |rtype| {
        let (rrset, provenance) = (node.get(rtype)?, Provenance::of_node(zone, node, rtype));
        let comments = comments_on(zone, name, rtype);
        Some(Rrset {
            r#type: rtype.to_string(),
            ttl: rrset.ttl,
            values: values(Some(rrset)),
            provenance,
            comments,
        })
    };
    BTreeSet::from_iter(node.types()).into_iter().filter_map(of_type).collect()
}

fn read(scope: Scope<'_>, name: Name) -> std::result::Result<HostName, Refusal> {
    let is_allowed = scope.holds(name.view());
    let zone = scope.zone_of(name.view()).filter(|_| is_allowed);
    zone.iter().try_for_each(|zone| scope.check_zone(zone))?;
    let rrsets = zone.map(|zone| match scope.look_up(name.view()) {
        Lookup::Records(_, node) => rrsets(zone, &name, &node),
        _ => {
            // An alias, or a name at or below a delegation.
            let mut node = Node::default();
            node.statics = zone.layers().glue(name.view());
            rrsets(zone, &name, &node)
        }
    });

    let text = name.to_string();
    let forward =
        [Rtype::A, Rtype::AAAA].into_iter().filter_map(|rtype| scope.addresses_of(name, rtype)).flatten();
    let forward: BTreeSet<IpAddr> = forward.collect();
    let stores = scope.zones().flat_map(|zone| [Some(&zone.store), zone.listed.as_ref()]).flatten();
    let owners = stores
        .flat_map(|store| store.pointers_to(name.view()))
        .chain([name])
        .filter(|owner| scope.holds(owner.view()));
    let named = owners.filter_map(|owner| scope.address_at(&owner)).take(MAX_ADDRESSES);
    let candidates: BTreeSet<_> = named.chain(forward.iter().copied()).collect();
    let is_related = |own: &Address| {
        own.names.iter().chain([&own.reverse_name]).any(|other| other.eq_ignore_ascii_case(&text))
            || is_allowed && forward.contains(&own.address)
    };
    let addresses =
        candidates.into_iter().filter_map(|address| Address::read(scope, address).ok()).filter(is_related);
    let addresses: Vec<_> = addresses.take(MAX_ADDRESSES).collect();
    if !is_allowed && addresses.is_empty() {
        return Err(Refusal::outside_allow(format_args!(
            "none of the client's addresses has this name, and {name}"
        )));
    }
    Ok(HostName { name: text, served: rrsets.is_some(), rrsets: rrsets.unwrap_or_default(), addresses })
}

/// Read a name's records, and find the addresses that have it
///
/// A name outside `allow` can be asked for if one of the client's addresses has it.
#[utoipa::path(get, path = "/v1/names/{name}", tag = "names", params(("name" = String, Path, example = "mail.acme.example")),
    responses((status = 200, description = "What is served.", body = HostName)))]
pub(super) async fn get_name(caller: Caller, Path(name): Path<String>) -> Result<Json<HostName>> {
    let name = parse_domain(&name).map_err(Error::in_field("name"))?;
    Ok(Json(caller.read_blocking(move |scope| read(scope, name)).await?))
}
