//! What can be wrong with an IPREF address.

/// Why text is not an IPREF address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum IprefError {
    /// There is no `+`, or there are several.
    #[error("an IPREF address is GATEWAY + REFERENCE, with one `+`")]
    Shape,
    /// This gateway is neither an IPv4 address nor a host name.
    #[error("the gateway {0:?} is neither an IPv4 address nor a host name")]
    Gateway(String),
    /// The reference is empty.
    #[error("the reference is missing")]
    NoReference,
    /// The reference has more than one of comma, dash and dot.
    #[error("the reference mixes notations; use commas, dashes or dots, but only one kind")]
    MixedNotations,
    /// A separator lacks a digit on one side.
    #[error("each separator in the reference needs a digit on both sides")]
    Separator,
    /// This character is not a digit of the reference's notation.
    #[error("the reference cannot hold {0:?}; it is decimal, or hex if it has a dash")]
    Digit(char),
    /// A field of a dotted reference is above 255.
    #[error("a field of a dotted reference is above 255")]
    LargeField,
    /// The reference does not fit in 128 bits.
    #[error("the reference does not fit in 128 bits")]
    TooLarge,
}
