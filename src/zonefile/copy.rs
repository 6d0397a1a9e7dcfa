//! A transferred zone on disk: a plain zone file, and a journal of the changes since.

use std::io::{self, ErrorKind, Write};
use std::path::Path;

use ring::digest::{self, SHA256};

use super::print;
use super::reader::{self, Context};
use crate::config::zone::Upstream;
use crate::dns::{NameRef, Rtype, Time};
use crate::files::inputs::Inputs;
use crate::files::source::Files;
use crate::files::watch::{Stamp, stamp};
use crate::files::{Place, Problem, Problems, text};
use crate::zone::builder::{Builder, Faults};
use crate::zone::journal::{self, Digest};
use crate::zone::store::Store;
use crate::zone::validate::{self, Provenance};

/// Identifies the versions of the copy and the journal that match the zone in memory.
#[derive(Clone, Copy)]
pub struct OnDisk {
    pub copy: Stamp,
    pub digest: Digest,
    pub journal: Option<Stamp>,
}

pub struct Loaded {
    pub store: Store,
    /// The copy's modification time, which records when a primary last confirmed that it was up to date.
    pub confirmed: Time,
    /// `None` if the journal did not apply in full, so that nothing may be appended to it.
    pub on_disk: Option<OnDisk>,
}

fn finished(text: digest::Context) -> Digest {
    let digest = text.finish();
    std::array::from_fn(|at| digest.as_ref()[at])
}

pub fn digest_of(text: &[u8]) -> Digest {
    let mut digest = digest::Context::new(&SHA256);
    digest.update(text);
    finished(digest)
}

/// Writes all that the primary has sent as a zone file, the SOA first.
pub fn write(store: &Store, out: &mut dyn Write) -> io::Result<Digest> {
    let mut text = digest::Context::new(&SHA256);
    let mut put = |mut line: String| {
        line.push('\n');
        text.update(line.as_bytes());
        out.write_all(line.as_bytes())
    };
    put(format!(
        "; A transferred copy of {}. Any later changes are in a .journal file beside it.",
        store.apex().bare()
    ))?;
    if let Some(soa) = store.soa() {
        put(print::record(store.apex(), soa.ttl, Rtype::SOA, soa.first()))?;
    }
    for (owner, sent) in store.all_sent() {
        for (rrset, data) in sent.records().filter(|(rrset, _)| rrset.rtype != Rtype::SOA) {
            put(print::record(owner.view(), rrset.ttl, rrset.rtype, data))?;
        }
        for one in sent.left_out {
            put(print::record(owner.view(), one.ttl, one.rtype, one.first()) + " ; left out")?;
        }
    }
    Ok(finished(text))
}

/// Loads the copy and its journal. `None` if the copy is missing or broken. The next transfer replaces such a copy, so
/// every problem is reported as a warning and does not stop the site from loading.
pub fn load(apex: NameRef<'_>, upstream: &Upstream, warnings: &mut Problems) -> Option<Loaded> {
    // Read the journal first. If a running server merges it into the copy meanwhile, the copy has every change.
    let (path, journal_path) = (upstream.copy.as_path(), upstream.journal());
    let journal = (stamp(&journal_path), text::read_raw(&journal_path, text::MAX_FILE));
    let mut problems = Problems::default();
    let read = path.metadata().and_then(|file| Ok((file.modified()?, Stamp::from(file), text::read(path)?)));
    let loaded = match read {
        Ok((confirmed, copy, text)) => {
            let files = OnDisk { copy, digest: digest_of(&text), journal: journal.0 };
            let folder = path.parent().unwrap_or(path);
            let context = Context {
                apex,
                shared_by: None,
                provenance: Provenance::SavedCopy,
                path,
                folder,
                files: &Files::Disk,
            };
            let store = reader::read(context, text, &mut Inputs::default(), &mut problems);
            store.map(|store| (store, confirmed, files))
        }
        Err(cause) if cause.kind() == ErrorKind::NotFound => None,
        Err(cause) => problems.keep(Err(Place::file(path).unreadable(cause))),
    };
    add_as_warnings(&problems, "the zone gets SERVFAIL until it is transferred again", warnings);
    let (mut store, confirmed, files) = loaded?;
    let is_whole = match journal.1 {
        Err(cause) if cause.kind() == ErrorKind::NotFound => true,
        journal => catch_up(&mut store, &files.digest, &journal_path, journal, warnings),
    };
    let mut faults = Faults::new(path, warnings);
    for (owner, one) in store.left_out() {
        let fault = validate::record(owner.view(), owner.view() == apex, one.rtype, one.first());
        faults.leave_out(one.line, owner.view(), one.rtype, &fault.err().unwrap_or_default());
    }
    faults.sum_up();
    Some(Loaded { store, confirmed: confirmed.into(), on_disk: is_whole.then_some(files) })
}

/// Applies the journal at `path` to `store`, which was read from a copy with this `digest`. Returns
/// whether the whole journal applied.
pub fn catch_up(
    store: &mut Store,
    digest: &Digest,
    path: &Path,
    journal: io::Result<Vec<u8>>,
    warnings: &mut Problems,
) -> bool {
    let mut problems = Problems::default();
    let mut builder = Builder::changing(store, Provenance::SavedCopy, path, &mut problems);
    let replayed = journal
        .map_err(|cause| format!("cannot read: {cause}"))
        .and_then(|journal| journal::replay(&journal, digest, &mut builder).map_err(|flaw| flaw.to_string()));
    let has_applied = builder.finish().map(|changed| *store = changed).is_some();
    warnings.extend(replayed.as_ref().err().map(|cause| Place::file(path).warning(cause)));
    add_as_warnings(&problems, "the journal is ignored", warnings);
    has_applied && replayed.is_ok()
}

/// Adds the first error to `warnings`, as a warning that ends in `effect`. If there is no error, adds all the warnings.
fn add_as_warnings(problems: &Problems, effect: &str, warnings: &mut Problems) {
    match problems.iter().find(|problem| problem.is_error) {
        Some(error) => {
            warnings.push(Problem {
                cause: format!("{}; {effect}", error.cause),
                is_error: false,
                ..error.clone()
            });
        }
        None => warnings.extend(problems.iter().cloned()),
    }
}
