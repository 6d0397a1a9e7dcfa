//! One placeholder on its own, for working out a template from names that exist.

use ipnet::IpNet;

use super::field::{Field, Text};
use super::pattern::Token;
use super::ranges::Family;
use super::template::push_placeholder;

#[derive(Debug, PartialEq, Eq)]
pub struct Placeholder {
    /// What stands between the braces.
    pub word: String,
    tokens: Vec<Token>,
}

impl Placeholder {
    /// `free_bits` is the number of host bits in the pool's prefix. Only `{host}` depends on it.
    pub fn new(word: &str, family: Family, free_bits: u8) -> Option<Self> {
        let prefix = IpNet::new(family.address(0), family.bits().checked_sub(free_bits)?).ok()?;
        let mut tokens = Vec::new();
        push_placeholder(word, prefix.into(), &mut tokens)?;
        Some(Self { word: word.into(), tokens })
    }

    /// Appends the text for an address, in a pool that starts at `origin`.
    pub fn write(&self, address: u128, origin: u128, out: &mut Text) {
        for token in &self.tokens {
            match *token {
                Token::Text(byte) => out.push(byte),
                Token::Field(field) => field.write(field.value_of(address, origin), out),
            }
        }
    }

    /// The bits of the address that it shows.
    pub fn mask(&self) -> u128 {
        self.fields().fold(0, |mask, field| mask | field.mask())
    }

    /// The radix, if it counts from the pool's first address.
    pub fn counts_in(&self) -> Option<u8> {
        self.fields().find_map(|field| if let Field::Offset(radix) = field { Some(radix) } else { None })
    }

    fn fields(&self) -> impl Iterator<Item = Field> {
        self.tokens
            .iter()
            .filter_map(|token| if let Token::Field(field) = token { Some(*field) } else { None })
    }
}
