//! Characters that look like plain ASCII but are not. They come with text pasted from a web page or a word processor.

use std::fmt;

/// One such character. It displays as the cause of an error, followed by how to fix it.
#[derive(Clone, Copy, Debug)]
pub struct Lookalike {
    found: char,
    name: &'static str,
    /// The ASCII text that was meant. Empty if the character should just be deleted, or if what was meant is unknown.
    plain: &'static str,
}

impl Lookalike {
    fn of(found: char) -> Option<Self> {
        let (name, plain) = match found {
            '\u{a0}' | '\u{2007}' | '\u{202f}' => ("a no-break space", " "),
            '\u{201c}'..='\u{201f}' | '\u{2033}' | '\u{ab}' | '\u{bb}' => ("a curly quote", "\""),
            '\u{2018}'..='\u{201b}' | '\u{2032}' => ("a curly quote", "'"),
            '\u{2010}'..='\u{2015}' | '\u{2212}' => ("a typographic dash", "-"),
            '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => ("an invisible character", ""),
            char::REPLACEMENT_CHARACTER => ("a character that is not UTF-8", ""),
            _ if found.is_whitespace() && !found.is_ascii() => ("a special space", " "),
            _ => return None,
        };
        Some(Self { found, name, plain })
    }

    /// Each lookalike in `text`, with its byte offset.
    pub fn all_in(text: &str) -> impl Iterator<Item = (usize, Self)> {
        text.char_indices().filter_map(|(at, found)| Some((at, Self::of(found)?)))
    }

    /// `text` with each lookalike replaced by the ASCII that was meant.
    pub fn replace_all(text: &str) -> String {
        text.chars().map(|found| Self::of(found).map_or(found.into(), |it| it.plain.to_owned())).collect()
    }
}

impl fmt::Display for Lookalike {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, code) = (self.name, u32::from(self.found));
        match (self.found, self.plain) {
            (char::REPLACEMENT_CHARACTER, _) => {
                write!(f, "{name}, such as a curly quote or a no-break space in Windows-1252; type it again")
            }
            (_, "") => write!(f, "{name} (U+{code:04X}); delete it"),
            (_, " ") => write!(f, "{name} (U+{code:04X}); delete it, or type a plain space"),
            (_, plain) => write!(f, "{name} (U+{code:04X}); type a plain {plain} in its place"),
        }
    }
}
