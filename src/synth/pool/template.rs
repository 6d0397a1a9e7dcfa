//! A name template, read from its text and fitted to a pool's addresses.

use super::error::PoolError;
use super::field::{Field, Form, Part, Spelling, Text};
use super::pattern::{self, DOT, END, Pattern, Reading, Token};
use super::ranges::{Cube, Family, Range};
use crate::dns::name::{MAX_LABEL, MAX_NAME, NameError};
use crate::dns::span::number;
use crate::dns::text::decimal;
use crate::dns::{Name, Span};

/// No template for a valid name needs more: 255 octets, each written as a placeholder.
const MAX_TEXT: usize = 2048;

#[derive(Clone, Debug)]
pub struct Template {
    pub span: Span,
    pub pattern: Pattern,
}

/// One of the prefixes that a pool is made of, with its names.
#[derive(Clone, Debug)]
pub struct Piece {
    /// The pool's pattern fitted to `block`: fields that are constant throughout the block have become text.
    pub pattern: Pattern,
    /// The pool's own pattern.
    pub general: Pattern,
    pub block: Cube,
    /// The pool's first address.
    pub origin: u128,
    pub family: Family,
    /// The number of the pool that it belongs to.
    pub pool: u32,
}

impl Piece {
    /// The numbers that a field of its pattern shows.
    pub fn values(&self, field: Field) -> Range {
        let Range { first, last } = self.block.bounds();
        Range { first: field.value_of(first, self.origin), last: field.value_of(last, self.origin) }
    }
}

impl Template {
    /// Checks that each address gets a valid name, and that the placeholders leave none of its bits out.
    pub fn parse(text: &str, span: Span) -> Result<Self, PoolError> {
        if text.len() > MAX_TEXT {
            return Err(PoolError::LongName);
        }
        let (labels, domain) = match text.rfind(['{', '}']) {
            Some(last) => {
                let dot = last + text[last..].find('.').ok_or(PoolError::Placeholder)?;
                (Some(&text[..dot]), &text[dot + 1..])
            }
            None => match text.chars().find(|c| "%$*".contains(*c)) {
                Some(foreign) => return Err(PoolError::ForeignPlaceholder(foreign)),
                None => (None, text),
            },
        };
        let domain: Name = domain.parse().map_err(|cause: NameError| PoolError::Domain(cause.to_string()))?;
        let mut tokens = Vec::with_capacity(text.len() + 1);
        for label in domain.view().labels_below(Name::ROOT.view()) {
            tokens.extend(label.iter().chain(&[DOT]).map(|byte| Token::Text(*byte)));
        }
        for label in labels.iter().flat_map(|labels| labels.rsplit('.')) {
            push_label(label, span, &mut tokens)?;
            tokens.push(Token::Text(DOT));
        }
        *tokens.last_mut().ok_or(PoolError::Domain(NameError::EmptyLabel.to_string()))? = Token::Text(END);
        let template = Self { span, pattern: Pattern::new(&tokens) };
        template.blocks().try_for_each(|block| template.check(block)).map(|()| template)
    }

    pub fn family(&self) -> Family {
        Family::of(self.span.first())
    }

    pub fn origin(&self) -> u128 {
        number(self.span.first())
    }

    /// Whether each name maps back to one address. That is false for a fixed name that several addresses share.
    pub fn has_inverse(&self) -> bool {
        self.span.first() == self.span.last() || self.pattern.fields().next().is_some()
    }

    /// The domain that all of the template's names end in, and how many labels come before it.
    pub fn domain(&self) -> (Name, usize) {
        let (mut domain, mut varying) = (Name::ROOT, 0);
        for label in self.pattern.tokens().split_inclusive(|token| matches!(token, Token::Text(DOT | END))) {
            let text = |token: &Token| if let Token::Text(byte) = token { Some(*byte) } else { None };
            let (mut octets, tokens) = ([0; MAX_LABEL], &label[..label.len() - 1]);
            let plain = octets
                .iter_mut()
                .zip(tokens.iter().map_while(text))
                .map(|(octet, byte)| *octet = byte)
                .count();
            if varying == 0 && plain == tokens.len() {
                domain.prepend(&octets[..plain]);
            } else {
                varying += 1;
            }
        }
        (domain, varying)
    }

    pub fn name(&self, address: u128) -> Option<Name> {
        let mut flat = Text::new();
        self.pattern.spell(address, self.origin(), &mut flat);
        pattern::unflatten(&flat)
    }

    pub fn pieces(&self, pool: u32) -> impl Iterator<Item = Piece> {
        let (origin, family) = (self.origin(), self.family());
        self.blocks().filter(|_| self.has_inverse()).map(move |block| Piece {
            pattern: self.pattern.fitted(block, origin),
            general: self.pattern.clone(),
            block,
            origin,
            family,
            pool,
        })
    }

    /// The address that has this flattened name.
    pub fn address(&self, flat: &[u8], spelling: Spelling) -> Option<u128> {
        let read = |block| match self.pattern.read(flat, block, self.origin(), spelling)? {
            Reading::Address(address) => Some(address),
            Reading::Partial => None,
        };
        self.blocks().filter(|_| self.has_inverse()).find_map(read)
    }

    fn blocks(&self) -> impl Iterator<Item = Cube> + use<> {
        self.span.prefixes().into_iter().map(Cube::of_prefix)
    }

