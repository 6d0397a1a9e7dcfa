//! The OPT record of a response.

use smallvec::SmallVec;

use super::query::{Edns, OPTION_EXTENDED_ERROR, OPTION_NSID};
use crate::dns::Rtype;
use crate::dns::message::{EDNS_SIZE, Rcode, edns_flag};

/// Extended DNS Error codes, from RFC 8914 §4. The last is from RFC 9824 §3.5.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExtendedError {
    Other = 0,
    NotReady = 14,
    Prohibited = 18,
    NotAuthoritative = 20,
    NotSupported = 21,
    InvalidData = 24,
    InvalidQueryType = 30,
}

/// Empty if the query had no EDNS.
#[derive(Clone)]
pub struct Opt(SmallVec<[u8; 256]>);

impl Opt {
    pub fn new(edns: Option<Edns>, nsid: &[u8]) -> Self {
        let mut opt = Self(SmallVec::new());
        if let Some(edns) = edns {
            let [size, flags] =
                [EDNS_SIZE, edns.flags & (edns_flag::DO | edns_flag::CO)].map(u16::to_be_bytes);
            opt.0.extend_from_slice(&[
                0,
                0,
                Rtype::OPT.to_int() as u8,
                size[0],
                size[1],
                0,
                0,
                flags[0],
                flags[1],
                0,
                0,
            ]);
            if edns.wants_nsid && !nsid.is_empty() {
                opt.add(OPTION_NSID, nsid);
            }
        }
        opt
    }

    pub fn add(&mut self, code: u16, value: &[u8]) {
        if !self.0.is_empty() {
            self.0.extend_from_slice(&code.to_be_bytes());
            self.0.extend_from_slice(&(value.len() as u16).to_be_bytes());
            self.0.extend_from_slice(value);
            let len = self.0.len() as u16 - 11;
            self.0[9..11].copy_from_slice(&len.to_be_bytes());
        }
    }

    pub fn explain(&mut self, error: ExtendedError, text: &str) {
        self.add(OPTION_EXTENDED_ERROR, &[&(error as u16).to_be_bytes(), text.as_bytes()].concat());
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Returns the finished record, with the upper bits of the response code and any Extended DNS Error.
    pub fn finish(&mut self, rcode: Rcode, error: Option<ExtendedError>) -> &[u8] {
        if let Some(error) = error {
            self.add(OPTION_EXTENDED_ERROR, &(error as u16).to_be_bytes());
        }
        if let Some(upper) = self.0.get_mut(5) {
            *upper = (rcode.to_int() >> 4) as u8;
        }
        &self.0
    }
}
