//! The zone file reader: directives, owners, TTLs and classes.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use ipnet::IpNet;

use super::lexer::{self, Lexer, Token, Words};
use super::{fields, foreign, generate, rdata};
use crate::dns::layout::{self, Field};
use crate::dns::message::CLASS_IN;
use crate::dns::reverse::ZoneName;
use crate::dns::rrset::{Line, SoaNumbers};
use crate::dns::time::parse_period;
use crate::dns::{Name, NameMap, NameRef, Rtype, Time};
use crate::files::inputs::Inputs;
use crate::files::source::Files;
use crate::files::{Problems, text};
use crate::synth::ipref::Address;
use crate::zone::builder::Builder;
use crate::zone::store::Store;
use crate::zone::validate::Provenance;

const MAX_INCLUDE_DEPTH: usize = 16;
/// Without a limit, files that each include the next one twice would take exponential time.
const MAX_INCLUDES: usize = 50_000;

/// What reading a zone needs to know besides its text.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub apex: NameRef<'a>,
    /// Set if all the zones of this prefix read the same file. Records that belong to one of the
    /// other zones are skipped.
    pub shared_by: Option<IpNet>,
    pub provenance: Provenance,
    pub path: &'a Path,
    /// Where an `$INCLUDE` is looked for if it is not beside the including file.
    pub folder: &'a Path,
    pub files: &'a Files,
}

/// Reads a zone from the text of its file. Every file that it tries to include is added to `included`.
pub fn read(
    context: Context<'_>,
    text: Vec<u8>,
    included: &mut Inputs,
    problems: &mut Problems,
) -> Option<Store> {
    let mut siblings = NameMap::default();
    let zones = context.shared_by.iter().flat_map(|prefix| ZoneName::Prefix(*prefix).apexes());
    zones.filter(|zone| zone.view() != context.apex).for_each(|zone| siblings.insert(zone.view(), ()));
    let mut reader = Reader {
        siblings,
        builder: Builder::new(context.apex, context.provenance, context.path, problems),
        folder: context.folder,
        files: context.files,
        included,
        open: Vec::new(),
        default_ttl: None,
        last_ttl: None,
        generated: 0,
        data: Vec::new(),
    };
    reader
        .read_file(Scope { path: context.path, file: 0, origin: context.apex.to_name(), owner: None }, &text);
    drop(text);
    reader.builder.finish()
}

struct Reader<'a> {
    builder: Builder<'a>,
    siblings: NameMap<()>,
    folder: &'a Path,
    files: &'a Files,
    included: &'a mut Inputs,
    /// The files being read, outermost first.
    open: Vec<PathBuf>,
    default_ttl: Option<u32>,
    last_ttl: Option<u32>,
    generated: usize,
    data: Vec<u8>,
}

/// The state that is local to one file: an included file cannot change it for the including file.
struct Scope<'a> {
    path: &'a Path,
    file: u16,
    origin: Name,
    owner: Option<Name>,
}

fn name(token: Token<'_>, origin: &Name) -> Result<Name, String> {
    Name::parse(token.text, origin.view()).map_err(|cause| format!("{token} is not a name: {cause}"))
}

