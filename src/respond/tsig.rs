//! Replies to messages that carry a TSIG record (RFC 8945). Only a NOTIFY can have a known key.

use std::collections::HashMap;

use domain::base::iana::{Rcode as HeaderRcode, TsigRcode};
use domain::base::{Message, MessageBuilder};
use domain::rdata::tsig::Time48;
use domain::tsig::ServerTransaction;

use crate::dns::Time;
use crate::site::TsigKey;

pub struct Reply {
    pub is_authentic: bool,
    pub wire: Vec<u8>,
}

/// A signed acknowledgement, or the TSIG error. `None` if the message is malformed.
pub fn acknowledge(wire: &[u8], key: Option<&TsigKey>, now: Time) -> Option<Reply> {
    let keys: HashMap<_, _> =
        key.map(|key| ((key.name().clone(), key.algorithm()), key.clone())).into_iter().collect();
    let (mut message, now) = (Message::from_octets(wire.to_vec()).ok()?, Time48::from_u64(now.secs()));
    match ServerTransaction::request(&keys, &mut message, now) {
        Ok(transaction) => {
            let mut reply =
                MessageBuilder::new_vec().start_answer(&message, HeaderRcode::NOERROR).ok()?.additional();
            reply.header_mut().set_aa(true);
            transaction?.answer(&mut reply, now).ok()?;
            Some(Reply { is_authentic: true, wire: reply.finish() })
        }
        Err(error) => {
            // `domain` says FORMERR of a wrong MAC too, but only then has it a TSIG record to reply with.
            let is_formerr = error.error() == TsigRcode::FORMERR;
            let reply = error.build_message(&message, MessageBuilder::new_vec()).ok()?;
            let mut wire = (reply.header().rcode() == HeaderRcode::NOTAUTH).then(|| reply.finish())?;
            if is_formerr {
                // The record ends in its error and an empty length.
                wire.last_chunk_mut::<4>()?[..2].copy_from_slice(&TsigRcode::BADSIG.to_int().to_be_bytes());
            }
            Some(Reply { is_authentic: false, wire })
        }
    }
}
