//! TSIG (RFC 8945): the keys, checking a request, and signing its reply.
//!
//! The `domain` crate signs our own requests and checks their replies. Its server side cannot be used, since it
//! treats the time in a BADTIME reply as eight octets long, where §5.2.3 specifies six.

use std::fmt;
use std::sync::Arc;

use domain::tsig::{Algorithm, Key, KeyName};
use ring::hmac;
use subtle::ConstantTimeEq;

use crate::dns::message::{CLASS_ANY, HEADER, Message, Record};
use crate::dns::{Name, NameMap, Rtype, Time, u16_at};

const FUDGE: u16 = 300;
const BADSIG: u16 = 16;
const BADKEY: u16 = 17;
pub const BADTIME: u16 = 18;

pub struct TsigKey {
    pub name: Name,
    /// For our own requests.
    pub client: Arc<Key>,
    hmac: hmac::Key,
}

impl TsigKey {
    pub fn new(name: Name, algorithm: Algorithm, secret: &[u8]) -> Option<Self> {
        let hash = match algorithm {
            Algorithm::Sha1 => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
            Algorithm::Sha256 => hmac::HMAC_SHA256,
            Algorithm::Sha384 => hmac::HMAC_SHA384,
            Algorithm::Sha512 => hmac::HMAC_SHA512,
        };
        let key_name = KeyName::from_octets(name.wire().try_into().ok()?).ok()?;
        let client = Key::new(algorithm, secret, key_name, Some(algorithm.native_len() / 2), None).ok()?;
        Some(Self { name, client: Arc::new(client), hmac: hmac::Key::new(hash, secret) })
    }

    /// The length of an untruncated MAC for this algorithm name. `None` if the name is not that of this key's
    /// algorithm. §6 has names such as hmac-sha256-128 for half the length.
    fn mac_len(&self, algorithm: &Name) -> Option<usize> {
        let (own, whole, named) =
            (self.client.algorithm(), self.client.native_len(), algorithm.view().bare());
        let names = [(own.to_string(), whole), (format!("{own}-{}", whole * 4), whole / 2)];
        names.into_iter().find_map(|(name, len)| (name == named).then_some(len))
    }

    fn mac(&self, parts: &[&[u8]]) -> hmac::Tag {
        let mut context = hmac::Context::with_key(&self.hmac);
        parts.iter().for_each(|part| context.update(part));
        context.sign()
    }
}

/// A TSIG record.
#[derive(Clone)]
pub struct Tsig {
    key_name: Name,
    algorithm: Name,
    pub signed_at: u64,
    fudge: u16,
    mac: Vec<u8>,
    original_id: u16,
    pub error: u16,
    other: Vec<u8>,
}

fn u48(octets: &[u8]) -> u64 {
    octets.iter().fold(0, |sum, octet| sum << 8 | u64::from(*octet))
}

fn sized(octets: &[u8]) -> Vec<u8> {
    [&(octets.len() as u16).to_be_bytes(), octets].concat()
}

impl Tsig {
    /// The TSIG record at the end of a message, if there is one.
    pub fn of(message: &Message) -> Option<Self> {
        Self::read(message.additional.last()?)
    }

    fn read(record: &Record) -> Option<Self> {
        let record = Some(record).filter(|own| (own.rtype, own.class) == (Rtype::TSIG, CLASS_ANY))?;
        let algorithm = Name::from_wire(&record.data)?;
        let mut rest = &record.data[algorithm.wire().len()..];
        let head = rest.split_off(..10)?;
        let mac = rest.split_off(..usize::from(u16_at(head, 8)?))?.to_vec();
        let tail = rest.split_off(..6)?;
        (rest.len() == usize::from(u16_at(tail, 4)?)).then_some(Self {
            key_name: record.owner,
            algorithm,
            signed_at: u48(&head[..6]),
            fudge: u16_at(head, 6)?,
            mac,
            original_id: u16_at(tail, 0)?,
            error: u16_at(tail, 2)?,
            other: rest.to_vec(),
        })
    }

    /// The time on the sender's clock. A BADTIME reply repeats the request's time, and gives its own in Other Data.
    pub fn senders_time(&self) -> u64 {
        if self.error == BADTIME && self.other.len() == 6 { u48(&self.other) } else { self.signed_at }
    }

    fn timers(&self) -> Vec<u8> {
        [&self.signed_at.to_be_bytes()[2..], &self.fudge.to_be_bytes()].concat()
    }

    /// §4.3.3.
    fn variables(&self) -> Vec<u8> {
        let (class, error) = (CLASS_ANY.to_be_bytes(), self.error.to_be_bytes());
        [
            self.key_name.wire(),
            &class,
            &[0; 4],
            self.algorithm.wire(),
            &self.timers(),
            &error,
            &sized(&self.other),
        ]
        .concat()
    }

