//! `/v1/history`. `nibbled history --json` prints the same events.

use std::ops::ControlFlow;

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::paging;
use crate::api::context::Caller;
use crate::api::error::{Error, Result};
use crate::api::extract::Query;
use crate::changes::database::Database;
use crate::changes::entry::{Author, Records, Step};
use crate::changes::history::{self, Filter};
use crate::changes::notes::{Content, NOTES, Note};
use crate::changes::provision::Scope;
use crate::changes::request::{Kind, Refusal};
use crate::config::client::parse_allowed;
use crate::dns::reverse::ZoneName;
use crate::zonefile::print;

/// A page ends early once its names and records have this many octets, or once this many entries have been searched for
/// it.
const MAX_OCTETS: usize = 1 << 20;
const MAX_SEARCHED: usize = 200_000;

#[derive(Serialize, ToSchema)]
pub struct History {
    /// The newest first.
    events: Vec<Event>,
    /// The `cursor` of the next page; null on the last. Pages before the last can be short or even empty.
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Event {
    #[schema(format = DateTime)]
    time: String,
    /// Who made the change: `client`, `file` for an edit of a zone file, or `merge` for changes that were merged from
    /// another node.
    by: &'static str,
    client: Option<String>,
    rrsets: Vec<ChangedRrset>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    notes: Vec<ChangedNote>,
}

#[derive(Serialize, ToSchema)]
struct ChangedRrset {
    name: String,
    r#type: String,
    before: Option<Side>,
    after: Option<Side>,
}

#[derive(Serialize, ToSchema)]
struct Side {
    ttl: u32,
    values: Vec<String>,
}

/// A comment or a disabled record that was added or removed.
#[derive(Serialize, ToSchema)]
pub struct ChangedNote {
    pub name: String,
    pub r#type: String,
    /// `comment` or `disabled`.
    pub kind: &'static str,
    pub text: String,
    /// False if it was removed.
    pub added: bool,
}

impl ChangedRrset {
    fn new(step: &Step) -> Self {
        let side = |records: &Records| {
            let values = records.iter().map(|data| print::data(step.rtype, data)).collect();
            (!records.is_empty()).then_some(Side { ttl: records.ttl(), values })
        };
        Self {
            name: step.owner.to_string(),
            r#type: step.rtype.to_string(),
            before: side(&step.before),
            after: side(&step.after),
        }
    }
}

impl ChangedNote {
    pub fn all_of(Step { owner, before, after, .. }: &Step) -> impl Iterator<Item = Self> {
        let sides = [(false, before, after), (true, after, before)].into_iter();
        let notes = sides.flat_map(|(added, own, other)| {
            own.not_in(other).filter_map(Note::decode).map(move |note| (added, note))
        });
        notes.map(move |(added, Note { rtype, content })| {
            let (kind, text) = match content {
                Content::Comment(comment) => ("comment", comment.text),
                Content::Disabled { data, .. } => ("disabled", print::data(rtype, &data)),
            };
            Self { name: owner.to_string(), r#type: rtype.to_string(), kind, text, added }
        })
    }
}

impl From<&history::Event> for Event {
    fn from(history::Event { time, author, steps }: &history::Event) -> Self {
        let (by, client) = match author {
            Author::Client(name) => ("client", Some(name.clone())),
            Author::File => ("file", None),
            Author::Merge(_) => ("merge", None),
        };
        let rrsets = steps.iter().filter(|step| step.rtype != NOTES).map(ChangedRrset::new).collect();
        let notes = steps.iter().filter(|step| step.rtype == NOTES).flat_map(ChangedNote::all_of).collect();
        Self { time: time.to_string(), by, client, rrsets, notes }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Search {
    /// Only the changes to this address or prefix, including the forward records that point into it.
    #[serde(alias = "address")]
    prefix: Option<String>,
    /// Only the changes to a name and the names below it.
    name: Option<String>,
    /// Only the changes that this client made.
    client: Option<String>,
    /// The `next` value of the previous page.
    #[param(value_type = Option<String>)]
    cursor: Option<u64>,
    /// How many events a page has: 100 by default, and at most 1,000.
    limit: Option<usize>,
}

impl Search {
    fn subject(&self) -> Result<Option<ZoneName>> {
        let read = |field, text: &str, is_prefix| match parse_allowed(text).map_err(Error::in_field(field))? {
            subject if matches!(subject, ZoneName::Prefix(_)) == is_prefix => Ok(Some(subject)),
            _ => Err(Error::in_field(field)(format!("{text:?} is not a {field}"))),
        };
        match (&self.prefix, &self.name) {
            (Some(_), Some(_)) => Err(Error::invalid("give `prefix` or `name`, not both")),
            (Some(prefix), None) => read("prefix", prefix, true),
            (None, Some(name)) => read("name", name, false),
            (None, None) => Ok(None),
        }
    }

    fn page(
        &self,
        scope: Scope<'_>,
        subject: Option<&ZoneName>,
        limit: usize,
    ) -> std::result::Result<History, Refusal> {
        match subject {
            Some(ZoneName::Prefix(prefix)) => scope.check_prefix(*prefix)?,
            Some(ZoneName::Domain(name)) if !scope.holds(name.view()) => {
                return Err(Refusal::outside_allow(name));
            }
            _ => {}
        }
        let unreadable = || Kind::Unavailable.because("the history cannot be read; see the server's log");
        let database = Database::read(&scope.site.config.changes.as_ref().ok_or_else(unreadable)?.store)
            .map_err(|_| unreadable())?;
        let filter = Filter {
            subject,
            client: self.client.as_deref(),
            reader: Some(scope.client),
            classless: &scope.site.classless,
        };
        let (mut page, mut searched, mut octets) = (History { events: Vec::new(), next: None }, 0, 0);
        let read = filter.each(&database, self.cursor.unwrap_or(u64::MAX), |number, event| {
            if searched == MAX_SEARCHED
                || event.is_some() && (page.events.len() == limit || octets >= MAX_OCTETS)
            {
                page.next = Some(number.to_string());
                return ControlFlow::Break(());
            }
            searched += 1;
            let size = |step: &Step| step.owner.wire().len() + step.before.size() + step.after.size();
            octets += event.iter().flat_map(|event| &event.steps).map(size).sum::<usize>();
            page.events.extend(event.as_ref().map(Event::from));
            ControlFlow::Continue(())
        });
        read.map(|()| page).map_err(|_| unreadable())
    }
}

/// List the changes to the names inside `allow`, the newest first
#[utoipa::path(get, path = "/v1/history", tag = "history", params(Search),
    responses((status = 200, description = "One page of events.", body = History)))]
pub(super) async fn get_history(caller: Caller, Query(search): Query<Search>) -> Result<Json<History>> {
    let (subject, limit) = (search.subject()?, paging::limit(search.limit)?);
    Ok(Json(caller.read_blocking(move |scope| search.page(scope, subject.as_ref(), limit)).await?))
}
