//! Typed reading of TOML tables that reports every bad or unknown key with its line.

use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::time::Duration;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::dns::MAX_TTL;
use crate::dns::time::parse_duration;
use crate::files::lookalike::Lookalike;
use crate::files::{Place, Problems};

/// A value, and the line that gave it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Located<T> {
    pub value: T,
    pub place: Place,
}

/// The file being read.
pub struct Source<'a> {
    file: Place,
    /// What paths in the file are relative to.
    pub folder: &'a Path,
    line_ends: Vec<usize>,
}

impl<'a> Source<'a> {
    pub fn new(path: &'a Path, text: &str) -> Self {
        let line_ends = text.match_indices('\n').map(|(at, _)| at).collect();
        Self { file: Place::file(path), folder: path.parent().unwrap_or(Path::new("")), line_ends }
    }

    pub fn place(&self, span: Range<usize>) -> Place {
        self.file.at(self.line_ends.partition_point(|end| *end < span.start) as u32 + 1)
    }
}

pub type Parsed<T> = Result<T, String>;

pub struct Table<'a> {
    source: &'a Source<'a>,
    title: &'static str,
    entries: &'a DeTable<'a>,
    known: Vec<&'static str>,
    pub place: Place,
    pub problems: &'a mut Problems,
}

impl<'a> Table<'a> {
    /// Runs `read` on a table, then reports the keys that it did not ask for.
    pub fn read<T>(
        source: &'a Source<'a>,
        title: &'static str,
        entries: Spanned<&'a DeTable<'a>>,
        problems: &'a mut Problems,
        read: impl FnOnce(&mut Table<'_>) -> T,
    ) -> T {
        let place = source.place(entries.span());
        let mut table =
            Self { source, title, entries: entries.into_inner(), known: Vec::new(), place, problems };
        let value = read(&mut table);
        for key in table.entries.keys().filter(|key| !table.known.contains(&key.get_ref().as_ref())) {
            let cause = format!("unknown key `{key}`; the keys of {title} are {}", table.known.join(", "));
            table.problems.push(source.place(key.span()).error(cause));
        }
        value
    }

    fn entry(&mut self, key: &'static str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.known.push(key);
        self.entries.get(key)
    }

    fn convert<T>(
        &mut self,
        key: &str,
        entry: &Spanned<DeValue<'_>>,
        parse: impl FnOnce(&DeValue<'_>) -> Parsed<T>,
    ) -> Option<Located<T>> {
        let place = self.source.place(entry.span());
        let parsed = parse(entry.get_ref()).map_err(|cause| {
            match entry.get_ref().as_str().and_then(|text| Lookalike::all_in(text).next()) {
                Some((_, lookalike)) => place.error(format_args!("{key}: the value has {lookalike}")),
                None => place.error(format_args!("{key}: {cause}")),
            }
        });
        // A path may hold any character, but a lookalike at its start or end is unlikely to be meant.
        let at_an_end = |text: &str| {
            let is_at_an_end = |at: usize| at == 0 || text[at..].chars().nth(1).is_none();
            Lookalike::all_in(text).find(|(at, _)| is_at_an_end(*at))
        };
        if let Some((_, lookalike)) = entry.get_ref().as_str().and_then(at_an_end).filter(|_| parsed.is_ok())
        {
            self.problems.push(place.warning(format_args!("{key}: the value has {lookalike}")));
        }
        self.problems.keep(parsed).map(|value| Located { value, place })
    }

    pub fn located<T>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&DeValue<'_>) -> Parsed<T>,
    ) -> Option<Located<T>> {
        let entry = self.entry(key)?;
        self.convert(key, entry, parse)
    }

    pub fn optional<T>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&DeValue<'_>) -> Parsed<T>,
    ) -> Option<T> {
        self.located(key, parse).map(|found| found.value)
    }