    fn wire(&self) -> Vec<u8> {
        let [rtype, class, id, error] =
            [Rtype::TSIG.to_int(), CLASS_ANY, self.original_id, self.error].map(u16::to_be_bytes);
        let data =
            [self.algorithm.wire(), &self.timers(), &sized(&self.mac), &id, &error, &sized(&self.other)]
                .concat();
        [self.key_name.wire(), &rtype, &class, &[0; 4], &sized(&data)].concat()
    }

    /// §4.3.2: the header of the message as it was signed, with `records` in its additional section.
    fn header(&self, message: &[u8], records: u16) -> Vec<u8> {
        [&self.original_id.to_be_bytes(), &message[2..HEADER - 2], &records.to_be_bytes()].concat()
    }
}

/// How many seconds another host's clock is ahead of ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Skew(i64);

impl Skew {
    pub fn new(theirs: u64, now: Time) -> Self {
        Self(theirs.cast_signed() - now.secs().cast_signed())
    }
}

impl fmt::Display for Skew {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let way = if self.0 < 0 { "behind" } else { "ahead of" };
        write!(f, "the clocks differ: the sender's is {} s {way} this host's", self.0.unsigned_abs())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("BADKEY, no [[tsig]] table matches the key's name and algorithm")]
    Key,
    #[error("BADSIG, the secrets differ")]
    Signature,
    #[error("BADTIME, {0}")]
    Time(Skew),
}

/// A signed request, checked, and what its reply needs.
pub struct Transaction {
    rejection: Option<Rejection>,
    /// Set if the MAC was right, and so the reply is signed.
    key: Option<Arc<TsigKey>>,
    /// The request's MAC, and then that of the last message of the reply.
    prior_mac: Vec<u8>,
    has_replied: bool,
    /// The reply's TSIG record. Its MAC has the right length from the start, and is filled in when a message is
    /// signed.
    reply: Tsig,
}

impl Transaction {
    /// Checks a request as in §5.2. The TSIG record of `wire` begins at `start`. `None` means that the reply must be
    /// FORMERR.
    pub fn begin(wire: &[u8], start: usize, keys: &NameMap<Arc<TsigKey>>, now: Time) -> Option<Self> {
        let request = Tsig::read(&Record::at(wire, start)?)?;
        let unsigned = |rejection, error| Self {
            rejection: Some(rejection),
            key: None,
            prior_mac: Vec::new(),
            has_replied: false,
            reply: Tsig { mac: Vec::new(), error, other: Vec::new(), ..request.clone() },
        };
        let key = keys.get(request.key_name.view());
        let Some((key, whole)) = key.and_then(|key| Some((key, key.mac_len(&request.algorithm)?))) else {
            return Some(unsigned(Rejection::Key, BADKEY));
        };
        // §5.2.2.1: a MAC may be cut to half the hash's length.
        if !(key.client.native_len() / 2..=whole).contains(&request.mac.len()) {
            return None;
        }
        let header = request.header(wire, u16_at(wire, 10)? - 1);
        let expected = key.mac(&[&header, wire.get(HEADER..start)?, &request.variables()]);
        if !bool::from(expected.as_ref()[..request.mac.len()].ct_eq(&request.mac)) {
            return Some(unsigned(Rejection::Signature, BADSIG));
        }
        let mut reply = Tsig { mac: vec![0; whole], error: 0, other: Vec::new(), ..request.clone() };
        let rejection = if request.signed_at.abs_diff(now.secs()) <= request.fudge.into() {
            (reply.signed_at, reply.fudge) = (now.secs(), FUDGE);
            None
        } else {
            (reply.error, reply.other) = (BADTIME, now.secs().to_be_bytes()[2..].into());
            Some(Rejection::Time(Skew::new(request.signed_at, now)))
        };
        Some(Self { rejection, key: Some(key.clone()), prior_mac: request.mac, has_replied: false, reply })
    }

    /// The key that authenticated the request, or why the request is rejected.
    pub fn verdict(&self) -> Result<&TsigKey, Rejection> {
        self.rejection.map_or_else(|| self.key.as_deref().ok_or(Rejection::Key), Err)
    }

    /// The room that the reply's TSIG record takes.
    pub fn room(&self) -> usize {
        self.reply.wire().len()
    }

    /// §5.3: adds the TSIG record to a whole message of the reply.
    pub fn sign(&mut self, message: &mut Vec<u8>, now: Time) {
        let Some(records) = u16_at(message, 10) else { return };
        if self.rejection.is_none() {
            self.reply.signed_at = now.secs();
        }
        if let Some(key) = &self.key {
            // §5.3.1: the later messages of a transfer cover only the times.
            let variables = if self.has_replied { self.reply.timers() } else { self.reply.variables() };
            let header = self.reply.header(message, records);
            let mac = key.mac(&[&sized(&self.prior_mac), &header, &message[HEADER..], &variables]);
            self.reply.mac = mac.as_ref()[..self.reply.mac.len()].into();
            (self.prior_mac, self.has_replied) = (self.reply.mac.clone(), true);
        }
        message[10..HEADER].copy_from_slice(&(records + 1).to_be_bytes());
        message.extend(self.reply.wire());
    }
}
