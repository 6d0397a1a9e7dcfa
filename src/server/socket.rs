//! Batched UDP through `recvmmsg` and `sendmmsg`, and the socket calls that no crate makes safe. All of the crate's
//! `unsafe` is here.
//!
//! `nix` wraps the first two, but gives every datagram of a batch the same control message, and
//! each reply needs its own source address.
#![allow(unsafe_code)]

use std::io;
use std::mem::zeroed;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, UdpSocket};
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd};
use std::ptr;

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo, iovec, mmsghdr, sockaddr_in, sockaddr_in6};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

pub const BATCH: usize = 32;
/// A longer query is cut here, and so gets FORMERR.
pub const MAX_QUERY: usize = 4096;

/// The one control message that a socket is set to deliver: where a datagram was sent to.
#[repr(C)]
#[derive(Clone, Copy)]
struct Control {
    header: cmsghdr,
    info: PacketInfo,
}

#[repr(C)]
#[derive(Clone, Copy)]
union PacketInfo {
    v4: in_pktinfo,
    v6: in6_pktinfo,
}

#[repr(C)]
#[derive(Clone, Copy)]
union Peer {
    v4: sockaddr_in,
    v6: sockaddr_in6,
}

struct Slot {
    peer: Peer,
    control: Control,
    control_len: usize,
    vector: iovec,
    query_len: usize,
    response: Vec<u8>,
    query: [u8; MAX_QUERY],
}

/// Where a query came from and went to, for a response that is sent after its batch.
pub struct ReturnPath {
    peer: Peer,
    peer_len: libc::socklen_t,
    control: Control,
    control_len: usize,
}

impl ReturnPath {
    pub fn send(mut self, socket: &UdpSocket, response: &mut [u8]) -> io::Result<()> {
        let mut vector = iovec { iov_base: response.as_mut_ptr().cast(), iov_len: response.len() };
        // SAFETY: this C structure holds only numbers and pointers, for which zero is valid.
        let mut message: libc::msghdr = unsafe { zeroed() };
        (message.msg_name, message.msg_namelen) = ((&raw mut self.peer).cast(), self.peer_len);
        (message.msg_iov, message.msg_iovlen) = (&raw mut vector, 1);
        if self.control_len > 0 {
            (message.msg_control, message.msg_controllen) =
                ((&raw mut self.control).cast(), self.control_len as _);
        }
        // SAFETY: the header points, with true lengths, at values that outlive the call.
        let sent = unsafe { libc::sendmsg(socket.as_raw_fd(), &raw const message, libc::MSG_DONTWAIT) };
        if sent < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }
}

/// Buffers for one batch of queries and their responses, reused for every batch.
pub struct Batch {
    slots: Vec<Slot>,
    headers: [mmsghdr; BATCH],
    received: usize,
    /// The slots that have been handed out and not yet sent.
    unsent: Range<usize>,
}

impl Slot {
    fn peer(&self) -> (IpAddr, libc::socklen_t) {
        // SAFETY: both forms are plain numbers, fully initialised, and start with the family.
        let (v4, v6) = unsafe { (self.peer.v4, self.peer.v6) };
        if c_int::from(v4.sin_family) == libc::AF_INET {
            (Ipv4Addr::from(v4.sin_addr.s_addr.to_ne_bytes()).into(), size_of::<sockaddr_in>() as _)
        } else {
            (Ipv6Addr::from(v6.sin6_addr.s6_addr).into(), size_of::<sockaddr_in6>() as _)
        }
    }

    /// Makes the received destination the reply's source, and leaves the interface to routing.
    fn set_reply_source(&mut self) {
        let Control { header, info } = &mut self.control;
        // SAFETY: both forms are plain numbers and fully initialised; the level says which is meant.
        unsafe {
            if header.cmsg_level == libc::IPPROTO_IP {
                info.v4.ipi_ifindex = 0;
            } else if !Ipv6Addr::from(info.v6.ipi6_addr.s6_addr).is_unicast_link_local() {
                info.v6.ipi6_ifindex = 0;
            }
        }
    }

    /// Points `header` into this slot, at the buffer that `self.vector` names.
    fn describe(&mut self, header: &mut mmsghdr, peer_len: libc::socklen_t, control_len: usize) {
        let message = &mut header.msg_hdr;
        (message.msg_name, message.msg_namelen) = ((&raw mut self.peer).cast(), peer_len);
        (message.msg_iov, message.msg_iovlen) = (&raw mut self.vector, 1);
        message.msg_control = if control_len == 0 { ptr::null_mut() } else { (&raw mut self.control).cast() };
        message.msg_controllen = control_len as _;
    }
}

impl Batch {
    pub fn new() -> Self {
        // SAFETY: these C structures hold only numbers and pointers, for which zero is valid.
        let (peer, control, vector, headers) = unsafe { (zeroed(), zeroed(), zeroed(), zeroed()) };
        let slot = |_| {
            let response = Vec::with_capacity(2048);
            Slot { peer, control, control_len: 0, vector, query_len: 0, response, query: [0; MAX_QUERY] }
        };
        Self { slots: (0..BATCH).map(slot).collect(), headers, received: 0, unsent: 0..0 }
    }

