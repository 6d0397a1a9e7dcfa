//! What only real sockets show.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr};

use domain::base::iana::{Rcode, Rtype};

use crate::support::client::{self, PATIENCE, answers, ask, ask_on, connect, framed, query, read_frame};
use crate::support::{Folder, HOST, assert_contains, eventually, free_address};

#[test]
fn a_busy_port_is_named_with_the_reason() {
    let address = free_address();
    let folder = Folder::isp(&format!("listen = ['{address}']"));
    let _first = folder.serve();
    assert_contains(
        &folder.fails("nibbled serve"),
        &format!("cannot listen on {address}: Address already in use"),
    );
}

#[test]
fn a_wildcard_listener_replies_from_the_address_asked() {
    let port = free_address().port();
    let folder = Folder::isp(&format!("listen = ['0.0.0.0:{port}', '[::]:{port}']"));
    let _server = folder.serve();
    for ip in ["127.0.0.1", "127.0.0.77", "::1"] {
        let reply = ask(SocketAddr::new(ip.parse().unwrap(), port), HOST, Rtype::AAAA);
        assert_eq!(answers(&reply, Rtype::AAAA), ["2001:db8::1"]);
    }
}

#[test]
fn the_query_after_a_malformed_packet_is_answered() {
    let server = Folder::isp("workers = 1").serve();
    let (socket, good) = (client::socket(server.address, PATIENCE), query(1, HOST, Rtype::AAAA));
    for packet in [&[][..], &[0; 5], &good[..20], &[&good[..], &[0; 9000]].concat(), &good] {
        socket.send(packet).unwrap();
    }
    let rcodes = [(); 3].map(|()| client::receive(&socket).unwrap().header().rcode());
    assert_eq!(rcodes, [Rcode::FORMERR, Rcode::FORMERR, Rcode::NOERROR]);
}

#[test]
fn pipelined_queries_are_all_answered() {
    let server = Folder::isp("").serve();
    let mut stream = connect(server.address);
    let queries: Vec<_> = (0..200).flat_map(|id| framed(&query(id, HOST, Rtype::AAAA))).collect();
    queries.chunks(997).for_each(|part| stream.write_all(part).unwrap());
    stream.shutdown(Shutdown::Write).unwrap();
    let ids: Vec<_> =
        std::iter::from_fn(|| read_frame(&mut stream)).map(|reply| reply.header().id()).collect();
    assert_eq!(ids, (0..200).collect::<Vec<_>>());
}

#[test]
fn junk_on_a_connection_loses_no_query_but_does_not_keep_it_open() {
    let server = Folder::isp("tcp_idle_timeout = 1").serve();
    let mut stream = connect(server.address);
    stream.write_all(&[framed(&[0; 5]), framed(&query(7, HOST, Rtype::AAAA))].concat()).unwrap();
    assert_eq!(read_frame(&mut stream).unwrap().header().id(), 7);
    eventually("the server to close the connection", || stream.write_all(&framed(&[0; 5])).err());
}

#[test]
fn a_stalled_connection_is_closed() {
    let server = Folder::isp("tcp_idle_timeout = 1").serve();
    let mut stream = connect(server.address);
    stream.write_all(&[0]).unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn idle_connections_make_way_for_new_ones() {
    let server = Folder::isp("tcp_connections = 4\ntcp_idle_timeout = '1h'").serve();
    let mut idle: Vec<_> = (0..50).map(|_| connect(server.address)).collect();
    assert!(ask_on(&mut connect(server.address), HOST, Rtype::AAAA).is_some());
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_trickle_of_octets_does_not_keep_a_connection() {
    let server = Folder::isp("tcp_idle_timeout = 1").serve();
    let mut stream = connect(server.address);
    eventually("the server to close the connection", || stream.write_all(&[0xff]).err());
}

#[test]
fn connections_stay_within_the_limit_on_open_files() {
    let folder = Folder::isp("tcp_idle_timeout = '1h'\nworkers = 2");
    let server = folder.start("sh -c 'ulimit -n 64 && exec nibbled serve'");
    let _idle: Vec<_> = (0..200).map(|_| connect(server.address)).collect();
    assert!(ask_on(&mut connect(server.address), HOST, Rtype::AAAA).is_some());
    assert!(!server.log().contains("cannot accept"));
}

/// All addresses here are on the loopback interface of a network namespace that has no other.
#[test]
#[ignore = "needs unshare, ip and dig"]
fn anycast_addresses_are_served_as_soon_as_they_reach_the_host() {
    let folder =
        Folder::isp("listen = ['192.0.2.53:53', '[2001:db8::53]:53', '[::]:54']\nmetrics = '127.0.0.1:80'");
    let script = format!(
        "set -e; ip link set lo up; nibbled serve 2> log & trap 'kill $!' EXIT
        until grep -q 'listening on' log; do kill -0 $!; sleep 0.02; done
        ip address add 192.0.2.53/32 dev lo; ip address add 2001:db8::53/128 dev lo nodad
        ip -6 route add local 2001:db8:1::/64 dev lo
        for server in @192.0.2.53 @2001:db8::53 '@2001:db8:1::7 -p 54 -b ::1'; do
            dig $server +short {HOST} AAAA; dig $server +short +tcp {HOST} AAAA
        done
        ip rule add pref 2 lookup local; ip rule del pref 0; ip rule add pref 1 from 192.0.2.53 to 127.0.0.9 prohibit
        dig @192.0.2.53 -b 127.0.0.9 +tries=1 +timeout=1 {HOST} > lost || true
        until grep -q 'cannot send' log; do sleep 0.02; done
        exec 3<> /dev/tcp/127.0.0.1/80; printf 'GET /metrics HTTP/1.0\\r\\n\\r\\n' >&3; grep ^nibbled_send <&3"
    );
    folder.write("script", &script);
    assert_eq!(
        folder.ok("timeout 60 unshare -rn bash script"),
        "2001:db8::1\n".repeat(6) + "nibbled_send_failures_total 1\n"
    );
    for part in
        ["the address 192.0.2.53 yet", "the address 2001:db8::53 yet", "cannot send a response to 127.0.0.9"]
    {
        assert_contains(&folder.read("log"), part);
    }
}
