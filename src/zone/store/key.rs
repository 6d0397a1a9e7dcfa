//! A name's key is its labels from the apex down, each followed by a zero octet. Keys sort in canonical name order, and
//! the key of an ancestor is a prefix of the key.

use smallvec::SmallVec;

use crate::dns::{Name, NameRef};

/// Room for the longest key: 255 octets, all escaped.
pub type KeyBuffer = [u8; 512];

/// The key of `name`, which must be at or below `apex`. It is built from the buffer's end, since
/// a name's labels come in the opposite order.
pub fn key_of<'b>(name: NameRef<'_>, apex: NameRef<'_>, buffer: &'b mut KeyBuffer) -> &'b [u8] {
    let (mut below, mut start) = (&name.wire()[..name.wire().len() - apex.wire().len()], buffer.len());
    let mut put = |byte| {
        start -= 1;
        buffer[start] = byte;
    };
    loop {
        below = match below {
            [] => break,
            // A fast path for the one-octet labels of reverse names: a predicted branch is quicker
            // than loading a length.
            [1, byte @ 2..=255, rest @ ..] => {
                put(0);
                put(*byte);
                rest
            }
            [len, rest @ ..] => {
                let (label, rest) = rest.split_at(usize::from(*len));
                put(0);
                for &byte in label.iter().rev() {
                    // Zero ends a label, so it is escaped, in a way that keeps the order.
                    if byte <= 1 {
                        put(byte + 1);
                    }
                    put(byte.max(1));
                }
                rest
            }
        };
    }
    &buffer[start..]
}

pub fn name_of(key: &[u8], apex: NameRef<'_>) -> Name {
    let (mut name, mut label, mut escaped) = (apex.to_name(), SmallVec::<[u8; 64]>::new(), false);
    for &byte in key {
        match (std::mem::take(&mut escaped), byte) {
            (true, _) => label.push(byte - 1),
            (false, 1) => escaped = true,
            (false, 0) => {
                name.prepend(&label);
                label.clear();
            }
            (false, _) => label.push(byte),
        }
    }
    name
}

/// Enough for eight labels of an IPv6 reverse name.
pub const PREFIX_LEN: usize = 16;

/// The first octets of a key, which decide most comparisons without reading the whole key.
#[derive(Clone, Copy)]
pub struct KeyPrefix([u8; PREFIX_LEN]);

impl KeyPrefix {
    pub fn number(self) -> u128 {
        u128::from_be_bytes(self.0)
    }
}

pub fn key_prefix(key: &[u8]) -> KeyPrefix {
    let mut prefix = [0; PREFIX_LEN];
    let len = key.len().min(PREFIX_LEN);
    prefix[..len].copy_from_slice(&key[..len]);
    KeyPrefix(prefix)
}
