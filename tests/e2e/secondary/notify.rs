//! NOTIFY messages, signed and not.

use std::net::UdpSocket;

use domain::base::iana::{Rcode, Rtype};
use rstest::rstest;

use super::{add_to_zone, node, under_faketime};
use crate::support::client::{PATIENCE, query, receive};
use crate::support::primary::SECRET;
use crate::support::{assert_contains, free_address};

#[rstest]
#[case("127.0.0.1:0", "example.net", None)]
#[case("127.0.0.9:0", "example.net", None)]
#[case("127.0.0.2:0", "example.net", Some("from 127.0.0.2: the address is in neither"))]
#[case("127.0.0.1:0", "user.example.net", Some("from 127.0.0.1: no zone of that name has `primaries`"))]
fn only_a_zone_s_primaries_and_listed_addresses_may_notify(
    #[case] from: &str,
    #[case] zone: &str,
    #[case] cause: Option<&str>,
) {
    let folder = node("127.0.0.1:0", "example.net", &[free_address()]);
    add_to_zone(&folder, "notify_from = ['127.0.0.8/30']");
    let (server, socket, mut notify) =
        (folder.serve(), UdpSocket::bind(from).unwrap(), query(1, zone, Rtype::SOA));
    notify[2] = 4 << 3;
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.send_to(&notify, server.address).unwrap();
    assert_eq!(receive(&socket).unwrap().header().rcode(), cause.map_or(Rcode::NOERROR, |_| Rcode::REFUSED));
    assert_eq!(server.metric("nibbled_notifies_total{result=\"refused\"}"), u64::from(cause.is_some()));
    cause.inspect(|cause| assert_contains(&server.log(), &format!("refused a NOTIFY for {zone}. {cause}")));
}

/// `complaint` is what dig finds when it checks the reply's TSIG.
#[rstest]
#[case::sound(&format!("dig -y hmac-sha256:xfr:{SECRET}"), "NOERROR", "", "")]
#[case::over_tcp(&format!("dig +tcp -y hmac-sha256:XFR:{SECRET}"), "NOERROR", "", "")]
#[case::truncated(&format!("dig -y hmac-sha256-128:xfr:{SECRET}"), "NOERROR", "", "")]
#[case::cut_too_short(&format!("dig -y hmac-sha256-80:xfr:{SECRET}"), "FORMERR", "expected a TSIG", "")]
#[case::stranger(&format!("dig -b 127.0.0.2 -y hmac-sha256:xfr:{SECRET}"), "REFUSED", "", "in neither")]
#[case::another_zone_s_key(&format!("dig -y hmac-sha1:other:{SECRET}"), "REFUSED", "", "a key other than")]
#[case::wrong_secret("dig -y hmac-sha256:xfr:d3Jvbmc=", "NOTAUTH", "tsig indicates error", "TSIG: BADSIG")]
#[case::unknown_key(&format!("dig -y hmac-sha256:who:{SECRET}"), "NOTAUTH", "tsig indicates error", "TSIG: BADKEY")]
#[case::late(
    &format!("dig -y hmac-sha256:xfr:{SECRET}"),
    "NOTAUTH",
    "clocks are unsynchronized",
    "BADTIME, the clocks differ: the sender's is 105"
)]
#[ignore = "needs dig and faketime"]
fn a_signed_notify_gets_a_reply_that_verifies(
    #[case] dig: &str,
    #[case] status: &str,
    #[case] complaint: &str,
    #[case] logged: &str,
) {
    let folder = node("127.0.0.1:0", "example.net", &[free_address()]);
    let other = "\n[[tsig]]\nname = 'other'\nalgorithm = 'hmac-sha1'\nsecret_file = 'xfr.secret'";
    folder.write("nibbled.toml", &(folder.read("nibbled.toml") + other));
    let server = under_faketime(&folder, if logged.contains("BADTIME") { "+1055" } else { "+0" });
    let reply = folder.ok(&format!("{dig} {} +opcode=notify example.net SOA", server.at()));
    for part in [&format!("status: {status}"), "OPT PSEUDOSECTION", complaint] {
        assert_contains(&reply, part);
    }
    assert_eq!(reply.contains("Couldn't verify"), !complaint.is_empty(), "{reply}");
    assert_contains(&server.log(), logged);
}

#[test]
#[ignore = "needs dig"]
fn a_signed_question_gets_a_signed_answer() {
    let folder = node("127.0.0.1:0", "example.net", &[free_address()]);
    let server = folder.serve();
    let reply =
        folder.ok(&format!("dig {} +dnssec -y hmac-sha256:xfr:{SECRET} user.example.net SOA", server.at()));
    assert!(
        reply.contains("ANSWER: 2") && reply.contains("TSIG PSEUDOSECTION") && !reply.contains("verify"),
        "{reply}"
    );
}
