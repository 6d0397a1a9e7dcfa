//! `PATCH` on a zone.

use std::collections::HashSet;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde::Deserialize;
use utoipa::ToSchema;

use super::content;
use super::id::ZonePart;
use crate::api::context::Caller;
use crate::api::error::{Error, Result};
use crate::api::extract::Body;
use crate::changes::name_edits::identity;
use crate::changes::notes::Comment;
use crate::changes::provision::rrsets::{Action, Patch, Record, RrsetChange};
use crate::dns::{Rtype, Time};
use crate::zone::validate::is_meta;
use crate::zonefile::fields::parse_type;

#[derive(Deserialize, ToSchema)]
pub struct ZonePatch {
    rrsets: Vec<NewRrset>,
}

#[derive(Deserialize, ToSchema)]
struct NewRrset {
    /// With its final dot.
    name: String,
    r#type: String,
    /// `REPLACE`, `DELETE`, `EXTEND` or `PRUNE`, in any letter case.
    changetype: String,
    ttl: Option<Number>,
    /// An empty list deletes the RRset. `DELETE` ignores this field.
    records: Option<Vec<NewRecord>>,
    /// These replace the RRset's comments. If the field is absent, the comments are kept.
    comments: Option<Vec<NewComment>>,
}

#[derive(Deserialize, ToSchema)]
struct NewRecord {
    /// As in a zone file, with every name ending in a dot.
    content: Option<String>,
    /// A disabled record is kept, and not served.
    disabled: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
struct NewComment {
    content: Option<String>,
    account: Option<String>,
    /// In seconds since 1970. By default it is now.
    modified_at: Option<Number>,
}

/// Panels in PHP send numbers as text.
#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a number")]
enum Number {
    Plain(f64),
    Text(String),
}

impl Number {
    fn whole(&self, field: &str) -> std::result::Result<u32, String> {
        let whole = match self {
            Self::Plain(number) => Some(*number as u32).filter(|whole| f64::from(*whole) == *number),
            Self::Text(text) => text.parse().ok(),
        };
        whole.ok_or_else(|| format!("`{field}` must be a whole number of seconds"))
    }
}

impl NewRrset {
    fn read(&self, now: Time) -> std::result::Result<RrsetChange, String> {
        let owner = content::read_name(&self.name)?;
        let rtype =
            parse_type(self.r#type.as_bytes()).filter(|rtype| *rtype == Rtype::ANY || !is_meta(*rtype));
        let rtype = rtype.ok_or("this server does not support this record type")?;
        let action = match self.changetype.to_ascii_uppercase().as_str() {
            "REPLACE" => Action::Replace,
            "DELETE" => {
                return Ok(RrsetChange {
                    owner,
                    rtype,
                    action: Action::Delete,
                    ttl: None,
                    records: None,
                    comments: None,
                });
            }
            "EXTEND" => Action::Extend,
            "PRUNE" => Action::Prune,
            other => return Err(format!("the changetype {other:?} is not REPLACE, DELETE, EXTEND or PRUNE")),
        };
        if rtype == Rtype::ANY {
            return Err("the type ANY is allowed only with the changetype DELETE".into());
        }
        if self.records.is_none() && (action != Action::Replace || self.comments.is_none()) {
            return Err("`records` is missing".into());
        }
        // The server manages the SOA record itself, so whatever a panel sends for it is ignored.
        let records = self
            .records
            .as_deref()
            .filter(|_| rtype != Rtype::SOA)
            .map(|records| read_records(rtype, records))
            .transpose()?;
        let comments = self.comments.as_deref().map(|comments| read_comments(comments, now)).transpose()?;
        let ttl = self.ttl.as_ref().map(|ttl| ttl.whole("ttl")).transpose()?;
        Ok(RrsetChange { owner, rtype, action, ttl, records, comments })
    }
}

fn read_records(rtype: Rtype, records: &[NewRecord]) -> std::result::Result<Vec<Record>, String> {
    let mut seen = HashSet::new();
    let read = |record: &NewRecord| {
        let text = record.content.as_deref().ok_or("a record has no `content`")?;
        let data = content::read(rtype, text).map_err(|cause| format!("{cause}, in {text:?}"))?;
        match seen.insert(identity(rtype, &data)) {
            true => Ok(Record { data, is_disabled: record.disabled.unwrap_or(false) }),
            false => Err(format!("the record {text:?} appears twice")),
        }
    };
    records.iter().map(read).collect()
}

fn read_comments(comments: &[NewComment], now: Time) -> std::result::Result<Vec<Comment>, String> {
    let read = |(index, comment): (usize, &NewComment)| {
        Ok(Comment {
            index: index.try_into().map_err(|_| "an RRset can have at most 256 comments")?,
            text: comment.content.clone().ok_or("a comment has no `content`")?,
            account: comment.account.clone().unwrap_or_default(),
            time: comment
                .modified_at
                .as_ref()
                .map(|time| time.whole("modified_at"))
                .transpose()?
                .map_or(now.secs(), u64::from),
        })
    };
    comments.iter().enumerate().map(read).collect()
}

impl ZonePatch {
    pub fn read(self, now: Time) -> Result<Vec<RrsetChange>> {
        let mut seen = HashSet::new();
        let read = |rrset: NewRrset| {
            let fault = |cause: &str| {
                Error::invalid(format_args!("RRset {:.255} {:.20}: {cause}", rrset.name, rrset.r#type))
            };
            let change = rrset.read(now).map_err(|cause| fault(&cause))?;
            let is_repeat = matches!(change.action, Action::Replace | Action::Delete)
                && !seen.insert((change.owner.wire().to_vec(), change.rtype, change.action));
            if is_repeat { Err(fault("the RRset appears twice in the request")) } else { Ok(change) }
        };
        self.rrsets.into_iter().map(read).collect()
    }
}

/// Change a zone's records atomically
#[utoipa::path(patch, path = "/api/v1/servers/localhost/zones/{id}", tag = "powerdns", params(("id" = String, Path)),
    request_body = ZonePatch, responses((status = 204, description = "The change is on disk and served.")))]
pub async fn patch_zone(
    caller: Caller,
    ZonePart { top, zone }: ZonePart,
    body: Body<ZonePatch>,
) -> Result<impl IntoResponse> {
    // Dropped now, or this thread would have to free the old version of the zone before it could reply.
    drop(zone);
    let size = body.size();
    let patch = Patch { top, changes: body.value.read(Time::now())? };
    caller.change(size, move |scope| patch.plan(scope)).await?;
    let serial = caller.read(|scope| scope.zone_of(top.view())?.serial());
    Ok((StatusCode::NO_CONTENT, [("x-pdns-new-serial", serial.unwrap_or(0))]))
}