impl Reader<'_> {
    fn read_file(&mut self, mut scope: Scope<'_>, text: &[u8]) {
        if let Some(cause) = foreign::binary_format(text) {
            return self.builder.faults.error(Line { file: scope.file, number: 1 }, cause);
        }
        self.open.push(scope.path.to_owned());
        let (mut lexer, mut tokens) = (Lexer::new(text), Vec::new());
        while let Some(entry) = lexer.next_entry(&mut tokens).filter(|_| !self.builder.faults.has_given_up())
        {
            let line = Line { file: scope.file, number: entry.line };
            let read = match entry.fault {
                Some(fault) => Err(fault.into()),
                None => self.entry(&mut scope, entry.has_owner, Words(&tokens), line),
            };
            if let Err(cause) = read {
                self.builder.faults.error(line, cause);
            }
        }
        self.open.pop();
    }

    fn entry(
        &mut self,
        scope: &mut Scope<'_>,
        has_owner: bool,
        mut words: Words<'_, '_>,
        line: Line,
    ) -> Result<(), String> {
        if has_owner {
            let first = words.next("an owner")?;
            if first.text.starts_with(b"$") && !first.quoted {
                return self
                    .directive(scope, first, words, line)
                    .map_err(|cause| format!("{first}: {cause}"));
            }
            self.warn_if_unprintable(first, line);
            scope.owner = Some(name(first, &scope.origin)?);
        }
        let owner = scope
            .owner
            .as_ref()
            .ok_or("the line starts with a space or a tab, but there is no earlier owner name to repeat")?;
        let (ttl, kind) = self.ttl_and_type(&mut words)?;
        self.record(owner.view(), ttl, kind, words.rest(), scope.origin.view(), line)
    }

    fn directive(
        &mut self,
        scope: &mut Scope<'_>,
        word: Token<'_>,
        mut words: Words<'_, '_>,
        line: Line,
    ) -> Result<(), String> {
        match &word.text.to_ascii_uppercase()[..] {
            b"$ORIGIN" => {
                let origin = words.next("a name")?;
                self.warn_if_unprintable(origin, line);
                scope.origin = name(origin, &scope.origin)?;
            }
            b"$TTL" => self.default_ttl = Some(words.parse("a TTL such as 3600 or 1h", parse_period)?),
            // The time at which BIND dumped the file. It matters only for a cache dump, so it is ignored.
            b"$DATE" => {
                words.parse("a time such as 20260101120000", |text| {
                    Time::from_compact(str::from_utf8(text).ok()?)
                })?;
            }
            b"$INCLUDE" => self.include(scope, &mut words)?,
            b"$GENERATE" => self.generate(scope, &mut words, line)?,
            _ => return Err("unknown directive; there are $ORIGIN, $TTL, $INCLUDE and $GENERATE".into()),
        }
        words.finish()
    }

    /// Reads a TTL and a class, each optional and in either order, and then the word for the type.
    fn ttl_and_type<'t>(&mut self, words: &mut Words<'_, 't>) -> Result<(Option<u32>, Token<'t>), String> {
        let (mut ttl, mut has_class) = (None, false);
        loop {
            let word = words.next("the record type")?;
            if foreign::is_age_stamp(word) {
                continue;
            }
            let class = fields::numbered("CLASS", word.text).filter(|_| !word.quoted);
            if ttl.is_none() && word.text.first().is_some_and(u8::is_ascii_digit) {
                ttl = Some(
                    parse_period(word.text)
                        .ok_or_else(|| format!("{word} is not a TTL such as 3600 or 1h"))?,
                );
                self.last_ttl = ttl;
            } else if !has_class && (word.is("IN") || class == Some(CLASS_IN)) {
                has_class = true;
            } else if ["CH", "CHAOS", "HS", "HESIOD", "CS"].iter().any(|class| word.is(class))
                || class.is_some_and(|class| class != CLASS_IN)
            {
                return Err(format!("the class is {word}, and only IN is served"));
            } else {
                return Ok((ttl, word));
            }
        }
    }

    fn record(
        &mut self,
        owner: NameRef<'_>,
        ttl: Option<u32>,
        kind: Token<'_>,
        tokens: &[Token<'_>],
        origin: NameRef<'_>,
        line: Line,
    ) -> Result<(), String> {
        if self.siblings.enclosing(owner).next().is_some() {
            return Ok(());
        }
        self.data.clear();
        // IPREF's AA record has no type number, so it is served as TXT.
        let rtype = if kind.is("AA") { Some(Rtype::TXT) } else { fields::parse_type(kind.text) };
        let rtype = rtype.ok_or_else(|| foreign::unknown_type(kind))?;
        if Provenance::Primary.is_signer_output(rtype, false) {
            self.builder.drop_signer_output(line);
            return Ok(());
        }
        if kind.is("AA") {
            let words: Vec<_> = tokens.iter().map(|token| String::from_utf8_lossy(token.text)).collect();
            self.data = words.join(" ").parse::<Address>().map_err(|cause| format!("AA: {cause}"))?.to_txt();
        } else {
            rdata::parse(rtype, tokens, origin, &mut self.data)
                .map_err(|cause| format!("{rtype}: {cause}"))?;
            let names = layout::fields(rtype).unwrap_or_default().iter().zip(tokens);
            for (_, token) in names.filter(|(field, _)| matches!(field, Field::Name | Field::ExactName)) {
                self.warn_if_unprintable(*token, line);
            }
        }
        let ttl = match (ttl.or(self.default_ttl).or(self.last_ttl), SoaNumbers::read(&self.data)) {
            (Some(ttl), _) => ttl,
            // Files older than RFC 2308 rely on this.
            (None, Some(soa)) if rtype == Rtype::SOA => {
                self.builder.faults.warn(
                    line,
                    "files with no $TTL",
                    format_args!("no $TTL; using the SOA's minimum, {}", soa.minimum),
                );
                *self.default_ttl.insert(soa.minimum)
            }
            (None, _) => return Err("the record has no TTL; put a line such as `$TTL 1h` at the top".into()),
        };
        self.builder.add(owner, rtype, ttl, &self.data, line);
        Ok(())
    }

    /// A pasted no-break space or byte-order mark is invisible, but makes the name a different one.
    fn warn_if_unprintable(&mut self, token: Token<'_>, line: Line) {
        if token.text.iter().fold(false, |found, byte| found | !(b' '..=b'~').contains(byte)) {
            let shown = token
                .text
                .utf8_chunks()
                .map(|chunk| format!("{}{}", chunk.valid().escape_default(), chunk.invalid().escape_ascii()));
            let cause = format!(
                "the name `{}` is not printable ASCII; use the xn-- form, or \\DDD if the octets are meant",
                shown.collect::<String>()
            );
            self.builder.faults.warn(line, "names that are not printable ASCII", cause);
        }
    }

    fn include(&mut self, scope: &Scope<'_>, words: &mut Words<'_, '_>) -> Result<(), String> {
        let named = fields::string(words.next("a file name")?)?;
        let origin = words.next("").map_or(Ok(scope.origin), |token| name(token, &scope.origin))?;
        let folders = [scope.path.parent().unwrap_or(self.folder), self.folder];
        let [beside, fallback] = folders.map(|folder| folder.join(OsStr::from_bytes(&named)));
        let path = if !self.files.exists(&beside) && self.files.exists(&fallback) {
            self.included.miss(&beside);
            fallback
        } else {
            beside
        };
        let real = path.canonicalize().ok();
        if real.is_some() && self.open.iter().any(|open| open.canonicalize().ok() == real) {
            return Err(format!("{} includes itself", path.display()));
        }
        if self.open.len() > MAX_INCLUDE_DEPTH || self.builder.faults.file_count() > MAX_INCLUDES {
            return Err(format!(
                "too many included files; the limits are {MAX_INCLUDE_DEPTH} files deep and {MAX_INCLUDES} in all"
            ));
        }
        let text = self.included.read(self.files, &path, text::MAX_FILE).map(text::normalise);
        let text = text.map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
        let file = self.builder.faults.add_file(&path);
        self.read_file(Scope { path: &path, file, origin, owner: scope.owner }, &text);
        Ok(())
    }

    fn generate(&mut self, scope: &Scope<'_>, words: &mut Words<'_, '_>, line: Line) -> Result<(), String> {
        let values = generate::range(words.next("a range")?.text)?;
        self.generated += values.len();
        if self.generated > generate::MAX_GENERATED_IN_ZONE {
            return Err(format!("a zone can generate at most {} records", generate::MAX_GENERATED_IN_ZONE));
        }
        let owner = words.next("an owner")?;
        let (ttl, kind) = self.ttl_and_type(words)?;
        // Quotes hold a template of several words together, and are not part of the data.
        let template = match words.rest() {
            [only] if only.quoted => unquote(only.text),
            several => several.iter().map(requote).collect::<Vec<_>>().join(&b' '),
        };
        for value in values {
            let text = generate::expand(owner.text, value)?;
            let owner = name(Token { text: &text, ..owner }, &scope.origin)?;
            let data = generate::expand(&template, value)?;
            self.record(owner.view(), ttl, kind, &lexer::tokens(&data)?, scope.origin.view(), line)?;
            if self.builder.faults.has_given_up() {
                break;
            }
        }
        Ok(())
    }
}

fn unquote(text: &[u8]) -> Vec<u8> {
    let is_quote_escape = |at: usize| text[at..].starts_with(b"\\\"");
    (0..text.len()).filter(|at| !is_quote_escape(*at)).map(|at| text[at]).collect()
}

fn requote(token: &Token<'_>) -> Vec<u8> {
    if token.quoted { [b"\"", token.text, b"\""].concat() } else { token.text.to_vec() }
}
