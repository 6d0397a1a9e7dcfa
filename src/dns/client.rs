//! Blocking exchanges with other DNS servers, each with a deadline.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, UdpSocket};
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use crate::dns::message::{self, HEADER, flag};
use crate::dns::name::wire_len;
use crate::dns::{Name, Rtype, u16_at};
use crate::files::parallel::locked;
use crate::files::secret::random;

/// A server to query, and the source address to send from. Without one, the kernel chooses.
#[derive(Clone, Copy)]
pub struct Route {
    pub from: Option<IpAddr>,
    pub to: SocketAddr,
}

impl From<SocketAddr> for Route {
    fn from(to: SocketAddr) -> Self {
        Self { from: None, to }
    }
}

impl Route {
    fn open(self, kind: Type) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(self.to), kind, None)?;
        if let Some(from) = self.from {
            let explain =
                |cause: io::Error| io::Error::new(cause.kind(), format!("cannot send from {from}: {cause}"));
            socket.bind(&SocketAddr::new(from, 0).into()).map_err(explain)?;
        }
        Ok(socket)
    }
}

pub fn random_id() -> io::Result<u16> {
    random().map(u16::from_be_bytes).map_err(|problem| io::Error::other(problem.cause))
}

/// A question with a random ID.
pub fn query(flags: u16, name: &Name, rtype: Rtype, edns_flags: Option<u16>) -> io::Result<Vec<u8>> {
    Ok(message::query(random_id()?, flags, name.wire(), rtype, edns_flags))
}

/// Asks over UDP, and again over TCP if the reply is truncated. Each transport gets the full `timeout`.
pub fn exchange(server: Route, query: &[u8], timeout: Duration) -> io::Result<Vec<u8>> {
    let reply = over_udp(server, query, timeout)?;
    if u16_at(&reply, 2).is_some_and(|flags| flags & flag::TC == 0) {
        return Ok(reply);
    }
    Stream::ask(server, query, timeout)?.receive()
}

fn over_udp(server: Route, query: &[u8], timeout: Duration) -> io::Result<Vec<u8>> {
    let (socket, deadline) = (UdpSocket::from(server.open(Type::DGRAM)?), Instant::now() + timeout);
    socket.connect(server.to)?;
    socket.send(query)?;
    let mut buffer = vec![0; u16::MAX.into()];
    loop {
        socket.set_read_timeout(Some(time_left(deadline)?))?;
        match socket.recv(&mut buffer) {
            Ok(len) if is_reply(query, &buffer[..len]) => return Ok(buffer[..len].to_vec()),
            Err(cause) if !is_transient(&cause) => return Err(cause),
            _ => {}
        }
    }
}

/// Whether `reply` answers `query` (RFC 5452 §9.1). A reply with no question is accepted, because some error responses
/// and the later messages of a zone transfer have none.
fn is_reply(query: &[u8], reply: &[u8]) -> bool {
    let question = HEADER..HEADER + query.get(HEADER..).and_then(wire_len).unwrap_or(0) + 4;
    let repeats = || {
        reply
            .get(question.clone())
            .zip(query.get(question.clone()))
            .is_some_and(|(a, b)| a.eq_ignore_ascii_case(b))
    };
    reply.len() >= HEADER
        && u16_at(reply, 0) == u16_at(query, 0)
        && u16_at(reply, 2).is_some_and(|flags| flags & flag::QR != 0)
        && (u16_at(reply, 4) == Some(0) || repeats())
}

fn is_transient(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

fn time_left(deadline: Instant) -> io::Result<Duration> {
    let left = deadline.checked_duration_since(Instant::now()).filter(|left| !left.is_zero());
    left.ok_or_else(|| io::Error::new(ErrorKind::TimedOut, "timed out"))
}

/// A query sent over TCP, which may have many replies.
pub struct Stream {
    socket: TcpStream,
    query: Vec<u8>,
    /// The timeout for each reply.
    pub timeout: Duration,
}

impl Stream {
    /// `timeout` applies to connecting, and then to each reply.
    pub fn ask(server: Route, query: &[u8], timeout: Duration) -> io::Result<Self> {
        let socket = server.open(Type::STREAM)?;
        socket.connect_timeout(&server.to.into(), timeout)?;
        let mut socket = TcpStream::from(socket);
        socket.set_write_timeout(Some(timeout))?;
        socket.write_all(&[&(query.len() as u16).to_be_bytes(), query].concat())?;
        Ok(Self { socket, query: query.into(), timeout })
    }

    pub fn receive(&mut self) -> io::Result<Vec<u8>> {
        let (deadline, mut len) = (Instant::now() + self.timeout, [0; 2]);
        self.fill(&mut len, deadline)?;
        let mut reply = vec![0; u16::from_be_bytes(len).into()];
        self.fill(&mut reply, deadline)?;
        if is_reply(&self.query, &reply) {
            Ok(reply)
        } else {
            Err(io::Error::other("the reply does not match the query"))
        }
    }

    fn fill(&mut self, mut buffer: &mut [u8], deadline: Instant) -> io::Result<()> {
        while !buffer.is_empty() {
            self.socket.set_read_timeout(Some(time_left(deadline)?))?;
            match self.socket.read(buffer) {
                Ok(0) => {
                    return Err(io::Error::new(ErrorKind::UnexpectedEof, "the connection was closed early"));
                }
                Ok(len) => buffer = &mut buffer[len..],
                Err(cause) if is_transient(&cause) => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }
}

/// Spaces out the queries that any number of threads send to one server, so that they stay under its rate limit.
pub struct Pace {
    pub interval: Duration,
    next_turn: Mutex<Instant>,
}

impl Pace {
    pub fn new(interval: Duration) -> Self {
        Self { interval, next_turn: Instant::now().into() }
    }

    /// Returns when it is the caller's turn.
    pub fn wait(&self) {
        let (now, mut next_turn) = (Instant::now(), locked(&self.next_turn));
        let turn = now.max(*next_turn);
        *next_turn = turn + self.interval;
        drop(next_turn);
        thread::sleep(turn - now);
    }
}
