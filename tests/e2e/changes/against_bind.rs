//! The same random UPDATEs go to nibbled and to BIND.

use std::collections::BTreeSet;

use domain::base::Name;
use domain::base::iana::{Class, Rcode, Rtype};
use fastrand::Rng;
use rstest::rstest;

use crate::support::client::connect;
use crate::support::primary::SECRET;
use crate::support::update::{Part, Update};
use crate::support::{Folder, HEAD, free_address, peers};

const FILE: &str = "a TXT x\na A 192.0.2.1\nb.a CNAME x.example.\nc.d MX 1 x.example.\ncut NS x.example.\nin.cut A 192.0.2.1\n";
const OWNERS: [&str; 12] =
    ["", "a.", "A.", "b.a.", "c.b.a.", "d.", "c.d.", "*.", "*.d.", "cut.", "in.cut.", "e."];
const TYPES: [Rtype; 8] =
    [Rtype::A, Rtype::TXT, Rtype::PTR, Rtype::CNAME, Rtype::DNAME, Rtype::MX, Rtype::NS, Rtype::DHCID];

fn record(random: &mut Rng) -> Part {
    let (owner, number) = (random.choice(OWNERS).unwrap(), random.u8(1..=2));
    // Here the two are meant to differ. BIND lets a client change the zone's own name servers or hide its pools, and ignores an NS or a DNAME
    // record at a wildcard.
    let differs =
        |rtype| matches!((rtype, owner.chars().next()), (Rtype::NS | Rtype::DNAME, None | Some('*')));
    let rtype = random.choice(TYPES).filter(|rtype| !differs(*rtype)).unwrap_or(Rtype::TXT);
    let target = Name::vec_from_str(random.choice(["x.example", "y.example", "X.Example"]).unwrap())
        .unwrap()
        .into_octets();
    let data = match rtype {
        Rtype::A => vec![192, 0, 2, number],
        Rtype::TXT => vec![1, b'w' + number],
        Rtype::MX => [vec![0, number], target].concat(),
        Rtype::DHCID => [vec![0, 1, 1], vec![number; 32]].concat(),
        _ => target,
    };
    Part { owner: format!("{owner}example.net"), class: Class::IN, rtype, ttl: 0, data }
}

fn condition(random: &mut Rng) -> Part {
    let (part, class) = (record(random), if random.bool() { Class::ANY } else { Class::NONE });
    match random.u8(..5) {
        0 => part,
        1 | 2 => Part { class, data: Vec::new(), ..part },
        _ => Part { class, rtype: Rtype::ANY, data: Vec::new(), ..part },
    }
}

fn edit(random: &mut Rng) -> Part {
    let part = record(random);
    match random.u8(..10) {
        0..=4 => Part { ttl: random.u32(1..=2) * 60, ..part },
        5 | 6 => Part { class: Class::NONE, ..part },
        7 | 8 => Part { class: Class::ANY, data: Vec::new(), ..part },
        _ => Part { class: Class::ANY, rtype: Rtype::ANY, data: Vec::new(), ..part },
    }
}

/// It is sent alone, since RFC 2136 lets servers report any one of several faults.
fn faulty(random: &mut Rng) -> (Vec<Part>, Vec<Part>) {
    let part = Part { rtype: Rtype::A, data: vec![192, 0, 2, 1], ..record(random) };
    let part = match random.u8(..6) {
        0 => Part { owner: "example.org".into(), ..part },
        1 => Part { class: Class::CH, rtype: Rtype::TXT, data: vec![0], ..part },
        2 => Part { class: Class::ANY, ttl: 5, data: Vec::new(), ..part },
        3 => Part { class: Class::NONE, ttl: 5, ..part },
        4 => Part { class: Class::ANY, ..part },
        _ => return (Vec::new(), vec![Part { rtype: Rtype::ANY, data: Vec::new(), ..part }]),
    };
    if random.bool() { (vec![part], Vec::new()) } else { (Vec::new(), vec![part]) }
}

#[rstest]
#[ignore = "needs named and dig"]
fn random_updates_get_bind_s_response_codes_and_leave_bind_s_zone(#[values(1, 2, 3)] seed: u64) {
    let (folder, home, address) = (Folder::with_client(""), Folder::new(), free_address());
    [&folder, &home].iter().for_each(|own| own.write("forward.zone", &format!("{HEAD}{FILE}")));
    let config = format!(
        "options {{ directory \".\"; pid-file none; session-keyfile none; recursion no; dnssec-validation no; notify no;
            listen-on port {} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }}; check-names primary ignore; check-integrity no; }};
        controls {{ }}; key dhcp {{ algorithm hmac-sha256; secret \"{SECRET}\"; }};
        zone example.net {{ type primary; file \"forward.zone\"; allow-update {{ key dhcp; }}; allow-transfer {{ key dhcp; }}; }};",
        address.port()
    );
    home.write("named.conf", &config);
    let (server, mut bind) =
        (folder.serve(), peers::start(&home, "named -g -n 1 -c named.conf", address, "example.net"));
    bind.wait_for("all zones loaded");
    let addresses = [server.address, address];
    let (mut streams, mut random, mut seen) = (addresses.map(connect), Rng::with_seed(seed), BTreeSet::new());
    for round in 0..1500 {
        let (conditions, edits) = match random.u8(..20) {
            0 => faulty(&mut random),
            _ => (
                (0..random.choice([0, 0, 1, 2]).unwrap()).map(|_| condition(&mut random)).collect(),
                (0..random.usize(0..5)).map(|_| edit(&mut random)).collect(),
            ),
        };
        let update = Update::new(&conditions, &edits);
        let [ours, theirs] = streams.each_mut().map(|stream| update.rcode_on(stream));
        assert_eq!(ours, theirs, "{round}: {conditions:?} {edits:?}");
        seen.insert(ours);
        if round % 25 == 24 {
            // The two count their serials differently when a request undoes itself.
            let [ours, theirs] = addresses.map(|at| {
                let lines = folder
                    .transfer(at, "example.net AXFR")
                    .into_iter()
                    .filter(|line| !line.contains(" SOA "));
                lines.map(|line| line.to_lowercase()).collect::<BTreeSet<_>>()
            });
            assert_eq!(Vec::from_iter(ours.symmetric_difference(&theirs)), [""; 0], "{round}");
        }
    }
    use Rcode as R;
    let all = [R::NOERROR, R::FORMERR, R::NXDOMAIN, R::YXDOMAIN, R::YXRRSET, R::NXRRSET, R::NOTZONE];
    assert_eq!(seen, BTreeSet::from(all));
}
