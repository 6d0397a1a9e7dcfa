//! What can be wrong with a template.

use std::net::IpAddr;

/// Why a name template cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PoolError {
    /// A brace has no partner, or there is no domain after the last placeholder.
    #[error("write each placeholder in braces, and then a domain, as in \"{{hex}}.user.example.net\"")]
    Placeholder,
    /// The word in braces is not a placeholder for this family of addresses.
    #[error(
        "{{{0}}} is not a placeholder here; use {{hex}}, {{host}}, {{dashed}}, {{knot}}, {{padded}}, {{index}} or \
         {{base36}}; for IPv4, {{1}} to {{4}}, also as {{4:03}}, {{4:x}} or {{4:02x}}; for IPv6, {{1}} to {{8}}, \
         also as {{8:04}}"
    )]
    UnknownPlaceholder(String),
    /// The text around the placeholders holds a space, a backslash or a character outside ASCII.
    #[error("a template cannot hold {0:?}")]
    Character(char),
    /// There is no placeholder, but there is this character, which other DNS servers use as one.
    #[error(
        "{0:?} is not a placeholder here; write a placeholder in braces, such as {{dashed}}, as in docs/tasks/migration.md"
    )]
    ForeignPlaceholder(char),
    /// The template is not a domain name, whatever stands for its placeholders.
    #[error("the domain is not valid: {0}")]
    Domain(String),
    /// `{host}` stands alone in a pool of one address.
    #[error("{{host}} has no digits in a pool of one address, which leaves the label empty")]
    EmptyLabel,
    /// Some address would get a label of this many octets.
    #[error("a label can reach {0} octets, and the limit is 63")]
    LongLabel(usize),
    /// Some address would get a name of more than 255 octets.
    #[error("the name can be longer than 255 octets")]
    LongName,
    /// The placeholders leave out a part of the address.
    #[error("{} and {} would get one name, {name}; add {missing} to the template", addresses[0], addresses[1])]
    Incomplete {
        /// Two addresses that would get one name.
        addresses: [IpAddr; 2],
        /// That name.
        name: String,
        /// The placeholders to add.
        missing: String,
    },
    /// A name can be read in two ways.
    #[error(
        "{} and {} would get one name, {name}; put a dash between the placeholders, or give them a fixed width",
        addresses[0], addresses[1]
    )]
    Ambiguous {
        /// Two addresses that would get one name.
        addresses: [IpAddr; 2],
        /// That name.
        name: String,
    },
    /// It took too long to prove that no name can be read in two ways.
    #[error(
        "it takes too long to show that each address gets a name of its own; keep the placeholders apart"
    )]
    Intricate,
    /// A range runs backwards, or from one family to the other.
    #[error("a range must run upwards, within IPv4 or within IPv6")]
    Range,
}
