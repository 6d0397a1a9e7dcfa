//! BIND's `$GENERATE`: ranges, and the `$` substitutions in its templates.

use crate::dns::text::{HEX_DIGITS, decimal};

/// For one directive.
pub const MAX_GENERATED: u32 = 1 << 20;
/// For all of a zone's directives together.
pub const MAX_GENERATED_IN_ZONE: usize = 1 << 22;
const MAX_WIDTH: usize = 255;

/// Reads `start-stop` or `start-stop/step`.
pub fn range(text: &[u8]) -> Result<impl ExactSizeIterator<Item = u32> + use<>, String> {
    let read = || {
        let text = str::from_utf8(text).ok()?;
        let (span, step) = text.split_once('/').unwrap_or((text, "1"));
        let (start, stop) = span.split_once('-')?;
        let [start, stop, step] =
            [start, stop, step].map(|part| decimal::<i32>(part.as_bytes()).map(i32::cast_unsigned));
        Some((start?, stop?, step?)).filter(|(start, stop, step)| start <= stop && *step > 0)
    };
    let (start, stop, step) =
        read().ok_or("the range must be start-stop or start-stop/step, counting upwards")?;
    match (stop - start) / step + 1 {
        count @ ..=MAX_GENERATED => Ok((0..count).map(move |index| start + index * step)),
        count => {
            Err(format!("it would make {count} records, and the limit is {MAX_GENERATED}; use a [[pool]]"))
        }
    }
}

/// Replaces each `$` or `${offset,width,base}` by `value`.
pub fn expand(mut template: &[u8], value: u32) -> Result<Vec<u8>, String> {
    let mut out = Vec::with_capacity(template.len() + 16);
    loop {
        template = match template {
            [] => return Ok(out),
            [b'\\', escaped, rest @ ..] => {
                out.extend([b'\\', *escaped]);
                rest
            }
            [b'$', b'$', rest @ ..] => {
                out.push(b'$');
                rest
            }
            [b'$', b'{', rest @ ..] => {
                let end = rest.iter().position(|byte| *byte == b'}').ok_or("a `${` is never closed")?;
                let text = modified(&rest[..end], value).ok_or_else(|| {
                    let modifier = String::from_utf8_lossy(&rest[..end]);
                    format!("`${{{modifier}}}` is not ${{offset,width,base}}, or takes {value} below zero")
                })?;
                out.extend(text.bytes());
                &rest[end + 1..]
            }
            [b'$', rest @ ..] => {
                out.extend(value.to_string().bytes());
                rest
            }
            [byte, rest @ ..] => {
                out.push(*byte);
                rest
            }
        };
    }
}

fn modified(modifier: &[u8], value: u32) -> Option<String> {
    let mut parts = str::from_utf8(modifier).ok()?.splitn(3, ',');
    let value = value.checked_add_signed(parts.next()?.parse().ok()?)?;
    let width =
        parts.next().map_or(Some(0), |width| width.parse().ok()).filter(|width| *width <= MAX_WIDTH)?;
    Some(match parts.next().unwrap_or("d") {
        "d" => format!("{value:0width$}"),
        "o" => format!("{value:0width$o}"),
        "x" => format!("{value:0width$x}"),
        "X" => format!("{value:0width$X}"),
        "n" => nibbles(value, width),
        "N" => nibbles(value, width).to_uppercase(),
        _ => return None,
    })
}

/// Hex digits from the lowest up, with dots between. The width counts the dots too.
fn nibbles(value: u32, width: usize) -> String {
    let digits = (value.max(1).ilog2() / 4 + 1) as usize;
    let digit = |index: usize| HEX_DIGITS[value.checked_shr(index as u32 * 4).unwrap_or(0) as usize & 15];
    (0..width.max(digits * 2 - 1))
        .map(|at| if at % 2 == 0 { char::from(digit(at / 2)) } else { '.' })
        .collect()
}
