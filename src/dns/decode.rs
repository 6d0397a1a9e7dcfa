//! The record types whose data the `domain` crate reads.

use domain::base::iana::Rtype;
use domain::base::name::ParsedName;
use domain::base::rdata::ParseRecordData;
use domain::dep::octseq::Parser;
use domain::rdata::ZoneRecordData;

/// The type whose zone-file scanner in the `domain` crate can also read `rtype`.
pub fn scanned_as(rtype: Rtype) -> Option<Rtype> {
    match rtype {
        Rtype::CAA | Rtype::HINFO | Rtype::IPSECKEY | Rtype::OPENPGPKEY | Rtype::SSHFP | Rtype::ZONEMD => {
            Some(rtype)
        }
        Rtype::DS | Rtype::CDS | Rtype::DLV | Rtype::TA => Some(Rtype::DS),
        Rtype::DNSKEY | Rtype::CDNSKEY | Rtype::KEY => Some(Rtype::DNSKEY),
        Rtype::TLSA | Rtype::SMIMEA => Some(Rtype::TLSA),
        _ => None,
    }
}

/// Parses wire-format data with the `domain` crate. `None` if the data is malformed or has trailing octets.
pub fn decode(rtype: Rtype, data: &[u8]) -> Option<ZoneRecordData<&[u8], ParsedName<&[u8]>>> {
    let mut parser = Parser::from_ref(data);
    ZoneRecordData::parse_rdata(rtype, &mut parser).ok()?.filter(|_| parser.remaining() == 0)
}
