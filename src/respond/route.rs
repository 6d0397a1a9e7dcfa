//! Finds the zone that answers a query, or the reason why none does.

use std::net::IpAddr;

use super::opt::ExtendedError::{
    self, InvalidData, InvalidQueryType, NotAuthoritative, NotReady, NotSupported, Prohibited,
};
use super::query::{Opcode, Query, Question};
use super::report::Rebuff;
use super::request::Request;
use crate::dns::message::{CLASS_CH, CLASS_IN, Rcode};
use crate::dns::{Rtype, Time};
use crate::guard::tsig::{Rejection, TsigKey};
use crate::site::status::STATUS_NAME;
use crate::site::{Site, Zone};

pub enum Route<'a> {
    Zone(&'a Zone, &'a Question<'a>),
    /// A question about the server itself, with the label in front of the status name if there is one.
    Status(Option<&'a [u8]>),
    /// A NOTIFY from a primary of its zone.
    Notify,
    /// A NOTIFY that is turned away.
    Rebuffed(Rebuff),
    /// The response is a code alone.
    Code(Rcode, Option<ExtendedError>),
}

/// `signed_by` is the verdict on its TSIG record, if it has one.
pub fn route<'a>(
    site: &'a Site,
    query: &'a Query<'a>,
    request: Request<'_>,
    has_valid_cookie: bool,
    signed_by: Option<Result<&TsigKey, Rejection>>,
) -> Route<'a> {
    // RFC 8945 §5.2.
    let key = match signed_by.transpose() {
        Ok(key) => key,
        Err(rejection) if query.opcode() == Opcode::Notify => {
            return Route::Rebuffed(Rebuff::Tsig(rejection));
        }
        Err(_) => return Route::Code(Rcode::NOTAUTH, None),
    };
    match (query.opcode(), &query.question, query.cookie) {
        _ if query.edns.is_some_and(|edns| edns.version != 0) => Route::Code(Rcode::BADVERS, None),
        (Opcode::Other, ..) => Route::Code(Rcode::NOTIMP, Some(NotSupported)),
        _ if !query.is_well_formed || query.tsig_at.is_some() != key.is_some() => {
            Route::Code(Rcode::FORMERR, None)
        }
        (Opcode::Notify, Some(question), _) => route_notify(site, question, request.peer, key),
        (Opcode::Update | Opcode::Notify, ..) => Route::Code(Rcode::REFUSED, Some(Prohibited)),
        (Opcode::Query, Some(question), _) => route_question(site, question, request.now),
        // RFC 7873 §5.4: a query with no question asks for a cookie.
        (Opcode::Query, None, Some(cookie)) if cookie.len() == 8 || has_valid_cookie => {
            Route::Code(Rcode::NOERROR, None)
        }
        (Opcode::Query, None, Some(_)) => Route::Code(Rcode::BADCOOKIE, None),
        (Opcode::Query, None, None) => Route::Code(Rcode::FORMERR, None),
    }
}

fn route_question<'a>(site: &'a Site, question: &'a Question<'a>, now: Time) -> Route<'a> {
    if (question.class, question.qtype) == (CLASS_CH, Rtype::TXT) {
        match question.name.view().split() {
            Some((ticket, parent)) if parent.wire() == STATUS_NAME => return Route::Status(Some(ticket)),
            _ if question.name.wire() == STATUS_NAME => return Route::Status(None),
            _ => {}
        }
    }
    let (rcode, error) = match question.qtype {
        Rtype::NXNAME | Rtype::OPT | Rtype::TSIG => (Rcode::FORMERR, InvalidQueryType),
        _ if question.class != CLASS_IN => (Rcode::REFUSED, NotSupported),
        Rtype::AXFR | Rtype::IXFR => (Rcode::REFUSED, Prohibited),
        Rtype::MAILA | Rtype::MAILB | Rtype::TKEY => (Rcode::NOTIMP, NotSupported),
        qtype => match site.zone_for(question.name.view(), qtype) {
            Some(zone) if zone.is_served(now) => return Route::Zone(zone, question),
            Some(zone) => (Rcode::SERVFAIL, if zone.serial().is_some() { InvalidData } else { NotReady }),
            None => (Rcode::REFUSED, NotAuthoritative),
        },
    };
    Route::Code(rcode, Some(error))
}

/// RFC 1996 §3.10. A NOTIFY only prompts a poll, so the address is proof enough if it has no TSIG.
fn route_notify<'a>(site: &Site, question: &Question<'_>, peer: IpAddr, key: Option<&TsigKey>) -> Route<'a> {
    let zone = site.zones.get(question.name.view());
    let Some((zone, upstream)) = zone.and_then(|zone| Some((zone, zone.config.upstream()?))) else {
        return Route::Rebuffed(Rebuff::NotSecondary);
    };
    if !upstream.takes_notify_from(peer) {
        Route::Rebuffed(Rebuff::Stranger)
    } else if key.zip(zone.tsig.as_ref()).is_some_and(|(used, own)| used.name != own.name) {
        Route::Rebuffed(Rebuff::OtherKey)
    } else if (question.qtype, question.class) != (Rtype::SOA, CLASS_IN) {
        Route::Code(Rcode::NOTIMP, Some(NotSupported))
    } else {
        Route::Notify
    }
}
