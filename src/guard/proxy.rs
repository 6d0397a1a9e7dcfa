//! The PROXY protocol, version 2, by which a load balancer passes on the original source address.

use std::net::IpAddr;

use ipnet::IpNet;
use ppp::v2::{Addresses, Header, PROTOCOL_PREFIX, Protocol};

/// What every header starts with. As a DNS message it would be an inverse query, which nobody sends.
pub const SIGNATURE: &[u8] = PROTOCOL_PREFIX;
/// The octet of version 2 and the LOCAL command.
const LOCAL: u8 = 0x20;

#[derive(Debug, thiserror::Error)]
#[error("its PROXY header is malformed: {0}")]
pub struct Malformed(ppp::v2::ParseError);

pub fn is_balancer(balancers: &[IpNet], peer: IpAddr) -> bool {
    balancers.iter().any(|prefix| prefix.contains(&peer))
}

/// Who a message is really from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sender {
    pub address: IpAddr,
    /// The message reached the balancer over UDP, so its source address may be forged, even if the balancer used TCP.
    pub used_udp: bool,
}

impl From<IpAddr> for Sender {
    fn from(address: IpAddr) -> Self {
        Self { address, used_udp: false }
    }
}

/// Returns the original sender, and what follows the header. If there is no header, or it has no address (as in a
/// health check), the sender is the balancer itself.
pub fn unwrap(wire: &[u8], balancer: IpAddr) -> Result<(Sender, &[u8]), Malformed> {
    let Some(fields) = wire.strip_prefix(SIGNATURE) else { return Ok((balancer.into(), wire)) };
    // §2.2: the address family of a LOCAL header must be ignored, but `ppp` would require addresses of that family.
    if let [LOCAL, _, high, low, rest @ ..] = fields
        && let Some(message) = rest.get(u16::from_be_bytes([*high, *low]).into()..)
    {
        return Ok((balancer.into(), message));
    }
    let header = Header::try_from(wire).map_err(Malformed)?;
    let client = |address| Sender { address, used_udp: header.protocol == Protocol::Datagram };
    let sender = match header.addresses {
        Addresses::IPv4(ends) => client(ends.source_address.into()),
        Addresses::IPv6(ends) => client(ends.source_address.to_canonical()),
        _ => balancer.into(),
    };
    Ok((sender, &wire[header.len()..]))
}

#[cfg(test)]
mod tests {
    use data_encoding::HEXLOWER;
    use proptest::prelude::*;
    use rstest::rstest;

    use super::*;
    use crate::testing::seeded;

    /// What follows the signature, laid out as in HAProxy's specification, §2.2.
    #[rstest]
    #[case::ipv4("2112000c c0000207 c0000201 1234 0035", Some("192.0.2.7"))]
    #[case::with_a_tlv("21110010 c0000207 c0000201 1234 0035 e00001ff", Some("192.0.2.7"))]
    #[case::ipv6(&format!("21220024 20010db8{:024x} {:032x} 1234 0035", 7, 1), Some("2001:db8::7"))]
    #[case::mapped(&format!("21220024 {:032x} {:032x} 1234 0035", 0xffff_c000_0207_u64, 1), Some("192.0.2.7"))]
    #[case::health_check("20000000", Some("127.0.0.1"))]
    #[case::local_with_addresses("2012000c c0000207 c0000201 1234 0035", Some("127.0.0.1"))]
    #[case::local_with_a_family_and_no_addresses("20110000", Some("127.0.0.1"))]
    #[case::local_with_an_unknown_family("20ff0001 00", Some("127.0.0.1"))]
    #[case::local_and_too_long("2000ffff", None)]
    #[case::no_family("21000000", Some("127.0.0.1"))]
    #[case::version_1("1112000c c0000207 c0000201 1234 0035", None)]
    #[case::addresses_cut_short("21120004 c0000207", None)]
    #[case::longer_than_the_packet("2112ffff c0000207 c0000201 1234 0035", None)]
    fn a_header_names_the_client(#[case] hex: &str, #[case] client: Option<&str>) {
        let wire = [SIGNATURE, &HEXLOWER.decode(hex.replace(' ', "").as_bytes()).unwrap(), b"query"].concat();
        let expected = client.map(|client| (client.parse().unwrap(), &b"query"[..]));
        let found = unwrap(&wire, [127, 0, 0, 1].into()).ok();
        assert_eq!(found.map(|(sender, rest)| (sender.address, rest)), expected);
    }

    #[rstest]
    #[case::stream([0x21, 0x11], false)]
    #[case::datagram([0x21, 0x12], true)]
    #[case::local([0x20, 0x12], false)]
    fn a_header_names_the_client_s_transport(#[case] head: [u8; 2], #[case] used_udp: bool) {
        let wire = [SIGNATURE, &head, &[0, 12], &[7; 12]].concat();
        assert_eq!(unwrap(&wire, [127, 0, 0, 1].into()).unwrap().0.used_udp, used_udp);
    }

    proptest! {
        #![proptest_config(seeded(2048))]

        #[test]
        fn any_header_is_read_or_refused(head: [u8; 2], len in 0..60u8, rest: Vec<u8>) {
            crate::testing::fuzz::proxy(&[&[0x20 | head[0] & 1, head[1] & 0x33, 0, len], &rest[..]].concat());
        }
    }
}
