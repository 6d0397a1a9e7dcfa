//! `search-data`: finds zones, records and comments by a pattern.

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{content, id};
use crate::api::context::Caller;
use crate::api::error::{Error, Result};
use crate::api::extract::Query;
use crate::changes::provision::Scope;
use crate::changes::provision::rrsets::{FullRrset, names_within};
use crate::dns::Name;
use crate::site::Zone;

const MAX_PATTERN: usize = 255;
const MAX_RESULTS: usize = 10_000;
/// The limit on the total size of the results' `content` fields.
const MAX_OCTETS: usize = 8 << 20;

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ObjectType {
    #[default]
    All,
    Zone,
    Record,
    Comment,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Search {
    /// A pattern that must match a whole name, content or comment, in any letter case. `*` stands for any text, and `?`
    /// for one character.
    q: String,
    /// The largest number of results: 100 by default, and at most 10,000.
    max: Option<usize>,
    #[param(inline)]
    object_type: Option<ObjectType>,
}

#[derive(Serialize, ToSchema)]
pub struct Found {
    object_type: ObjectType,
    name: String,
    zone_id: String,
    zone: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    r#type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    content: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ttl: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    disabled: Option<bool>,
}

impl Found {
    fn new(object_type: ObjectType, zone: &Zone, name: &Name) -> Self {
        let (apex, (r#type, content, ttl, disabled)) = (&zone.config.apex, Default::default());
        Self {
            object_type,
            name: name.to_string(),
            zone_id: id::of(apex),
            zone: apex.to_string(),
            r#type,
            content,
            ttl,
            disabled,
        }
    }
}

/// Whether the pattern matches the whole text. A final dot is ignored in both.
fn fits(pattern: &str, text: &str) -> bool {
    let [pattern, text] = [pattern, text].map(|own| own.strip_suffix('.').unwrap_or(own).as_bytes());
    let mut parts = pattern.split(|byte| *byte == b'*');
    let is_like = |part: &[u8], own: &[u8]| {
        part.len() == own.len() && part.iter().zip(own).all(|(a, b)| *a == b'?' || a.eq_ignore_ascii_case(b))
    };
    let first = parts.next().unwrap_or_default();
    let Some(last) = parts.next_back() else { return is_like(first, text) };
    let Some(mut middle) = text.len().checked_sub(last.len()).and_then(|end| text.get(first.len()..end))
    else {
        return false;
    };
    is_like(first, &text[..first.len()])
        && is_like(last, &text[text.len() - last.len()..])
        && parts.filter(|part| !part.is_empty()).all(|part| {
            let at = middle.windows(part.len()).position(|own| is_like(part, own));
            at.inspect(|at| middle = &middle[at + part.len()..]).is_some()
        })
}

impl Search {
    fn wants(&self, object_type: ObjectType) -> bool {
        [ObjectType::All, object_type].contains(&self.object_type.unwrap_or_default())
    }

    fn at_name(&self, zone: &Zone, name: &Name) -> Vec<Found> {
        let (name_fits, mut found) = (fits(&self.q, &name.to_string()), Vec::new());
        for (rtype, FullRrset { ttl, records, comments }) in FullRrset::all_at(zone, name.view()) {
            let records = records
                .into_values()
                .map(|own| (ObjectType::Record, content::write(rtype, &own.data), Some(own.is_disabled)));
            for (object_type, text, disabled) in
                records.chain(comments.into_iter().map(|own| (ObjectType::Comment, own.text, None)))
            {
                if self.wants(object_type) && (name_fits || fits(&self.q, &text)) {
                    let (r#type, content, ttl) =
                        (Some(rtype.to_string()), Some(text), disabled.and(Some(ttl)));
                    found.push(Found {
                        r#type,
                        content,
                        ttl,
                        disabled,
                        ..Found::new(object_type, zone, name)
                    });
                }
            }
        }
        found
    }

    fn run(&self, scope: Scope<'_>) -> Vec<Found> {
        let named = scope
            .zones()
            .filter(|zone| self.wants(ObjectType::Zone) && fits(&self.q, &zone.config.apex.to_string()));
        let inside = scope.zones().filter(|_| self.object_type != Some(ObjectType::Zone)).flat_map(|zone| {
            let names = names_within(zone, zone.config.apex, zone.config.apex)
                .filter(move |name| scope.holds(name.view()));
            names.flat_map(|name| self.at_name(zone, &name))
        });
        let all = named.map(|zone| Found::new(ObjectType::Zone, zone, &zone.config.apex)).chain(inside);
        let mut octets = 0;
        let has_room = |found: &Found| {
            octets += found.content.as_ref().map_or(0, String::len);
            octets <= MAX_OCTETS
        };
        all.take_while(has_room).take(self.max.unwrap_or(100).min(MAX_RESULTS)).collect()
    }
}

/// Search the zones, records and comments inside `allow`
#[utoipa::path(get, path = "/api/v1/servers/localhost/search-data", tag = "powerdns", params(Search),
    responses((status = 200, description = "The matches.", body = [Found])))]
pub async fn search_data(caller: Caller, Query(search): Query<Search>) -> Result<Json<Vec<Found>>> {
    if !(1..=MAX_PATTERN).contains(&search.q.len()) {
        return Err(Error::in_field("q")(format!("it must have 1 to {MAX_PATTERN} characters")));
    }
    Ok(Json(caller.read_blocking(move |scope| Ok(search.run(scope))).await?))
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    #[rstest]
    #[case("mail.example", "MAIL.example.", true)]
    #[case("mail", "mail.example.", false)]
    #[case("m??l.*", "mail.example.", true)]
    #[case("*a*a*", "mail.example.", true)]
    #[case("*x*a*x*", "mail.example.", false)]
    #[case("ab*ba", "aba", false)]
    #[case("**", "", true)]
    fn a_pattern_must_fit_the_whole_text(#[case] pattern: &str, #[case] text: &str, #[case] expected: bool) {
        assert_eq!(super::fits(pattern, text), expected);
    }
}
