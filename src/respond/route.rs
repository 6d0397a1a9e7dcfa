//! Finds the zone that answers a query, or the reason why none does.

use std::net::IpAddr;

use super::opt::ExtendedError::{
    self, InvalidData, InvalidQueryType, NotAuthoritative, NotReady, NotSupported, Prohibited,
};
use super::query::{Opcode, Query, Question};
use super::reply::Work;
use super::report::{Denied, NotifyRefusal};
use super::request::{Request, Transport};
use crate::config::changes::NODES_KEY;
use crate::dns::message::{CLASS_CH, CLASS_IN, Rcode};
use crate::dns::{Rtype, Time};
use crate::guard::tsig::{Rejection, TsigKey};
use crate::site::change_position::CHANGES_ZONE;
use crate::site::status::STATUS_NAME;
use crate::site::{Site, Zone};

pub enum Route<'a> {
    Zone(&'a Zone, &'a Question<'a>),
    /// A query for the server's status. If a label precedes the status name, it is the ticket of an archive.
    Status(Option<&'a [u8]>),
    /// A NOTIFY from a primary of its zone.
    Notify,
    /// A NOTIFY that is refused.
    NotifyRefused(NotifyRefusal),
    /// A signed request that the server carries out and answers later.
    Deferred(Work, &'a Question<'a>),
    /// An IXFR over UDP, which gets the SOA alone (RFC 1995 §2).
    Serial(&'a Zone, &'a Question<'a>),
    /// An UPDATE or a transfer that is refused.
    Denied(Denied),
    /// The response is a code alone.
    Code(Rcode, Option<ExtendedError>),
}

/// `signed_by` is the result of verifying the query's TSIG record, if it has one.
pub fn route<'a>(
    site: &'a Site,
    query: &'a Query<'a>,
    request: Request<'_>,
    has_valid_cookie: bool,
    signed_by: Option<Result<&TsigKey, Rejection>>,
) -> Route<'a> {
    let is_transfer = |question: &Question<'_>| matches!(question.qtype, Rtype::AXFR | Rtype::IXFR);
    let is_of_changes = |question: &Question<'_>| question.name.wire() == CHANGES_ZONE;
    let needs_key = site.config.changes.is_some()
        && match (query.opcode(), &query.question) {
            (Opcode::Update, _) => true,
            (Opcode::Query, Some(question)) => is_transfer(question) || is_of_changes(question),
            _ => false,
        };
    // RFC 8945 §5.2.
    let key = match signed_by.transpose() {
        Ok(key) => key,
        Err(rejection) if query.opcode() == Opcode::Notify => {
            return Route::NotifyRefused(NotifyRefusal::Tsig(rejection));
        }
        Err(rejection) if needs_key => return Route::Denied(Denied::Tsig(rejection)),
        Err(_) => return Route::Code(Rcode::NOTAUTH, None),
    };
    match (query.opcode(), &query.question, query.cookie) {
        _ if query.edns.is_some_and(|edns| edns.version != 0) => Route::Code(Rcode::BADVERS, None),
        (Opcode::Other, ..) => Route::Code(Rcode::NOTIMP, Some(NotSupported)),
        _ if !query.is_well_formed || query.tsig_at.is_some() != key.is_some() => {
            Route::Code(Rcode::FORMERR, None)
        }
        (opcode, Some(question), _) if is_of_changes(question) && key.is_some_and(is_of_nodes) => {
            match (opcode, request.transport) {
                (Opcode::Notify, _) => Route::Notify,
                (Opcode::Query, Transport::Tcp) => Route::Deferred(Work::Replication, question),
                _ => Route::Code(Rcode::REFUSED, Some(Prohibited)),
            }
        }
        // RFC 2136 §3.1.1: an UPDATE names one zone.
        (_, None, _) if needs_key => Route::Code(Rcode::FORMERR, None),
        (_, Some(question), _) if needs_key => route_client(site, query.opcode(), question, request, key),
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

fn is_of_nodes(key: &TsigKey) -> bool {
    key.name.wire() == NODES_KEY
}

/// An UPDATE or a transfer, which only a `[[client]]` may ask for.
fn route_client<'a>(
    site: &'a Site,
    opcode: Opcode,
    question: &'a Question<'a>,
    request: Request<'_>,
    key: Option<&TsigKey>,
) -> Route<'a> {
    let Some(key) = key else { return Route::Denied(Denied::Unsigned) };
    let Some(client) = site.config.changes.as_ref().and_then(|changes| changes.client_with_key(&key.name))
    else {
        return Route::Denied(Denied::NoClient);
    };
    if opcode == Opcode::Update {
        return Route::Deferred(Work::Update(client.clone()), question);
    }
    if !client.allow.holds(question.name.view(), &site.classless) {
        return Route::Denied(Denied::Outside);
    }
    let zone = site.zones.get(question.name.view()).filter(|_| question.class == CLASS_IN);
    match (zone, request.transport, question.qtype) {
        (None, ..) => Route::Code(Rcode::NOTAUTH, Some(NotAuthoritative)),
        (Some(zone), ..) if !zone.is_served(request.now) => Route::Code(Rcode::SERVFAIL, Some(NotReady)),
        (_, Transport::Tcp, _) => Route::Deferred(Work::Transfer(client.clone()), question),
        (Some(zone), Transport::Udp, Rtype::IXFR) => Route::Serial(zone, question),
        // RFC 5936 §4.2: there is no AXFR over UDP.
        (_, Transport::Udp, _) => Route::Code(Rcode::FORMERR, Some(NotSupported)),
    }
}

/// RFC 1996 §3.10. A NOTIFY only prompts a poll, so the address is proof enough if it has no TSIG.
fn route_notify<'a>(site: &Site, question: &Question<'_>, peer: IpAddr, key: Option<&TsigKey>) -> Route<'a> {
    let zone = site.zones.get(question.name.view());
    let Some((zone, upstream)) = zone.and_then(|zone| Some((zone, zone.config.upstream()?))) else {
        return Route::NotifyRefused(NotifyRefusal::NotSecondary);
    };
    if !upstream.takes_notify_from(peer) {
        Route::NotifyRefused(NotifyRefusal::UnknownSource)
    } else if key.zip(zone.tsig.as_ref()).is_some_and(|(used, own)| used.name != own.name) {
        Route::NotifyRefused(NotifyRefusal::OtherKey)
    } else if (question.qtype, question.class) != (Rtype::SOA, CLASS_IN) {
        Route::Code(Rcode::NOTIMP, Some(NotSupported))
    } else {
        Route::Notify
    }
}
