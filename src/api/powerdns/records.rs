//! Reads a zone's records. They are streamed in pieces from one version of the zone, so memory use does not grow with
//! the zone's size.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::content;
use super::id::ZonePart;
use super::zones::Zone;
use crate::api::context::Caller;
use crate::api::error::{Error, Result};
use crate::api::extract::Query;
use crate::changes::provision::rrsets::{FullRrset, names_within};
use crate::config::classless::Classless;
use crate::config::client::ClientConfig;
use crate::dns::reverse::parse_domain;
use crate::dns::{Name, Rtype};
use crate::zonefile::fields::parse_type;
use crate::zonefile::print;

/// A piece ends at this many octets or names, and other requests then have their turn.
const PIECE_OCTETS: usize = 64 << 10;
const PIECE_NAMES: usize = 1000;
/// A client that reads slowly must not keep an old version of the zone in memory for ever.
const TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Serialize, ToSchema)]
pub struct ZoneWithRecords<'r> {
    #[serde(flatten)]
    zone: Zone,
    #[serde(skip_serializing_if = "Option::is_none")]
    rrsets: Option<Vec<ZoneRrset<'r>>>,
}

#[derive(Serialize, ToSchema)]
struct ZoneRrset<'r> {
    name: &'r str,
    r#type: String,
    ttl: u32,
    records: Vec<Record>,
    comments: Vec<Comment>,
}

#[derive(Serialize, ToSchema)]
struct Record {
    content: String,
    disabled: bool,
}

#[derive(Serialize, ToSchema)]
struct Comment {
    content: String,
    account: String,
    modified_at: u64,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    /// With `false`, the zone comes without its records.
    rrsets: Option<bool>,
    /// Only the RRsets of this name.
    rrset_name: Option<String>,
    /// With `rrset_name`: only the RRset of this type.
    rrset_type: Option<String>,
    /// With `false`, disabled records are left out.
    include_disabled: Option<bool>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Json,
    ZoneFile,
}

struct Reader {
    part: ZonePart,
    client: Arc<ClientConfig>,
    classless: Arc<Classless>,
    format: Format,
    only_name: Option<Name>,
    only_type: Option<Rtype>,
    has_disabled: bool,
    /// The name that the next piece starts with. `None` once everything is written.
    next: Option<Name>,
    has_written: bool,
}

impl Reader {
    fn new(caller: &Caller, part: ZonePart, format: Format) -> Result<Self> {
        let classless =
            caller.read(|scope| scope.check_zone(&part.zone).map(|()| scope.site.classless.clone()))?;
        let (client, next, has_disabled) = (caller.client.clone(), Some(part.top), format == Format::Json);
        Ok(Self {
            part,
            client,
            classless,
            format,
            only_name: None,
            only_type: None,
            has_disabled,
            next,
            has_written: false,
        })
    }

    /// Writes one piece, from `start` on. Returns the first name that is still to be written.
    fn write_piece(&mut self, start: Name, out: &mut Vec<u8>) -> io::Result<Option<Name>> {
        let (zone, top) = (self.part.zone.clone(), self.only_name.unwrap_or(self.part.top));
        let is_all_allowed = self.client.allow.holds(top.view(), &self.classless);
        for (count, name) in names_within(&zone, top, start).enumerate() {
            if self.only_name.is_some_and(|only| only != name) {
                break;
            }
            if count == PIECE_NAMES || out.len() >= PIECE_OCTETS {
                return Ok(Some(name));
            }
            if is_all_allowed || self.client.allow.holds(name.view(), &self.classless) {
                self.write_name(&name, out)?;
            }
        }
        out.extend(if self.format == Format::Json { "]}" } else { "" }.as_bytes());
        Ok(None)
    }

