//! Finds the zone that answers a query, or the reason why none does.

use std::net::IpAddr;

use super::Request;
use super::opt::ExtendedError::{
    self, InvalidData, InvalidQueryType, NotAuthoritative, NotReady, NotSupported, Prohibited,
};
use super::query::{Opcode, Query, Question};
use crate::dns::message::{CLASS_IN, Rcode};
use crate::dns::{Rtype, Time};
use crate::site::{Site, TsigKey, Zone};

pub enum Route<'a> {
    Zone(&'a Zone, &'a Question<'a>),
    /// A NOTIFY from a primary of its zone.
    Notify,
    /// A message with a TSIG record, and the key that it may use.
    Signed(Option<&'a TsigKey>),
    /// The response is a code alone.
    Code(Rcode, Option<ExtendedError>),
}

pub fn route<'a>(
    site: &'a Site,
    query: &'a Query<'a>,
    request: Request<'_>,
    has_valid_cookie: bool,
) -> Route<'a> {
    match (query.opcode(), &query.question, query.cookie) {
        _ if query.edns.is_some_and(|edns| edns.version != 0) => Route::Code(Rcode::BADVERS, None),
        (Opcode::Other, ..) => Route::Code(Rcode::NOTIMP, Some(NotSupported)),
        _ if !query.is_well_formed => Route::Code(Rcode::FORMERR, None),
        (Opcode::Notify, Some(question), _) => route_notify(site, query, question, request.peer),
        (Opcode::Update | Opcode::Notify, ..) => Route::Code(Rcode::REFUSED, Some(Prohibited)),
        (Opcode::Query, Some(question), _) => route_question(site, query, question, request.now),
        // RFC 7873 §5.4: a query with no question asks for a cookie.
        (Opcode::Query, None, Some(cookie)) if cookie.len() == 8 || has_valid_cookie => {
            Route::Code(Rcode::NOERROR, None)
        }
        (Opcode::Query, None, Some(_)) => Route::Code(Rcode::BADCOOKIE, None),
        (Opcode::Query, None, None) => Route::Code(Rcode::FORMERR, None),
    }
}

fn route_question<'a>(site: &'a Site, query: &Query<'_>, question: &'a Question<'a>, now: Time) -> Route<'a> {
    let (rcode, error) = match question.qtype {
        Rtype::NXNAME | Rtype::OPT | Rtype::TSIG => (Rcode::FORMERR, InvalidQueryType),
        _ if question.class != CLASS_IN => (Rcode::REFUSED, NotSupported),
        Rtype::AXFR | Rtype::IXFR => (Rcode::REFUSED, Prohibited),
        Rtype::MAILA | Rtype::MAILB | Rtype::TKEY => (Rcode::NOTIMP, NotSupported),
        _ if query.has_tsig => return Route::Signed(None),
        qtype => match site.zone_for(question.name.view(), qtype) {
            Some(zone) if zone.is_available(now) => return Route::Zone(zone, question),
            Some(zone) => (Rcode::SERVFAIL, if zone.serial().is_some() { InvalidData } else { NotReady }),
            None => (Rcode::REFUSED, NotAuthoritative),
        },
    };
    Route::Code(rcode, Some(error))
}

/// RFC 1996 §3.10. A NOTIFY only prompts a poll, so the address is proof enough if it has no TSIG.
fn route_notify<'a>(site: &'a Site, query: &Query<'_>, question: &Question<'_>, peer: IpAddr) -> Route<'a> {
    let is_its_primary = |zone: &&std::sync::Arc<Zone>| {
        zone.config
            .upstream()
            .is_some_and(|upstream| upstream.primaries.iter().any(|primary| primary.ip() == peer))
    };
    match site.zones.get(question.name.view()).filter(is_its_primary) {
        Some(_) if (question.qtype, question.class) != (Rtype::SOA, CLASS_IN) => {
            Route::Code(Rcode::NOTIMP, Some(NotSupported))
        }
        Some(zone) if query.has_tsig => Route::Signed(zone.tsig.as_ref()),
        Some(_) => Route::Notify,
        None => Route::Code(Rcode::REFUSED, Some(Prohibited)),
    }
}
