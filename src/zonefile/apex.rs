//! Tells from a zone file's text which zone it is for.

use super::lexer::{Lexer, Token};
use crate::dns::{Name, NameRef};

/// The owner of the SOA record, if the file gives it as an absolute name or after an `$ORIGIN`. If the file has no SOA
/// record, an included file must have it, so the origin in force at the first `$INCLUDE` is returned.
pub fn declared_apex(text: &[u8]) -> Option<Name> {
    let (mut lexer, mut tokens) = (Lexer::new(text), Vec::new());
    let (mut origin, mut owner, mut of_include) = (None, None, None);
    while let Some(entry) = lexer.next_entry(&mut tokens) {
        let words = match &tokens[..] {
            [directive, name, ..] if directive.is("$ORIGIN") => {
                origin = absolute(name, origin.as_ref());
                continue;
            }
            [directive, _file] if directive.is("$INCLUDE") => {
                of_include.get_or_insert(origin);
                continue;
            }
            [directive, ..] if directive.text.starts_with(b"$") => continue,
            [name, rest @ ..] if entry.has_owner => {
                owner = absolute(name, origin.as_ref());
                rest
            }
            all => all,
        };
        // A TTL and a class can come before the type.
        if words.iter().take(3).any(|word| word.is("SOA")) {
            return owner;
        }
    }
    of_include.flatten().filter(|origin| *origin != Name::ROOT)
}

fn absolute(name: &Token<'_>, origin: Option<&Name>) -> Option<Name> {
    let origin = origin.map(Name::view).or(name.text.ends_with(b".").then_some(NameRef::ROOT))?;
    Name::parse(name.text, origin).ok()
}
