//! The rows that are kept until their zones are packed.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::dns::rrset::Line;

pub struct Host {
    pub address: IpAddr,
    /// In wire format.
    pub name: Box<[u8]>,
    pub line: Line,
}

pub struct Delegation {
    pub prefix: IpNet,
    /// Names in wire format, one after another.
    pub servers: Box<[u8]>,
    pub ds: Option<Box<[u8]>>,
    pub line: Line,
}

/// The rows that make static records. A line's file is an index into the lists.
#[derive(Default)]
pub struct Rows {
    pub hosts: Vec<Host>,
    pub delegations: Vec<Delegation>,
}