    /// Takes the datagrams that are waiting. With `wait`, blocks for the first until the socket times out.
    pub fn receive(&mut self, socket: &UdpSocket, wait: bool) -> io::Result<usize> {
        (self.received, self.unsent) = (0, 0..0);
        for (slot, header) in self.slots.iter_mut().zip(&mut self.headers) {
            slot.vector = iovec { iov_base: slot.query.as_mut_ptr().cast(), iov_len: MAX_QUERY };
            slot.describe(header, size_of::<Peer>() as _, size_of::<Control>());
        }
        let (headers, flags) =
            (self.headers.as_mut_ptr(), if wait { libc::MSG_WAITFORONE } else { libc::MSG_DONTWAIT });
        // SAFETY: each header points, with true lengths, into a slot that nothing else touches meanwhile.
        let count =
            unsafe { libc::recvmmsg(socket.as_raw_fd(), headers, BATCH as _, flags as _, ptr::null_mut()) };
        self.received = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
        for (slot, header) in self.slots.iter_mut().zip(&self.headers).take(self.received) {
            slot.query_len = (header.msg_len as usize).min(MAX_QUERY);
            slot.control_len = size_of::<Control>().min(header.msg_hdr.msg_controllen as _);
        }
        Ok(self.received)
    }

    /// The next received query, its sender, and the buffer for its response.
    pub fn next_exchange(&mut self) -> Option<(&[u8], IpAddr, &mut Vec<u8>)> {
        let slot = self.slots[..self.received].get_mut(self.unsent.end)?;
        self.unsent.end += 1;
        let peer = slot.peer().0;
        Some((&slot.query[..slot.query_len], peer, &mut slot.response))
    }

    /// The return path of the query that was handed out last. That query's response buffer must be left empty.
    pub fn return_path(&mut self) -> Option<ReturnPath> {
        let slot = self.slots.get_mut(self.unsent.end.checked_sub(1)?)?;
        slot.set_reply_source();
        Some(ReturnPath {
            peer: slot.peer,
            peer_len: slot.peer().1,
            control: slot.control,
            control_len: slot.control_len,
        })
    }

    /// Sends the non-empty responses that are ready. `failed` is called for each response that the kernel refuses.
    pub fn send(&mut self, socket: &UdpSocket, mut failed: impl FnMut(IpAddr, io::Error)) {
        let (slots, mut count) = (&mut self.slots[self.unsent.clone()], 0);
        self.unsent.start = self.unsent.end;
        for slot in slots.iter_mut().filter(|slot| !slot.response.is_empty()) {
            slot.set_reply_source();
            slot.vector = iovec { iov_base: slot.response.as_mut_ptr().cast(), iov_len: slot.response.len() };
            slot.describe(&mut self.headers[count], slot.peer().1, slot.control_len);
            count += 1;
        }
        let (mut waiting, mut refused) = (&mut self.headers[..count], [None; BATCH]);
        while !waiting.is_empty() {
            let (headers, left) = (waiting.as_mut_ptr(), waiting.len());
            // SAFETY: each of these headers was just pointed, with true lengths, into a live slot.
            let sent =
                unsafe { libc::sendmmsg(socket.as_raw_fd(), headers, left as _, libc::MSG_DONTWAIT as _) };
            if sent < 0 {
                refused[count - left] = io::Error::last_os_error().raw_os_error();
            }
            waiting = &mut waiting[sent.max(1) as usize..];
        }
        let answered = slots.iter().filter(|slot| !slot.response.is_empty());
        for (slot, code) in answered.zip(refused).filter_map(|(slot, code)| Some((slot, code?))) {
            failed(slot.peer().0, io::Error::from_raw_os_error(code));
        }
    }
}

/// Lets the runtime say when a connection waits at `listener`.
pub fn watch(listener: TcpListener) -> io::Result<AsyncFd<TcpListener>> {
    // SAFETY: the listener owns its descriptor, which stays open and the same until the listener is dropped.
    Ok(unsafe { AsyncFd::register_with_interest(listener, Interest::READABLE) }?)
}

/// How much of a socket's receive buffer is in use.
#[derive(Clone, Copy)]
pub struct Backlog {
    pub bytes: u32,
    pub capacity: u32,
}

pub fn backlog(socket: &UdpSocket) -> Option<Backlog> {
    let mut counts = [0u32; 2];
    let (descriptor, mut len) = (socket.as_raw_fd(), size_of_val(&counts) as libc::socklen_t);
    // SAFETY: the pointer and the length describe `counts`; the kernel fills in only as many as fit.
    let result = unsafe {
        libc::getsockopt(descriptor, libc::SOL_SOCKET, libc::SO_MEMINFO, counts.as_mut_ptr().cast(), &mut len)
    };
    (result == 0).then_some(Backlog { bytes: counts[0], capacity: counts[1] })
}

/// Makes the socket ignore ICMP reports of a small path MTU, which forgers use to force fragments.
pub fn ignore_path_mtu(socket: &impl AsFd, is_ipv6: bool) -> io::Result<()> {
    let (level, name, value) = match is_ipv6 {
        true => (libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, libc::IPV6_PMTUDISC_OMIT),
        false => (libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, libc::IP_PMTUDISC_OMIT),
    };
    let (descriptor, len) = (socket.as_fd().as_raw_fd(), size_of::<c_int>() as _);
    // SAFETY: the pointer and the length describe `value`.
    let result = unsafe { libc::setsockopt(descriptor, level, name, (&raw const value).cast(), len) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
