//! Splits zone text into entries and tokens: comments, quotes and parentheses (RFC 1035 §5.1).

use std::fmt;

/// No record needs more: 64,000 octets of data written two hex digits at a time.
const MAX_TOKENS: usize = 65_536;

/// A word or a quoted string, with its escapes still in it.
#[derive(Clone, Copy, Debug)]
pub struct Token<'t> {
    pub text: &'t [u8],
    pub quoted: bool,
    /// No space separates this token from the one before, as in `alpn="h2"`.
    pub attached: bool,
}

impl Token<'_> {
    pub fn is(&self, word: &str) -> bool {
        !self.quoted && self.text.eq_ignore_ascii_case(word.as_bytes())
    }
}

/// The token in quotes, shortened, for a message.
impl fmt::Display for Token<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (shown, more) = self.text.split_at(self.text.len().min(100));
        write!(f, "`{}{}`", String::from_utf8_lossy(shown), if more.is_empty() { "" } else { "..." })
    }
}

pub struct Entry {
    pub line: u32,
    /// Whether it starts in the first column, and so with an owner name or a directive.
    pub has_owner: bool,
    pub fault: Option<&'static str>,
}

pub struct Lexer<'t> {
    text: &'t [u8],
    at: usize,
    line: u32,
}

impl<'t> Lexer<'t> {
    pub fn new(text: &'t [u8]) -> Self {
        Self { text, at: 0, line: 1 }
    }

    /// Fills `tokens` with the next entry that is not empty.
    pub fn next_entry(&mut self, tokens: &mut Vec<Token<'t>>) -> Option<Entry> {
        loop {
            let first = *self.text.get(self.at)?;
            let mut entry = Entry { line: self.line, has_owner: !matches!(first, b' ' | b'\t'), fault: None };
            tokens.clear();
            entry.fault = self.read_entry(tokens);
            if !tokens.is_empty() || entry.fault.is_some() {
                return Some(entry);
            }
        }
    }

    fn read_entry(&mut self, tokens: &mut Vec<Token<'t>>) -> Option<&'static str> {
        let (mut depth, mut fault, mut token_end) = (0u32, None, usize::MAX);
        while let Some(&byte) = self.text.get(self.at) {
            let start = self.at;
            self.at += 1;
            match byte {
                b'\n' => {
                    self.line = self.line.saturating_add(1);
                    if depth == 0 {
                        break;
                    }
                }
                // As in BIND, a stray carriage return ends an entry.
                b'\r' if depth == 0 => break,
                b' ' | b'\t' | b'\r' => {}
                b';' => self.at += self.text[self.at..].iter().take_while(|byte| **byte != b'\n').count(),
                b'(' => depth += 1,
                b')' if depth == 0 => fault = fault.or(Some("a `)` has no `(` before it")),
                b')' => depth -= 1,
                _ => {
                    let quoted = byte == b'"';
                    self.at = start + usize::from(quoted);
                    let text = self.take_token(quoted);
                    if quoted && self.text.get(self.at) == Some(&b'"') {
                        self.at += 1;
                    } else if quoted {
                        fault = fault.or(Some("a quote is not closed on its line"));
                    }
                    if tokens.len() < MAX_TOKENS {
                        tokens.push(Token { text, quoted, attached: start == token_end });
                    } else {
                        fault = fault.or(Some("the record has more than 65,536 words; is a `)` missing?"));
                    }
                    token_end = self.at;
                }
            }
        }
        if depth > 0 { Some("a `(` is never closed") } else { fault }
    }

    fn take_token(&mut self, quoted: bool) -> &'t [u8] {
        let start = self.at;
        while let Some(&byte) = self.text.get(self.at) {
            match (byte, self.text.get(self.at + 1)) {
                (b'\\', Some(b'\n')) if !quoted => {}
                (b'\\', Some(&escaped)) => {
                    self.line = self.line.saturating_add((escaped == b'\n').into());
                    self.at += 1;
                }
                (b'"' | b'\n', _) => break,
                (b' ' | b'\t' | b'\r' | b';' | b'(' | b')', _) if !quoted => break,
                _ => {}
            }
            self.at += 1;
        }
        &self.text[start..self.at]
    }
}

/// The tokens of a single entry.
pub fn tokens(text: &[u8]) -> Result<Vec<Token<'_>>, &'static str> {
    let mut tokens = Vec::new();
    Lexer::new(text).next_entry(&mut tokens).and_then(|entry| entry.fault).map_or(Ok(tokens), Err)
}

/// The part of an entry that is still to be read.
pub struct Words<'a, 't>(pub &'a [Token<'t>]);

impl<'a, 't> Words<'a, 't> {
    pub fn next(&mut self, what: &str) -> Result<Token<'t>, String> {
        self.0.split_off_first().copied().ok_or_else(|| format!("{what} is missing"))
    }

    /// Reads the next word with `parse`, and says `what` it should be if that fails.
    pub fn parse<T>(&mut self, what: &str, parse: impl FnOnce(&'t [u8]) -> Option<T>) -> Result<T, String> {
        let token = self.next(what)?;
        parse(token.text).ok_or_else(|| format!("{token} is not {what}"))
    }

    pub fn rest(&mut self) -> &'a [Token<'t>] {
        std::mem::take(&mut self.0)
    }

    /// The remaining words run together, as hex and base64 may be split anywhere.
    pub fn joined(&mut self) -> Vec<u8> {
        self.rest().iter().flat_map(|token| token.text).copied().collect()
    }

    pub fn finish(&self) -> Result<(), String> {
        self.0.first().map_or(Ok(()), |extra| Err(format!("{extra} is one word too many")))
    }
}