    pub fn required<T>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&DeValue<'_>) -> Parsed<T>,
    ) -> Option<Located<T>> {
        self.demand(key);
        self.located(key, parse)
    }

    pub fn has(&self, key: &str) -> bool {
        self.entries.contains_key(key)
    }

    /// What paths in the file are relative to.
    pub fn folder(&self) -> &'a Path {
        self.source.folder
    }

    pub fn demand(&mut self, key: &str) {
        if !self.has(key) {
            self.problems.push(self.place.error(format_args!("{} needs the key `{key}`", self.title)));
        }
    }

    /// The valid items of a list. A single value counts as a list of one.
    pub fn list<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&DeValue<'_>) -> Parsed<T>,
    ) -> Option<Vec<Located<T>>> {
        let items = items(self.entry(key)?);
        Some(items.iter().filter_map(|item| self.convert(key, item, &parse)).collect())
    }

    /// As [`Self::list`], but an empty list is an error.
    pub fn filled_list<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&DeValue<'_>) -> Parsed<T>,
    ) -> Option<Vec<Located<T>>> {
        if let Some(entry) = self.entries.get(key).filter(|entry| items(entry).is_empty()) {
            self.problems
                .push(self.source.place(entry.span()).error(format_args!("{key}: the list is empty")));
        }
        self.list(key, parse)
    }

    /// Reads `[key]`, or each `[[key]]`, as `title` shows.
    pub fn tables<T>(&mut self, title: &'static str, read: impl Fn(&mut Table<'_>) -> Option<T>) -> Vec<T> {
        let Some(entry) = self.entry(title.trim_matches(['[', ']'])) else { return Vec::new() };
        let right_shape = entry.get_ref().is_array() == title.starts_with("[[");
        let one = |item: &'a Spanned<DeValue<'a>>| match item.get_ref() {
            DeValue::Table(entries) if right_shape => {
                Table::read(self.source, title, Spanned::new(item.span(), entries), self.problems, &read)
            }
            _ => {
                self.problems
                    .push(self.source.place(item.span()).error(format_args!("write this as {title}")));
                None
            }
        };
        items(entry).iter().filter_map(one).collect()
    }

    /// Reads a table that is the value of a key.
    pub fn inner<T>(
        &mut self,
        key: &'static str,
        title: &'static str,
        read: impl FnOnce(&mut Table<'_>) -> T,
    ) -> Option<T> {
        let entries = self.inner_entries(key)?;
        Some(Table::read(self.source, title, entries, self.problems, read))
    }

    /// Reads a table with arbitrary keys, each of which must hold a non-empty list.
    pub fn lists<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&DeValue<'_>) -> Parsed<T>,
    ) -> Vec<(String, Vec<T>)> {
        let mut lists = Vec::new();
        for (name, entry) in self.inner_entries(key).into_iter().flat_map(Spanned::into_inner) {
            if items(entry).is_empty() {
                let cause = format_args!("{key}: the list of `{name}` is empty");
                self.problems.push(self.source.place(entry.span()).error(cause));
            }
            let list = items(entry).iter().filter_map(|item| self.convert(key, item, &parse));
            lists.push((name.to_string(), list.map(|item| item.value).collect()));
        }
        lists
    }

    fn inner_entries(&mut self, key: &'static str) -> Option<Spanned<&'a DeTable<'a>>> {
        let entry = self.entry(key)?;
        let entries = entry.get_ref().as_table().map(|entries| Spanned::new(entry.span(), entries));
        let cause = format_args!("{key}: expected a table, as in {key} = {{ name = \"…\" }}");
        self.problems.keep(entries.ok_or_else(|| self.source.place(entry.span()).error(cause)))
    }

    /// A parser for a path, which is relative to the configuration file.
    pub fn path(&self) -> impl Fn(&DeValue<'_>) -> Parsed<PathBuf> + use<'a> {
        let folder = self.source.folder;
        move |value| path_text(value).map(|path| folder.join(path))
    }
}

fn items<'a>(entry: &'a Spanned<DeValue<'a>>) -> &'a [Spanned<DeValue<'a>>] {
    match entry.get_ref() {
        DeValue::Array(items) => items,
        _ => std::slice::from_ref(entry),
    }
}

pub fn values<T>(list: Vec<Located<T>>) -> Vec<T> {
    list.into_iter().map(|item| item.value).collect()
}

fn expected<T>(what: &str, found: &DeValue<'_>) -> Parsed<T> {
    Err(format!("expected {what}, found a value of type {}", found.type_str()))
}

pub fn text<T>(parse: impl Fn(&str) -> Parsed<T>) -> impl Fn(&DeValue<'_>) -> Parsed<T> {
    move |value| value.as_str().map_or_else(|| expected("text in quotes", value), &parse)
}

pub fn string(value: &DeValue<'_>) -> Parsed<String> {
    text(|text| Ok(text.to_owned()))(value)
}

/// A path as it is written.
pub fn path_text(value: &DeValue<'_>) -> Parsed<String> {
    string(value).and_then(|path| if path.is_empty() { Err("the path is empty".into()) } else { Ok(path) })
}

pub fn boolean(value: &DeValue<'_>) -> Parsed<bool> {
    value.as_bool().map_or_else(|| expected("true or false", value), Ok)
}

pub fn number(range: RangeInclusive<u32>) -> impl Fn(&DeValue<'_>) -> Parsed<u32> {
    move |value| {
        let Some(integer) = value.as_integer() else { return expected("a whole number", value) };
        let number = u32::from_str_radix(integer.as_str(), integer.radix()).ok();
        number.filter(|n| range.contains(n)).ok_or(format!(
            "must be from {} to {}",
            range.start(),
            range.end()
        ))
    }
}

/// One of a few words.
pub fn choice<T: Copy>(options: &'static [(&str, T)]) -> impl Fn(&DeValue<'_>) -> Parsed<T> {
    text(move |word| {
        let found = options.iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
        found.map(|(_, value)| *value).ok_or_else(|| {
            let names: Vec<_> = options.iter().map(|(name, _)| format!("{name:?}")).collect();
            format!("{word:?} is not one of {}", names.join(", "))
        })
    })
}

pub fn duration(least: Duration) -> impl Fn(&DeValue<'_>) -> Parsed<Duration> {
    move |value| {
        let span = match value {
            DeValue::String(text) => parse_duration(text)?,
            DeValue::Integer(_) => Duration::from_secs(number(0..=u32::MAX)(value)?.into()),
            _ => return expected("seconds, or text such as \"1h\"", value),
        };
        if span < least {
            Err(format!("must be at least {}", humantime::format_duration(least)))
        } else {
            Ok(span)
        }
    }
}

pub fn ttl(value: &DeValue<'_>) -> Parsed<u32> {
    ttl_of(duration(Duration::ZERO)(value)?)
}

pub fn ttl_of(span: Duration) -> Parsed<u32> {
    let secs = u32::try_from(span.as_secs()).ok().filter(|secs| *secs <= MAX_TTL && span.subsec_nanos() == 0);
    secs.ok_or(format!("a TTL is a whole number of seconds up to {MAX_TTL}"))
}

/// A duration in whole seconds.
pub fn seconds(value: &DeValue<'_>) -> Parsed<Duration> {
    let span = duration(Duration::ZERO)(value)?;
    if span.subsec_nanos() == 0 { Ok(span) } else { Err("must be a whole number of seconds".into()) }
}
