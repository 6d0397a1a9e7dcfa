//! The `[[customers]]` tables.

use std::path::PathBuf;

use toml::de::DeValue;

use super::table::{Located, Parsed, Table, number, string, text, ttl, values};
use crate::dns::Name;
use crate::dns::reverse::parse_domain;

/// What a column of a customer list can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    Address,
    Prefix,
    /// A prefix's length or netmask, where that has a column of its own.
    Mask,
    Range,
    Start,
    End,
    Name,
    Servers,
    Ds,
    Classless,
}

impl Column {
    /// Every column with its key in `columns`, in the order of the variants.
    pub const ALL: [(&str, Self); 10] = [
        ("address", Self::Address),
        ("prefix", Self::Prefix),
        ("mask", Self::Mask),
        ("range", Self::Range),
        ("start", Self::Start),
        ("end", Self::End),
        ("name", Self::Name),
        ("ns", Self::Servers),
        ("ds", Self::Ds),
        ("classless", Self::Classless),
    ];

    pub fn key(self) -> &'static str {
        Self::ALL[self as usize].0
    }
}

#[derive(Debug)]
pub struct ListConfig {
    pub file: Located<PathBuf>,
    pub settings: ListSettings,
}

/// How a list's file is read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListSettings {
    pub ttl: u32,
    /// The headings that the operator names.
    pub columns: Vec<(Column, String)>,
    /// Pairs of a heading and its accepted values. A row is used only if it has one of those values in that column.
    pub only: Vec<(String, Vec<String>)>,
    /// The domain that is appended to a name that has no dot.
    pub domain: Option<Name>,
    /// Only names below these domains get an A or AAAA record. `None` allows any name.
    pub forward: Option<Vec<Name>>,
    pub min_rows: u32,
}

impl ListConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        let file = table.required("file", table.path());
        let headings = |columns: &mut Table<'_>| {
            let heading = |(key, column)| Some((column, columns.optional(key, text(heading))?));
            Column::ALL.into_iter().filter_map(heading).collect()
        };
        let settings = ListSettings {
            ttl: table.optional("ttl", ttl).unwrap_or(3600),
            columns: table.inner("columns", "`columns`", headings).unwrap_or_default(),
            only: table.lists("only", cell),
            domain: table.optional("domain", text(parse_domain)),
            forward: table.list("forward", text(parse_domain)).map(values),
            min_rows: table.optional("min_rows", number(0..=u32::MAX)).unwrap_or(0),
        };
        Some(Self { file: file?, settings })
    }
}

fn heading(text: &str) -> Parsed<String> {
    if text.trim().is_empty() { Err("the heading is empty".into()) } else { Ok(text.trim().into()) }
}

/// A TOML value as the text of a CSV cell. A number or a boolean needs no quotes.
fn cell(value: &DeValue<'_>) -> Parsed<String> {
    match value {
        DeValue::Integer(number) => Ok(number.to_string()),
        DeValue::Boolean(truth) => Ok(truth.to_string()),
        _ => string(value).map(|text| text.trim().into()),
    }
}