    /// Whether the names would be valid even with every field at its longest. That is usually so,
    /// and saves building a name.
    fn always_fits(&self) -> bool {
        let longest = |token: &Token| if let Token::Field(field) = token { *field.sizes().end() } else { 1 };
        let mut total = 0;
        self.pattern.tokens().split_inclusive(|token| matches!(token, Token::Text(DOT | END))).all(|label| {
            let with_dot: usize = label.iter().map(longest).sum();
            total += with_dot;
            (2..=MAX_LABEL + 1).contains(&with_dot) && total < MAX_NAME
        })
    }

    fn check_lengths(&self, block: Cube) -> Result<(), PoolError> {
        // The last address has the most digits and the fewest zeros to leave out.
        let mut longest = Text::new();
        self.pattern.spell(block.bounds().last, self.origin(), &mut longest);
        for label in pattern::labels(&longest) {
            match label.len() {
                0 => return Err(PoolError::EmptyLabel),
                len if len > MAX_LABEL => return Err(PoolError::LongLabel(len)),
                _ => {}
            }
        }
        if longest.len() < MAX_NAME { Ok(()) } else { Err(PoolError::LongName) }
    }

    fn check(&self, block: Cube) -> Result<(), PoolError> {
        if !self.always_fits() {
            self.check_lengths(block)?;
        }
        let missing = self.pattern.fields().fold(block.free, |missing, field| missing & !field.mask());
        if missing != 0 && self.has_inverse() {
            return Err(self.one_name_for(block.value, block.value | 1 << missing.trailing_zeros()));
        }
        Ok(())
    }

    /// The error for two addresses that get the same name.
    pub fn one_name_for(&self, a: u128, b: u128) -> PoolError {
        let (family, name) = (self.family(), self.name(a).unwrap_or(Name::ROOT).view().bare());
        let addresses = [a.min(b), a.max(b)].map(|number| family.address(number));
        let counts = self.pattern.fields().any(|field| matches!(field.form(), Form::Offset { .. }));
        if counts || (a ^ b) & self.pattern.shown_bits() != 0 {
            return PoolError::Ambiguous { addresses, name };
        }
        let (count, bits) = parts(family);
        let unshown = Cube::of_prefix(self.span.hull()).free & !self.pattern.shown_bits();
        let is_missing = |part: &u8| unshown >> ((count - part) * bits) & ((1 << bits) - 1) != 0;
        let missing: Vec<_> = (1..=count).filter(is_missing).map(|part| format!("{{{part}}}")).collect();
        PoolError::Incomplete { addresses, name, missing: missing.join(", ") }
    }
}

/// How many octets or groups an address has, and the bits of each.
fn parts(family: Family) -> (u8, u8) {
    if family == Family::V4 { (4, 8) } else { (8, 16) }
}

fn push_label(mut label: &str, span: Span, tokens: &mut Vec<Token>) -> Result<(), PoolError> {
    if label.is_empty() {
        return Err(PoolError::Domain(NameError::EmptyLabel.to_string()));
    }
    while let Some(next) = label.chars().next() {
        label = match next {
            '{' => {
                let closed = label[1..].split_once('}').filter(|(word, _)| !word.contains('{'));
                let (word, rest) = closed.ok_or(PoolError::Placeholder)?;
                push_placeholder(&word.to_ascii_lowercase(), span, tokens)
                    .ok_or_else(|| PoolError::UnknownPlaceholder(word.to_owned()))?;
                rest
            }
            '}' => return Err(PoolError::Placeholder),
            _ if !next.is_ascii_graphic() || next == '\\' => return Err(PoolError::Character(next)),
            _ => {
                tokens.push(Token::Text(next.to_ascii_lowercase() as u8));
                &label[1..]
            }
        };
    }
    Ok(())
}

pub fn push_placeholder(word: &str, span: Span, tokens: &mut Vec<Token>) -> Option<()> {
    let family = Family::of(span.first());
    let field = match (word, family) {
        ("hex", _) => Field::Digits(family.bits() / 4),
        ("host", _) => match family.bits() / 4 - span.hull().prefix_len() / 4 {
            0 => return Some(()),
            count => Field::Digits(count),
        },
        ("dashed" | "knot" | "padded", Family::V4) => {
            let octet =
                |from_right| Field::Octet(Part::new(from_right, if word == "padded" { 3 } else { 1 }));
            tokens.extend([3, 2, 1].into_iter().flat_map(|at| [Token::Field(octet(at)), Token::Text(b'-')]));
            octet(0)
        }
        ("dashed", _) => Field::Dashed,
        ("knot", _) => Field::Knot,
        ("padded", _) => Field::Padded,
        ("index", _) => Field::Offset(10),
        ("base36", _) => Field::Offset(36),
        _ => numbered(word, family)?,
    };
    tokens.push(Token::Field(field));
    Some(())
}

/// An octet or a group, such as `3`, `3:03` or `3:02x`.
fn numbered(word: &str, family: Family) -> Option<Field> {
    let (position, format) = word.split_once(':').unwrap_or((word, ""));
    let position: u8 = decimal(position.as_bytes()).filter(|position| *position > 0)?;
    let (width, is_hex) = format.strip_suffix('x').map_or((format, false), |width| (width, true));
    let width = match width {
        "" => 1,
        _ => decimal(width.strip_prefix('0')?.as_bytes())
            .filter(|width| (1..=Part::MAX_WIDTH).contains(width))?,
    };
    let part = Part::new(parts(family).0.checked_sub(position)?, width);
    Some(match family {
        Family::V4 if is_hex => Field::HexOctet(part),
        Family::V4 => Field::Octet(part),
        Family::V6 => Field::Group(part),
    })
}
