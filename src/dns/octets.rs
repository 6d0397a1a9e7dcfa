//! Numbers and type bitmaps in wire format.

use domain::base::iana::Rtype;

/// The big-endian 16 bits at `at`.
pub fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The big-endian 32 bits at `at`.
pub fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// Appends the type bitmap of RFC 4034 §4.1.2. `types` must be in ascending order.
pub fn write_type_bitmap(types: &[Rtype], out: &mut impl Extend<u8>) {
    for window in types.chunk_by(|a, b| a.to_int() >> 8 == b.to_int() >> 8) {
        let (mut bits, mut number, mut used) = ([0u8; 32], 0, 0);
        for rtype in window {
            let [high, low] = rtype.to_int().to_be_bytes();
            bits[usize::from(low / 8)] |= 0x80 >> (low % 8);
            (number, used) = (high, low / 8 + 1);
        }
        out.extend([number, used]);
        out.extend(bits[..usize::from(used)].iter().copied());
    }
}

/// The types in a bitmap, or `None` if it is malformed.
pub fn read_type_bitmap(mut bitmap: &[u8]) -> Option<Vec<Rtype>> {
    let mut types = Vec::new();
    while let [window, len, rest @ ..] = bitmap {
        let (bits, rest) = rest.split_at_checked(usize::from(*len)).filter(|_| (1..=32).contains(len))?;
        let set = (0..bits.len() * 8).filter(|bit| bits[bit / 8] & (0x80 >> (bit % 8)) != 0);
        types.extend(set.map(|bit| Rtype::from_int(u16::from_be_bytes([*window, bit as u8]))));
        bitmap = rest;
    }
    (bitmap.is_empty() && types.is_sorted()).then_some(types)
}