    fn write_name(&mut self, name: &Name, out: &mut Vec<u8>) -> io::Result<()> {
        let text = name.to_string();
        for (rtype, FullRrset { ttl, records, comments }) in FullRrset::all_at(&self.part.zone, name.view()) {
            let mut records = records.into_values().filter(|record| self.has_disabled || !record.is_disabled);
            if self.only_type.is_some_and(|only| only != rtype) {
                continue;
            }
            if self.format == Format::ZoneFile {
                records.try_for_each(|record| {
                    writeln!(out, "{}", print::record(name.view(), ttl, rtype, &record.data))
                })?;
                continue;
            }
            let records: Vec<_> = records
                .map(|own| Record { content: content::write(rtype, &own.data), disabled: own.is_disabled })
                .collect();
            let comments: Vec<_> = comments
                .into_iter()
                .map(|own| Comment { content: own.text, account: own.account, modified_at: own.time })
                .collect();
            if !records.is_empty() || !comments.is_empty() {
                out.extend(std::mem::replace(&mut self.has_written, true).then_some(b','));
                serde_json::to_writer(
                    &mut *out,
                    &ZoneRrset { name: &text, r#type: rtype.to_string(), ttl, records, comments },
                )?;
            }
        }
        Ok(())
    }

    /// A reply that fits one piece is sent with a `Content-Length`, which simple clients need.
    fn into_body(mut self, mut head: Vec<u8>) -> Body {
        self.next = self.next.and_then(|start| self.write_piece(start, &mut head).ok()?);
        if self.next.is_none() {
            return head.into();
        }
        let deadline = Instant::now() + TIMEOUT;
        let pieces =
            futures_util::stream::try_unfold((self, head), move |(mut reader, mut piece)| async move {
                while let Some(start) = reader.next.filter(|_| piece.is_empty()) {
                    tokio::task::yield_now().await;
                    if Instant::now() > deadline {
                        return Err(io::Error::from(io::ErrorKind::TimedOut));
                    }
                    reader.next = reader.write_piece(start, &mut piece)?;
                }
                Ok((!piece.is_empty()).then(|| (piece, (reader, Vec::new()))))
            });
        Body::from_stream(pieces)
    }
}

/// Read a zone, with its records inside `allow`
///
/// The records come from the zone file and the live changes. Those from customer lists and pools are not included.
#[utoipa::path(get, path = "/api/v1/servers/localhost/zones/{id}", tag = "powerdns", params(("id" = String, Path), Selection),
    responses((status = 200, description = "The zone.", body = ZoneWithRecords)))]
pub async fn get_zone(
    caller: Caller,
    part: ZonePart,
    Query(selection): Query<Selection>,
) -> Result<Response> {
    let has_records = selection.rrsets.unwrap_or(true);
    let whole = ZoneWithRecords { zone: Zone::from(&part), rrsets: has_records.then(Vec::new) };
    let only_name = selection
        .rrset_name
        .as_deref()
        .map(parse_domain)
        .transpose()
        .map_err(Error::in_field("rrset_name"))?;
    if !has_records || only_name.is_some_and(|name| !name.view().is_within(part.top.view())) {
        return Ok(axum::Json(whole).into_response());
    }
    let read_type =
        |text: &str| parse_type(text.as_bytes()).ok_or_else(|| format!("{text:?} is not a record type"));
    let only_type =
        selection.rrset_type.as_deref().map(read_type).transpose().map_err(Error::in_field("rrset_type"))?;
    let reader = Reader {
        only_name,
        only_type: only_type.filter(|rtype| only_name.is_some() && *rtype != Rtype::ANY),
        has_disabled: selection.include_disabled.unwrap_or(true),
        ..Reader::new(&caller, part, Format::Json)?
    };
    // The records go into the empty list at the end.
    let mut head = serde_json::to_vec(&whole).unwrap_or_default();
    head.truncate(head.len().saturating_sub("]}".len()));
    Ok(([(header::CONTENT_TYPE, "application/json")], reader.into_body(head)).into_response())
}

/// Read a zone's records inside `allow` as a zone file
#[utoipa::path(get, path = "/api/v1/servers/localhost/zones/{id}/export", tag = "powerdns", params(("id" = String, Path)),
    responses((status = 200, description = "One record on each line.", body = String, content_type = "text/plain")))]
pub async fn export_zone(caller: Caller, part: ZonePart) -> Result<Response> {
    let body = Reader::new(&caller, part, Format::ZoneFile)?.into_body(Vec::new());
    Ok(([(header::CONTENT_TYPE, "text/plain; charset=us-ascii")], body).into_response())
}
