//! A DNS client built on `domain`, so that it shares no code with the server.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::time::Duration;

use domain::base::iana::Rtype;
use domain::base::{Message, MessageBuilder, Name};
use domain::rdata::AllRecordData;

pub type Reply = Message<Vec<u8>>;

pub const PATIENCE: Duration = Duration::from_secs(10);

/// A question with RD and DO set.
pub fn query(id: u16, name: &str, rtype: Rtype) -> Vec<u8> {
    let mut builder = MessageBuilder::new_vec().question();
    builder.header_mut().set_id(id);
    builder.header_mut().set_rd(true);
    builder.push((Name::vec_from_str(name).unwrap(), rtype)).unwrap();
    let mut builder = builder.additional();
    let dnssec = builder.opt(|opt| {
        opt.set_udp_payload_size(1232);
        opt.set_dnssec_ok(true);
        Ok(())
    });
    dnssec.unwrap();
    builder.finish()
}

/// A socket that takes replies only from `server`.
pub fn socket(server: SocketAddr, patience: Duration) -> UdpSocket {
    assert!(server.ip().is_loopback());
    let socket = UdpSocket::bind(if server.is_ipv4() { "127.0.0.1:0" } else { "[::1]:0" }).unwrap();
    socket.connect(server).unwrap();
    socket.set_read_timeout(Some(patience)).unwrap();
    socket
}

pub fn receive(socket: &UdpSocket) -> Option<Reply> {
    let mut buffer = [0; 4096];
    let len = socket.recv(&mut buffer).ok()?;
    Some(Message::from_octets(buffer[..len].to_vec()).unwrap())
}

pub fn try_ask(server: SocketAddr, name: &str, rtype: Rtype, patience: Duration) -> Option<Reply> {
    let socket = socket(server, patience);
    socket.send(&query(1, name, rtype)).ok()?;
    receive(&socket)
}

#[track_caller]
pub fn ask(server: SocketAddr, name: &str, rtype: Rtype) -> Reply {
    try_ask(server, name, rtype, PATIENCE).expect("no reply")
}

pub fn connect(server: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

pub fn framed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u16).to_be_bytes(), message].concat()
}

pub fn read_frame(stream: &mut TcpStream) -> Option<Reply> {
    let mut len = [0; 2];
    stream.read_exact(&mut len).ok()?;
    let mut message = vec![0; u16::from_be_bytes(len).into()];
    stream.read_exact(&mut message).ok()?;
    Message::from_octets(message).ok()
}

pub fn ask_on(stream: &mut TcpStream, name: &str, rtype: Rtype) -> Option<Reply> {
    stream.write_all(&framed(&query(1, name, rtype))).ok()?;
    read_frame(stream)
}

/// The data of the answer's records of one type, as text.
pub fn answers(reply: &Reply, rtype: Rtype) -> Vec<String> {
    let records = reply.answer().unwrap().limit_to::<AllRecordData<_, _>>().map(Result::unwrap);
    records.filter(|record| record.rtype() == rtype).map(|record| record.data().to_string()).collect()
}

pub fn pointer(address: &str) -> String {
    Name::<Vec<u8>>::reverse_from_addr(address.parse().unwrap()).unwrap().to_string().to_lowercase()
}
