use data_encoding::HEXLOWER;
use rstest::rstest;

use crate::respond::{Disposition, Transport};
use crate::testing::{Folder, Node};

fn secondary() -> Node {
    let config = "[[zone]]\nname = 'e'\nfile = 'copy'\ndnssec = false\nprimaries = '127.0.0.1'\ntsig = 'xfr'
        [[tsig]]\nname = 'xfr'\nsecret_file = 'secret'";
    Folder::new(config, &[("secret", "c2VjcmV0")]).serve()
}

/// A NOTIFY or its reply, signed at the moment when tests start.
fn message(flags: &str, algorithm: &str, mac: &str) -> Vec<u8> {
    let (name, size) = (HEXLOWER.encode(algorithm.as_bytes()), mac.len() / 2);
    let data = format!("{:02x}{name}00 00006b49d200 012c {size:04x}{mac} 0007 0000 0000", algorithm.len())
        .replace(' ', "");
    let hex = format!(
        "0007{flags}0001000000000001 016500 00060001 0378667200 00fa00ff00000000 {:04x}{data}",
        data.len() / 2
    );
    HEXLOWER.decode(hex.replace(' ', "").as_bytes()).unwrap()
}

/// The MACs are dnspython's.
#[rstest]
#[case("hmac-sha256-128", "62b4b38918e524752754ef5a825d7532", "c923938e9ee1fc642014ebb1eb92d3d9")]
#[case(
    "hmac-sha256",
    "af0033011dd6e034d018f524930613a1beff919b92fcffaea627686b5988b50c",
    "c39660dc6dc1c4a65e608b7ce3289c6c8545c6519f7fadd8cfc702e290914691"
)]
fn a_notify_is_accepted_only_as_it_was_signed(
    #[case] algorithm: &str,
    #[case] mac: &str,
    #[case] reply_mac: &str,
) {
    let (mut node, notify) = (secondary(), message("2000", algorithm, mac));
    let (reply, report) = node.exchange(&notify, Transport::Udp);
    assert_eq!((reply, report.disposition), (message("a400", algorithm, reply_mac), Disposition::Notified));
    // The MAC leaves out the message's ID, and the record's type and TTL.
    for at in (2..notify.len()).filter(|at| !matches!(at, 24..26 | 28..32)) {
        for bit in [1, 4, 0x10, 0x80] {
            let mut damaged = notify.clone();
            damaged[at] ^= bit;
            assert_ne!(
                node.exchange(&damaged, Transport::Udp).1.disposition,
                Disposition::Notified,
                "octet {at}"
            );
            crate::testing::fuzz::packet(&node.site, &mut node.responder, &damaged, node.now);
        }
    }
}
