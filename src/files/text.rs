//! The one place that converts a text file's encoding and line ends.

use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::{fs, io};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub const MAX_FILE: u64 = 2 << 30;

/// A file's text with no byte-order mark and `\n` line ends. UTF-16 becomes UTF-8; other bytes stay.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    read_raw(path, MAX_FILE).map(normalise)
}

/// As [`normalise`], for a CSV file that a spreadsheet has saved. Text that is not Unicode is read as Windows-1252.
pub fn decode_csv(bytes: Vec<u8>) -> io::Result<String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(io::Error::other("it is a spreadsheet file, not text; save it as CSV"));
    }
    Ok(String::from_utf8(normalise(bytes))
        .unwrap_or_else(|other| WINDOWS_1252.decode_without_bom_handling(other.as_bytes()).0.into_owned()))
}

/// `limit` is a whole number of GiB.
pub fn read_raw(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let metadata = fs::metadata(path)?;
    // A device or a pipe might never end.
    if !metadata.is_file() {
        return Err(io::Error::other("not a regular file"));
    }
    check_size(metadata.len(), limit)?;
    fs::read(path)
}

/// `limit` is a whole number of GiB.
pub fn check_size(size: u64, limit: u64) -> io::Result<()> {
    if size > limit {
        Err(io::Error::other(format!("larger than the limit of {} GiB", limit >> 30)))
    } else {
        Ok(())
    }
}

/// As [`read`], for a small file that may be a pipe.
pub fn read_any(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    read_from(fs::File::open(path)?, limit)
}

pub fn read_from(source: impl Read, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(io::Error::other(format!("larger than the limit of {limit} octets")));
    }
    Ok(normalise(bytes))
}

/// A file's text, as [`decode`] gives it.
pub fn read_string(path: &Path) -> io::Result<String> {
    read_raw(path, MAX_FILE).map(decode)
}

/// As [`normalise`], but bytes that are not UTF-8 become U+FFFD and not an error, since they are harmless in a comment.
pub fn decode(bytes: Vec<u8>) -> String {
    String::from_utf8_lossy(&normalise(bytes)).into_owned()
}

/// The encoding that a file's first bytes indicate, and the size of its byte-order mark.
fn encoding_of(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    let unmarked = match bytes {
        [1..=127, 0, 1..=127, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=127, 0, 1..=127, ..] => Some((UTF_16BE, 0)),
        _ => None,
    };
    Encoding::for_bom(bytes).or(unmarked)
}

/// Returns a function that encodes text with the same encoding and line ends as the file content `bytes`.
fn encoded_like(bytes: &[u8]) -> impl Fn(&str) -> Vec<u8> {
    let encoding = encoding_of(bytes).map_or(UTF_8, |(encoding, _)| encoding);
    let old = encoding.decode_with_bom_removal(bytes).0;
    let line_end = ["\r\n", "\n", "\r"].into_iter().find(|end| old.contains(end)).unwrap_or("\n");
    move |text| match text.replace('\n', line_end) {
        text if encoding == UTF_16LE => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text if encoding == UTF_16BE => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text => text.into_bytes(),
    }
}

/// A file's bytes with `text` after them, in the file's own encoding and line ends.
pub fn appended(bytes: &[u8], text: &str) -> Vec<u8> {
    let is_ended = normalise(bytes.to_vec()).last().is_none_or(|last| b"\r\n".contains(last));
    [bytes, &encoded_like(bytes)(&format!("{}{text}", if is_ended { "" } else { "\n" }))].concat()
}

/// A file's bytes with some ranges of lines, counted from 0, replaced by new text. Other lines stay byte for byte.
pub fn with_lines_replaced(bytes: &[u8], edits: &[(Range<usize>, String)]) -> Vec<u8> {
    let (encode, mark) = (encoded_like(bytes), encoding_of(bytes).map_or(0, |(_, mark)| mark));
    let (line_end, unit) = (encode("\n"), encode(" ").len());
    let (mut out, mut line, mut is_at_start) = (bytes[..mark].to_vec(), 0, true);
    let mut edit = None;
    for character in bytes[mark..].chunks(unit) {
        if is_at_start {
            edit = edits.iter().find(|(lines, _)| lines.contains(&line));
            out.extend(
                edit.filter(|(lines, _)| lines.start == line).into_iter().flat_map(|(_, text)| encode(text)),
            );
        }
        if edit.is_none() {
            out.extend(character);
        }
        is_at_start = line_end.ends_with(character);
        line += usize::from(is_at_start);
    }
    out
}

pub fn normalise(mut bytes: Vec<u8>) -> Vec<u8> {
    match encoding_of(&bytes) {
        Some((encoding, mark)) if encoding == UTF_8 => drop(bytes.drain(..mark)),
        Some((encoding, mark)) => {
            bytes = encoding.decode_without_bom_handling(&bytes[mark..]).0.into_owned().into_bytes();
        }
        None => {}
    }
    if !bytes.contains(&b'\r') {
        return bytes;
    }
    // A lone CR ends a line only in a file that has no LF at all.
    if !bytes.contains(&b'\n') {
        return bytes.into_iter().map(|byte| if byte == b'\r' { b'\n' } else { byte }).collect();
    }
    let mut kept = 0;
    for at in 0..bytes.len() {
        while bytes[at] == b'\n' && kept > 0 && bytes[kept - 1] == b'\r' {
            kept -= 1;
        }
        bytes[kept] = bytes[at];
        kept += 1;
    }
    bytes.truncate(kept);
    bytes
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case(b"ab\nc\n")]
    #[case(b"\xef\xbb\xbfab\r\nc\r\n")]
    #[case(b"ab\rc\r")]
    #[case(b"ab\r\r\nc\n")]
    #[case(b"\xff\xfea\0b\0\r\0\n\0c\0\n\0")]
    #[case(b"\xfe\xff\0a\0b\0\n\0c\0\n")]
    #[case(b"a\0b\0\n\0c\0\n\0")]
    fn every_way_of_saving_reads_the_same(#[case] saved: &[u8]) {
        assert_eq!(normalise(saved.to_vec()), b"ab\nc\n");
        assert_eq!(normalise(appended(saved, "d\n")), b"ab\nc\nd\n");
        assert_eq!(normalise(with_lines_replaced(saved, &[(0..1, "xy\nz\n".into())])), b"xy\nz\nc\n");
        assert_eq!(with_lines_replaced(&appended(saved, "d\ne\n"), &[(2..4, String::new())]), saved);
    }
}
