//! `/v1/prefixes/{address}/{length}`.

use std::net::IpAddr;

use axum::Json;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::paging::{self, DEFAULT_LIMIT};
use super::state::{Address, Delegation, Provenance, Source};
use crate::api::context::{Caller, Size};
use crate::api::error::{Error, Result};
use crate::api::extract::{Body, Path, Query};
use crate::changes::provision::inside::{Inside, Item, What};
use crate::changes::provision::{self, Delegating, Lookup, Scope, values};
use crate::changes::request::Refusal;
use crate::config::client::Allow;
use crate::customers::cells::{MAX_IN_CELL, ds_data};
use crate::dns::reverse::{ZoneName, classless_span, name_of, parse_prefix};
use crate::dns::{Name, Span};
use crate::zone::store::{Position, Role};

const MAX_POOLS: usize = 100;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Prefix {
    #[schema(example = "2001:db8:ac3e::/48")]
    pub prefix: String,
    /// The addresses that have a name of their own, in order. Addresses that are named only by a pool are not listed.
    pub names: Vec<Address>,
    pub delegations: Vec<Delegation>,
    /// The pools that name the other addresses: the innermost pool that covers the prefix, and the first 100 inside the
    /// prefix. They are on the first page only.
    pub pools: Vec<Pool>,
    /// The `cursor` of the next page; null on the last.
    #[schema(value_type = Option<String>)]
    pub next: Option<IpAddr>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Pool {
    /// The part of the prefix that the pool covers, as a prefix or a range.
    pub addresses: String,
    /// The name that the pool gives the first of those addresses.
    pub example: Option<String>,
    #[serde(flatten)]
    pub provenance: Provenance,
}

/// A list of strings, or a single string.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a list of strings")]
pub enum Values {
    Many(Vec<String>),
    One(String),
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewDelegation {
    /// The names of the customer's servers.
    #[schema(example = json!(["ns1.acme.example", "ns2.acme.example"]))]
    pub ns: Values,
    /// DS records, each as key tag, algorithm, digest type and digest. They are allowed only if the prefix is exactly
    /// one zone.
    pub ds: Option<Values>,
    /// In seconds. The default is the delegation's current TTL, or 3600 if it has none.
    pub ttl: Option<u32>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Page {
    /// The `next` value of the previous page.
    #[param(value_type = Option<String>)]
    cursor: Option<IpAddr>,
    /// How many names and delegations a page has: 100 by default, and at most 1,000.
    limit: Option<usize>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct Subject {
    #[param(example = "2001:db8:ac3e::")]
    address: String,
    #[param(value_type = u8, example = 48)]
    length: String,
}

impl Subject {
    fn prefix(&self) -> Result<IpNet> {
        parse_prefix(&format!("{}/{}", self.address, self.length)).map_err(Error::in_field("prefix"))
    }
}

impl Values {
    fn read<T>(self, field: &str, parse: impl Fn(&str) -> std::result::Result<T, String>) -> Result<Vec<T>> {
        let texts = match self {
            Self::Many(texts) => texts,
            Self::One(text) => vec![text],
        };
        if texts.len() > MAX_IN_CELL {
            return Err(Error::in_field(field)(format!("there can be at most {MAX_IN_CELL}")));
        }
        texts.iter().map(|text| parse(text).map_err(Error::in_field(field))).collect()
    }
}

impl Prefix {
    fn read(
        scope: Scope<'_>,
        prefix: IpNet,
        cursor: Option<IpAddr>,
        limit: usize,
    ) -> std::result::Result<Self, Refusal> {
        let (items, next) = Inside::new(scope, prefix)?.page(cursor.unwrap_or(prefix.network()), limit);
        let (mut names, mut delegations) = (Vec::new(), Vec::new());
        if cursor.is_none() {
            delegations.extend(delegation_above(scope, prefix));
        }
        for Item { first, what } in items {
            match what {
                What::Address => names.extend(Address::read(scope, first).ok().filter(has_own_name)),
                What::Delegation(cut) => {
                    delegations.extend(Name::from_wire(&cut).and_then(|cut| delegation_at(scope, cut)))
                }
            }
        }
        let spans = delegations.iter().filter_map(Delegation::span);
        let delegated = Allow::new(spans.flat_map(Span::prefixes).map(ZoneName::Prefix));
        let has_pools = cursor.is_none() && !delegated.holds_prefix(prefix, &scope.site.classless);
        let pools = if has_pools { pools_of(scope, prefix.into()) } else { Vec::new() };
        Ok(Self { prefix: prefix.to_string(), names, delegations, pools, next })
    }
}

/// A delegated address is not listed: the delegation represents its RFC 2317 aliases, and hides the records below it.
fn has_own_name(address: &Address) -> bool {
    !address.delegated && !matches!(address.provenance.source, Source::Pool | Source::None)
}

/// `None` if no query for an address would reach this zone cut.
fn delegation_at(scope: Scope<'_>, cut: Name) -> Option<Delegation> {
    let zone = scope.zone_of(cut.view().parent()?)?;
    let Position::Exact(Role::Cut, rrsets) = zone.layers().position(cut.view()) else { return None };
    let leads_there = |address: IpAddr| {
        let lookup = scope.look_up(name_of(address.into()).view());
        matches!(lookup, Lookup::Alias(_, Some(target)) if target.view().is_within(cut.view()))
    };
    let is_reached = classless_span(cut.view())
        .is_none_or(|span| (0..).map_while(|offset| span.nth(offset)).any(leads_there));
    Delegation::new(scope, zone, cut, rrsets).filter(|_| is_reached)
}

/// A larger delegation that the prefix lies in.
fn delegation_above(scope: Scope<'_>, prefix: IpNet) -> Option<Delegation> {
    let delegation = match scope.look_up(name_of(prefix).view()) {
        Lookup::Delegated { zone, cut, rrsets } => Delegation::new(scope, zone, cut, rrsets),
        _ => Address::read(scope, prefix.network()).ok()?.delegation,
    };
    delegation.filter(|own| own.span().is_some_and(|span| !Span::from(prefix).contains(span)))
}

fn pools_of(scope: Scope<'_>, span: Span) -> Vec<Pool> {
    let pools = &scope.site.synth.pools;
    let inner = pools
        .overlapping(span)
        .filter(|pool| pool.makes_pointers() && !pool.span().contains(span))
        .take(MAX_POOLS);
    let parts = pools.holding(span).into_iter().chain(inner).filter_map(|pool| {
        let part = Span::new(span.first().max(pool.span().first()), span.last().min(pool.span().last()))?;
        let example = pool.name_of(part.first()).map(|name| name.to_string());
        Some(Pool { addresses: part.to_string(), example, provenance: Provenance::of_rule(&pool.rule) })
    });
    parts.collect()
}

async fn first_page(caller: &Caller, prefix: IpNet) -> Result<Prefix> {
    Ok(caller.read_blocking(move |scope| Prefix::read(scope, prefix, None, DEFAULT_LIMIT)).await?)
}

pub(in crate::api) async fn delegate(
    caller: &Caller,
    prefix: IpNet,
    NewDelegation { ns, ds, ttl }: NewDelegation,
) -> Result<Prefix> {
    caller.read(|scope| scope.check_prefix(prefix))?;
    let servers = ns.read("ns", values::host_name)?;
    if servers.is_empty() {
        return Err(Error::in_field("ns")("a delegation needs at least one name server".into()));
    }
    let ds = ds.map(|ds| ds.read("ds", ds_data)).transpose()?.unwrap_or_default();
    let delegating = Delegating { prefix, servers, ds, ttl };
    caller.change(Size::Large, move |scope| delegating.plan(scope)).await?;
    first_page(caller, prefix).await
}

pub(in crate::api) async fn unset(caller: &Caller, prefix: IpNet) -> Result<Prefix> {
    caller.change(Size::Large, move |scope| provision::unset_prefix(scope, prefix)).await?;
    first_page(caller, prefix).await
}

/// List the names and delegations inside a prefix
#[utoipa::path(get, path = "/v1/prefixes/{address}/{length}", tag = "prefixes", params(Subject, Page),
    responses((status = 200, description = "One page of what is served.", body = Prefix)))]
pub(super) async fn get_prefix(
    caller: Caller,
    Path(subject): Path<Subject>,
    Query(page): Query<Page>,
) -> Result<Json<Prefix>> {
    let (prefix, limit) = (subject.prefix()?, paging::limit(page.limit)?);
    if page.cursor.is_some_and(|cursor| !prefix.contains(&cursor)) {
        return Err(Error::in_field("cursor")(format!("it is not the `next` value of a page of {prefix}")));
    }
    Ok(Json(caller.read_blocking(move |scope| Prefix::read(scope, prefix, page.cursor, limit)).await?))
}

/// Delegate a prefix to the customer's own servers
///
/// The delegation replaces the records inside the prefix, and their forward records are removed too. An IPv4 prefix
/// longer than /24 gets an RFC 2317 delegation with its aliases.
#[utoipa::path(put, path = "/v1/prefixes/{address}/{length}", tag = "prefixes", params(Subject), request_body = NewDelegation,
    responses((status = 200, description = "The first page of what is served now.", body = Prefix)))]
pub(super) async fn delegate_prefix(
    caller: Caller,
    Path(subject): Path<Subject>,
    body: Body<NewDelegation>,
) -> Result<Json<Prefix>> {
    delegate(&caller, subject.prefix()?, body.value).await.map(Json)
}

/// Remove every record inside a prefix, and their forward records
///
/// Use this when a customer has left. Records from customer lists and pools are then served again.
#[utoipa::path(delete, path = "/v1/prefixes/{address}/{length}", tag = "prefixes", params(Subject),
    responses((status = 200, description = "The first page of what is served now.", body = Prefix)))]
pub(super) async fn unset_prefix(caller: Caller, Path(subject): Path<Subject>) -> Result<Json<Prefix>> {
    unset(&caller, subject.prefix()?).await.map(Json)
}
