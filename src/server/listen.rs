//! Opens the listening sockets.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, SockRef, Socket, Type};

use super::socket::ignore_path_mtu;
use crate::config::server::ServerConfig;
use crate::files::Problem;

/// The buffer size requested for each UDP socket, so that a short stall in a flood loses nothing. The kernel doubles
/// it.
const SOCKET_BUFFER: usize = 8 << 20;
/// How long an idle worker sleeps before it looks whether to stop.
pub const IDLE_WAKE: Duration = Duration::from_millis(100);

/// One address, bound.
pub struct Listener {
    pub address: SocketAddr,
    pub tcp: TcpListener,
    /// One for each worker.
    pub udp: Vec<UdpSocket>,
}

pub fn bind_all(config: &ServerConfig, workers: usize) -> Result<Vec<Listener>, Problem> {
    let mut listeners = Vec::new();
    for address in config.addresses() {
        // With port 0, the port that TCP gets may be taken for UDP.
        let tries = if address.port() == 0 { 20 } else { 0 };
        match (0..tries).fold(bind(address, workers), |last, _| last.or_else(|_| bind(address, workers))) {
            Ok(listener) => listeners.push(listener),
            Err(cause) if config.listen.is_none() && cause.raw_os_error() == Some(libc::EAFNOSUPPORT) => {}
            Err(cause) => return Err(bind_error(address, &cause)),
        }
    }
    let first = listeners.iter().flat_map(|listener| &listener.udp).next();
    let sizes = first.map(SockRef::from).map(|socket| [socket.recv_buffer_size(), socket.send_buffer_size()]);
    for (size, sysctl) in sizes.into_iter().flatten().zip(["rmem_max", "wmem_max"]) {
        if size.is_ok_and(|size| size < SOCKET_BUFFER) {
            tracing::info!(
                "to drop fewer packets in a flood, raise the sysctl net.core.{sysctl} to {SOCKET_BUFFER}"
            );
        }
    }
    Ok(listeners)
}

pub fn bind_error(address: SocketAddr, cause: &io::Error) -> Problem {
    let advice = match cause.kind() {
        ErrorKind::AddrInUse => "; another program has the port, and `ss -tulpn` shows which",
        ErrorKind::PermissionDenied => "; a port below 1024 needs root or CAP_NET_BIND_SERVICE",
        ErrorKind::AddrNotAvailable => "; no interface of this host has the address",
        _ => "",
    };
    Problem::new(format_args!("cannot listen on {address}: {cause}{advice}"))
}

fn open(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    // Freebind lets the socket bind to an address that is not up yet, and reply from an address that is only routed to
    // the host. A sandbox may lack the option, and then only those two uses fail.
    let _ = if address.is_ipv6() { socket.set_freebind_v6(true) } else { socket.set_freebind_v4(true) };
    Ok(socket)
}

fn warn_if_absent(mut address: SocketAddr) {
    address.set_port(0);
    if UdpSocket::bind(address).is_err_and(|cause| cause.kind() == ErrorKind::AddrNotAvailable) {
        tracing::warn!(
            "no interface has the address {} yet; it will be served once it is assigned or routed to this host",
            address.ip()
        );
    }
}

pub fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = open(address, Type::STREAM)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    // Each connection inherits this.
    socket.set_tcp_nodelay(true)?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    warn_if_absent(address);
    Ok(socket.into())
}

fn bind(address: SocketAddr, workers: usize) -> io::Result<Listener> {
    let tcp = bind_tcp(address)?;
    let address = tcp.local_addr()?;
    // Bind once without SO_REUSEPORT first. Otherwise this server would silently share the port with another server
    // that also uses that option.
    open(address, Type::DGRAM)?.bind(&address.into())?;
    let udp = (0..workers).map(|_| bind_udp(address)).collect::<io::Result<_>>()?;
    Ok(Listener { address, tcp, udp })
}

fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = open(address, Type::DGRAM)?;
    socket.set_reuse_port(true)?;
    socket.set_read_timeout(Some(IDLE_WAKE))?;
    // Only a privileged process may go past the system's limits.
    if setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER).is_err() {
        socket.set_recv_buffer_size(SOCKET_BUFFER)?;
    }
    if setsockopt(&socket, sockopt::SndBufForce, &SOCKET_BUFFER).is_err() {
        socket.set_send_buffer_size(SOCKET_BUFFER)?;
    }
    // A hardening that some sandboxes lack, and that serving does not need.
    let _ = ignore_path_mtu(&socket, address.is_ipv6());
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
        SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
    }
    socket.bind(&address.into())?;
    Ok(socket.into())
}
