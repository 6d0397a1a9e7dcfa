//! Finds the zone that answers a query, or the reason why none does.

use super::opt::ExtendedError::{self, InvalidQueryType, NotAuthoritative, NotSupported, Prohibited};
use super::query::{Opcode, Query, Question};
use crate::dns::Rtype;
use crate::dns::message::{CLASS_IN, Rcode};
use crate::site::{Site, Zone};

pub enum Route<'a> {
    Zone(&'a Zone, &'a Question<'a>),
    /// The response is a code alone.
    Code(Rcode, Option<ExtendedError>),
}

pub fn route<'a>(site: &'a Site, query: &'a Query<'a>, has_valid_cookie: bool) -> Route<'a> {
    match (query.opcode(), &query.question, query.cookie) {
        _ if query.edns.is_some_and(|edns| edns.version != 0) => Route::Code(Rcode::BADVERS, None),
        (Opcode::Other, ..) => Route::Code(Rcode::NOTIMP, Some(NotSupported)),
        _ if !query.is_well_formed => Route::Code(Rcode::FORMERR, None),
        (Opcode::Update | Opcode::Notify, ..) => Route::Code(Rcode::REFUSED, Some(Prohibited)),
        (Opcode::Query, Some(question), _) => route_question(site, query, question),
        // RFC 7873 §5.4: a query with no question asks for a cookie.
        (Opcode::Query, None, Some(cookie)) if cookie.len() == 8 || has_valid_cookie => {
            Route::Code(Rcode::NOERROR, None)
        }
        (Opcode::Query, None, Some(_)) => Route::Code(Rcode::BADCOOKIE, None),
        (Opcode::Query, None, None) => Route::Code(Rcode::FORMERR, None),
    }
}

fn route_question<'a>(site: &'a Site, query: &Query<'_>, question: &'a Question<'a>) -> Route<'a> {
    let (rcode, error) = match question.qtype {
        Rtype::NXNAME | Rtype::OPT | Rtype::TSIG => (Rcode::FORMERR, InvalidQueryType),
        _ if question.class != CLASS_IN => (Rcode::REFUSED, NotSupported),
        Rtype::AXFR | Rtype::IXFR => (Rcode::REFUSED, Prohibited),
        Rtype::MAILA | Rtype::MAILB | Rtype::TKEY => (Rcode::NOTIMP, NotSupported),
        _ if query.has_tsig => (Rcode::NOTAUTH, NotSupported),
        qtype => match site.zone_for(question.name.view(), qtype) {
            Some(zone) => return Route::Zone(zone, question),
            None => (Rcode::REFUSED, NotAuthoritative),
        },
    };
    Route::Code(rcode, Some(error))
}
