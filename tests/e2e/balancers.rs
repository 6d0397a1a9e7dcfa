//! Nodes behind a load balancer.

use std::io::{Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use domain::base::iana::{Rcode, Rtype};
use nix::sys::signal::Signal;
use rstest::rstest;

use crate::support::client::{self, PATIENCE, answers, ask, ask_on, connect, pointer, query, receive};
use crate::support::{Daemon, Folder, HOST, REVERSE, assert_contains, eventually, free_address, peers};

/// `options` are added to each `newServer`.
fn dnsdist(folder: &Folder, front: SocketAddr, nodes: &[Daemon], options: &str) -> Daemon {
    let checks = "checkName='example.net.', checkType='SOA', mustResolve=true";
    let backends: String = nodes
        .iter()
        .map(|node| format!("newServer({{address='{}', {checks}{options}}})\n", node.address))
        .collect();
    folder.write(
        "dnsdist.conf",
        &format!("setSecurityPollSuffix('')\nsetLocal('{front}')\nsetServerPolicy(roundrobin)\n{backends}"),
    );
    peers::start(folder, "dnsdist --supervised --disable-syslog -C dnsdist.conf", front, "example.net")
}

/// A header for a client in 192.0.2.0/24.
fn header(last_octet: u8) -> Vec<u8> {
    [&b"\r\n\r\n\0\r\nQUIT\n\x21\x12\0\x0c"[..], &[192, 0, 2, last_octet, 127, 0, 0, 1, 4, 0, 0, 53]].concat()
}

fn over_udp(server: &Daemon, header: &[u8], message: &[u8]) -> client::Reply {
    let socket = client::socket(server.address, PATIENCE);
    socket.send(&[header, message].concat()).unwrap();
    receive(&socket).unwrap()
}

#[test]
#[ignore = "needs dnsdist and unbound"]
fn killing_a_node_behind_dnsdist_fails_no_validation() {
    let (folder, front) = (Folder::isp("metrics = '127.0.0.1:0'"), free_address());
    let mut nodes = [folder.serve(), folder.serve()];
    let _dnsdist = dnsdist(&folder, front, &nodes, "");
    let resolver = peers::unbound(
        &folder,
        &[REVERSE, "example.net"].map(|zone| (zone, vec![front])),
        &folder.ok("nibbled keys ds"),
    );
    let confirm = |number: u32| {
        let address = format!("2001:db8::{number}");
        let reverse = ask(resolver.address, &pointer(&address), Rtype::PTR);
        let forward = ask(resolver.address, &answers(&reverse, Rtype::PTR)[0], Rtype::AAAA);
        assert!(
            reverse.header().ad() && forward.header().ad() && answers(&forward, Rtype::AAAA) == [address]
        );
    };
    let mut numbers = 1..;
    eventually("both nodes to take part", || {
        numbers.next().map(confirm);
        nodes.iter().all(|node| node.metric("nibbled_answers_total{scheme=\"pool\"}") > 5).then_some(())
    });
    nodes[0].stop(Signal::SIGKILL);
    numbers.take(100).for_each(confirm);
    assert!(!resolver.log().contains("validation failure"));
}

#[rstest]
#[case("", "udp")]
#[case(", tcpOnly=true", "tcp")]
#[ignore = "needs dnsdist and dig"]
fn behind_dnsdist_one_client_is_limited_and_its_neighbour_is_not(
    #[case] options: &str,
    #[case] transport: &str,
) {
    let settings = "proxy_from = ['127.0.0.1']\nquery_log = true\n[rate_limit]\nper_second = 5\nslip = 1";
    let (folder, front) = (Folder::isp(settings), free_address());
    let mut nodes = [folder.serve()];
    let _dnsdist = dnsdist(&folder, front, &nodes, &format!(", useProxyProtocol=true{options}"));
    let is_limited = |client: &str| {
        let socket = UdpSocket::bind((client, 0)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.send_to(&query(1, HOST, Rtype::AAAA), front).unwrap();
        receive(&socket).unwrap().header().tc()
    };
    for _ in 0..3 {
        assert!((0..1000).any(|_| is_limited("127.0.1.1")) && !is_limited("127.0.2.1"));
    }
    folder.ok(&format!("dig -b 127.0.3.1 @127.0.0.1 -p {} +tcp {HOST} AAAA", front.port()));
    let log = nodes[0].wait_for("client=127.0.3.1 transport=tcp");
    assert_contains(
        &log,
        &format!("client=127.0.1.1 transport={transport} name={HOST}. type=AAAA rcode=NOERROR fate=slipped"),
    );
    assert_contains(&log, &format!("client=127.0.2.1 transport={transport}"));
}

#[test]
fn a_stranger_s_header_is_not_believed() {
    let mut server =
        Folder::isp("proxy_from = ['127.0.0.2']\nquery_log = true\ntcp_idle_timeout = 1").serve();
    assert_eq!(over_udp(&server, &header(7), &query(1, HOST, Rtype::AAAA)).header().rcode(), Rcode::NOTIMP);
    let mut stream = connect(server.address);
    stream.write_all(&header(7)).unwrap();
    assert!(ask_on(&mut stream, HOST, Rtype::AAAA).is_none());
    assert!(!server.wait_for("client=127.0.0.1").contains("192.0.2.7"));
}

#[rstest]
#[case(header(7), "192.0.2.7")]
#[case(Vec::new(), "127.0.0.1")]
#[case([&header(7)[..12], &[0x20, 0x11, 0, 0]].concat(), "127.0.0.1")]
fn a_balancer_speaks_for_the_client_that_it_names_or_else_for_itself(
    #[case] header: Vec<u8>,
    #[case] client: &str,
) {
    let mut server = Folder::isp("proxy_from = '127.0.0.0/8'\nquery_log = true").serve();
    assert_eq!(
        answers(&over_udp(&server, &header, &query(1, HOST, Rtype::AAAA)), Rtype::AAAA),
        ["2001:db8::1"]
    );
    let mut stream = connect(server.address);
    stream.set_nodelay(true).unwrap();
    for part in header.chunks(5) {
        stream.write_all(part).unwrap();
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!([Rtype::AAAA, Rtype::MX].into_iter().all(|rtype| ask_on(&mut stream, HOST, rtype).is_some()));
    assert_eq!(server.wait_for("type=MX").matches(&format!("client={client} ")).count(), 3);
}

#[test]
fn a_malformed_header_is_logged_and_gets_no_reply() {
    let (mut server, mut malformed) =
        (Folder::isp("proxy_from = '127.0.0.1'\nworkers = 1").serve(), header(7));
    malformed[12] = 0x31;
    let socket = client::socket(server.address, PATIENCE);
    for (id, header) in [(1, &malformed), (2, &header(7))] {
        socket.send(&[&header[..], &query(id, HOST, Rtype::AAAA)].concat()).unwrap();
    }
    assert_eq!(receive(&socket).unwrap().header().id(), 2);
    server.wait_for("ignored a message from 127.0.0.1: its PROXY header is malformed");
    let mut stream = connect(server.address);
    stream.write_all(&malformed).unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_cookie_is_the_real_client_s() {
    let server = Folder::isp("proxy_from = '127.0.0.1'").serve();
    // RFC 7873 §5.4: a message with no question, which only checks its cookie.
    let exchange = |client, cookie: &[u8]| {
        let opt = [0, 0, 41, 4, 0, 0, 0, 0, 0, 0, cookie.len() as u8 + 4, 0, 10, 0, cookie.len() as u8];
        over_udp(
            &server,
            &header(client),
            &[&[0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1][..], &opt, cookie].concat(),
        )
    };
    let cookie = *exchange(7, b"a client").as_slice().last_chunk::<24>().unwrap();
    assert_eq!(
        [7, 8].map(|client| exchange(client, &cookie).opt_rcode().to_string()),
        ["NOERROR", "BADCOOKIE"]
    );
}

#[test]
fn a_proxied_notify_is_judged_by_the_real_client() {
    let primary = free_address();
    let zone = format!(
        "[[zone]]\nname = 'e'\nfile = 'copy'\ndnssec = false\nprimaries = '{primary}'\nnotify_from = '192.0.2.7'"
    );
    let (server, mut notify) =
        (Folder::isp(&format!("proxy_from = '127.0.0.1'\n{zone}")).serve(), query(1, "e", Rtype::SOA));
    notify[2] = 4 << 3;
    assert_eq!(
        [7, 8].map(|client| over_udp(&server, &header(client), &notify).header().rcode()),
        [Rcode::NOERROR, Rcode::REFUSED]
    );
}

#[test]
fn behind_a_balancer_the_client_with_the_most_connections_loses_one() {
    let server =
        Folder::isp("proxy_from = '127.0.0.1'\ntcp_connections = 4\ntcp_idle_timeout = '1h'").serve();
    let open = |client: u8| {
        let mut stream = connect(server.address);
        stream.write_all(&header(client)).unwrap();
        assert!(ask_on(&mut stream, HOST, Rtype::AAAA).is_some());
        stream
    };
    // The quiet client has the longest idle connection throughout.
    let mut quiet = open(7);
    let mut hog: Vec<_> = (0..20).map(|_| open(8)).collect();
    assert!(ask_on(&mut quiet, HOST, Rtype::AAAA).is_some());
    let served = hog.iter_mut().map(|stream| ask_on(stream, HOST, Rtype::AAAA).is_some());
    assert!(served.eq((0..20).map(|number| number >= 17)));
}
