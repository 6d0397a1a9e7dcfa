//! The invariant of denial, for every name that a small alphabet can spell.
//!
//! The apex is so long that only five octets are left below it, so the length limits are reached constantly. The
//! tests work out which names exist independently, from a plain list.

use std::collections::{BTreeMap, BTreeSet};

use rstest::rstest;

use super::denial::Nsec;
use super::wide_proofs::WideProofCache;
use crate::dns::{Name, NameRef, RrsetsBuf, Rtype};
use crate::testing::denial::{may_be_invented, read_nsec};
use crate::testing::{Folder, HEAD, Node, at, name};
use crate::zone::lookup::Outcome;

/// A name's labels from the apex down. These sort as names do.
type Path = Vec<Vec<u8>>;

struct Case {
    alphabet: &'static [u8],
    /// `owner TYPE data`, for the zone file.
    written: &'static [&'static str],
    /// The owners of an A record each, for a customer list.
    listed: &'static [&'static str],
    /// With `@` for the apex.
    tables: &'static str,
    /// The names that `tables` give, and their type.
    made: (&'static str, Rtype),
}

const STATIC: Case = Case { alphabet: b"", written: &[], listed: &[], tables: "", made: ("", Rtype::A) };

const ENDS: Case = Case {
    alphabet: b"\0\x01)*\xfe\xff",
    written: &[
        "\\000 TXT x",
        "\\001\\255\\255\\255 TXT x",
        "\\255\\255.\\001 TXT x",
        "*\\000 TXT x",
        "\\).\\254 TXT x",
        "\\255\\254\\255\\255 TXT x",
    ],
    ..STATIC
};

const CUTS: Case = Case {
    alphabet: b"\0*@[a\xff",
    written: &[
        "a NS ns.example.",
        "\\255.a A 192.0.2.1",
        "\\@\\255\\255\\255 NS ns.example.",
        "a\\255 DNAME example.",
        "*.\\255 TXT x",
        "a.\\255 MX 1 .",
        "*.\\000a TXT x",
        "\\255\\255\\255\\255 TXT x",
    ],
    ..STATIC
};

const POOLS: Case = Case {
    alphabet: b"\0*01a\xff",
    written: &["10 CNAME example.", "a0\\000 TXT x", "0.1 NS ns.example."],
    listed: &["00", "a.0", "10a"],
    tables: "[[pool]]\nrange = '192.0.2.10-192.0.2.17'\nname = '{4:x}.@'\ndirection = 'forward'
        [[pool]]\nprefix = '192.0.2.0/31'\nname = '{4}.1a.@'\ndirection = 'forward'
        [[pool]]\nrange = '192.0.2.99-192.0.2.101'\nname = 'a{4}.@'\ndirection = 'forward'",
    made: ("a b c d e f 11 0.1a 1.1a a99 a100 a101", Rtype::A),
};

const POINTERS: Case = Case {
    alphabet: b"\0/019\xff",
    written: &["19 TXT x"],
    tables: "[[pool]]\nrange = '192.0.2.9-192.0.2.11'\nname = 'h{4}.example'\nclassless = '@'\ndirection = 'reverse'
        [[pool]]\nprefix = '192.0.2.190/31'\nname = 'h{4}.example'\nclassless = '@'\ndirection = 'reverse'",
    made: ("9 10 11 190 191", Rtype::PTR),
    ..STATIC
};

const STARS: Case = Case {
    alphabet: b"\0)*+0\xff",
    tables: "[[pool]]\nprefix = '192.0.2.0/31'\nname = '*{4}.@'\ndirection = 'forward'
        [[pool]]\nprefix = '192.0.2.0/31'\nname = '*.{4}.@'\ndirection = 'forward'",
    made: ("*0 *1 *.0 *.1", Rtype::A),
    ..STATIC
};

/// 250 octets.
fn apex() -> Name {
    name(&[&"x".repeat(63); 4].map(String::as_str).join(".")[7..])
}

fn path(name: NameRef<'_>) -> Path {
    name.labels_below(apex().view()).map(Vec::from).collect()
}

/// Every name below `parent`.
fn spell(alphabet: &[u8], parent: NameRef<'_>, all: &mut Vec<Name>) {
    let mut labels = vec![Vec::new()];
    for _ in 0..parent.room() {
        let longer = |label: &Vec<u8>| {
            alphabet.iter().map(|octet| [&label[..], &[*octet]].concat()).collect::<Vec<_>>()
        };
        labels = labels.iter().flat_map(longer).collect();
        for child in labels.iter().map(|label| parent.child(label).unwrap()) {
            all.push(child);
            spell(alphabet, child.view(), all);
        }
    }
}

/// The types of each name that has records or names below it.
struct Model(BTreeMap<Path, BTreeSet<Rtype>>);

impl Model {
    fn new(case: &Case) -> Self {
        let written = case.written.iter().map(|line| line.split(' ').collect::<Vec<_>>());
        let written = written.map(|words| (words[0], words[1].parse().unwrap()));
        let listed = case.listed.iter().map(|owner| (*owner, Rtype::A));
        let made = case.made.0.split_whitespace().map(|owner| (owner, case.made.1));
        let at_apex = [("@", Rtype::NS), ("@", Rtype::SOA)];
        let mut names = BTreeMap::<Path, BTreeSet<Rtype>>::new();
        for (owner, rtype) in written.chain(listed).chain(made).chain(at_apex) {
            let owner = path(Name::parse(owner.as_bytes(), apex().view()).unwrap().view());
            (0..owner.len()).for_each(|len| _ = names.entry(owner[..len].to_vec()).or_default());
            names.entry(owner).or_default().insert(rtype);
        }
        Self(names)
    }

    fn is_hidden(&self, name: &[Vec<u8>]) -> bool {
        let mut above = (1..name.len()).filter_map(|len| self.0.get(&name[..len]));
        above.any(|types| types.contains(&Rtype::NS) || types.contains(&Rtype::DNAME))
    }

    /// `None` if the zone has no such name of its own.
    fn types(&self, name: &[Vec<u8>]) -> Option<&BTreeSet<Rtype>> {
        let encloser = (0..=name.len()).rfind(|len| self.0.contains_key(&name[..*len]))?;
        let wildcard = || self.0.get(&[&name[..encloser], &[b"*".to_vec()]].concat());
        self.0.get(name).or_else(wildcard).filter(|_| !self.is_hidden(name))
    }

    fn next_closer<'n>(&self, name: &'n [Vec<u8>]) -> Option<&'n [Vec<u8>]> {
        let highest = (1..=name.len()).map(|len| &name[..len]).find(|above| self.types(above).is_none());
        highest.filter(|_| !self.is_hidden(name))
    }
}

/// This apex is too long for a key file's name, so the proofs are checked unsigned.
fn serve(case: &Case, denial: &str) -> Node {
    let apex = apex().view().bare();
    let tables = case.tables.replace('@', &apex);
    let config = format!(
        "[[zone]]\nname = '{apex}'\nfile = 'z'\ndenial = '{denial}'\ndnssec = false\n[[customers]]\nfile = 'list'\n{tables}"
    );
    let rows: String =
        (1..).zip(case.listed).map(|(n, owner)| format!("198.51.100.{n},{owner}.{apex}\n")).collect();
    let files =
        [("z", format!("{HEAD}{}", case.written.join("\n"))), ("list", format!("address,name\n{rows}"))];
    let folder = Folder::new(&config, &[]);
    files.iter().for_each(|(path, text)| folder.write(path, text));
    folder.serve()
}

/// An NSEC's two ends.
struct Span(Path, Path);

impl Span {
    fn covers(&self, name: &[Vec<u8>]) -> bool {
        self.0[..] < *name && (*name < self.1[..] || self.1.is_empty())
    }

    /// RFC 4035 §5.4: a next name below `name` would show that `name` exists.
    fn denies(&self, name: &[Vec<u8>]) -> bool {
        self.covers(name) && !self.1.starts_with(name)
    }
}

#[rstest]
fn every_name_gets_a_whole_proof_that_denies_nothing_that_exists(
    #[values(ENDS, CUTS, POOLS, POINTERS, STARS)] case: Case,
    #[values("white-lies", "compact", "wide")] denial: &str,
) {
    let (node, model, mut all) = (serve(&case, denial), Model::new(&case), vec![apex()]);
    spell(case.alphabet, apex().view(), &mut all);
    assert_eq!(all.len(), 1 + (6 + 36 + 216 + 1296) + (36 + 2 * 216));
    let known = all.iter().map(|name| path(name.view())).chain(model.0.keys().cloned());
    let existing: BTreeSet<_> = known.filter(|name| model.types(name).is_some()).collect();
    let zone = node.site.zone_for(apex().view(), Rtype::A).unwrap();
    let (view, _) = node.site.view(zone, at(0));
    let mut kept = WideProofCache::default();
    for asked in all.iter().map(Name::view) {
        let (outcome, own, mut spans) = (view.lookup(asked, Rtype::HINFO), path(asked), Vec::new());
        let (first, second) = match &outcome {
            Outcome::NoData(node) => (Nsec::at_node(&view, asked, node), None),
            Outcome::NoName { next_closer } => {
                Nsec::of_missing(&view, zone.config.denial, asked, *next_closer)
            }
            Outcome::Referral { owner, .. } => (Nsec::at_unsigned_cut(&view, *owner), None),
            _ => {
                assert!(model.is_hidden(&own) || model.types(&own).unwrap().contains(&Rtype::CNAME));
                continue;
            }
        };
        let nsecs: Vec<_> = std::iter::once(first).chain(second).collect();
        if let Outcome::NoName { next_closer } = outcome
            && let Some(reused) = kept.around(&view, next_closer).filter(|_| denial == "wide")
        {
            let fresh: Vec<_> = nsecs.iter().map(|nsec| (nsec.owner, nsec.record(&view))).collect();
            let octets = |(owner, record): &(Name, RrsetsBuf)| (*owner, record.rrsets().0.to_vec());
            assert!(reused.map(octets).eq(fresh.iter().map(octets)), "for {own:?}");
        }
        for nsec in nsecs {
            let (next, listed) = read_nsec(nsec.record(&view).rrsets().next().unwrap().first());
            let span = Span(path(nsec.owner.view()), path(next.view()));
            assert!(!model.is_hidden(&span.0) && (span.0 < span.1 || span.1.is_empty()), "for {own:?}");
            match model.types(&span.0) {
                Some(types) => assert!(listed.iter().eq(types), "{listed:?} at {:?}", span.0),
                None => assert!(may_be_invented(denial, &listed), "{listed:?} at {:?}", span.0),
            }
            let after = existing.range(span.0.clone()..).find(|name| **name != span.0);
            assert!(after.is_none_or(|name| !span.covers(name)), "for {own:?}, {after:?} is denied");
            spans.push(span);
        }
        assert_eq!(
            matches!(outcome, Outcome::NoName { .. }),
            model.next_closer(&own).is_some(),
            "for {own:?}"
        );
        match model.next_closer(&own).filter(|_| denial != "compact") {
            Some(closer) => {
                let wildcard = [&closer[..closer.len() - 1], &[b"*".to_vec()]].concat();
                for missing in [&own, closer, &wildcard] {
                    assert!(
                        spans.iter().any(|span| span.denies(missing)),
                        "for {own:?}, {missing:?} has no proof"
                    );
                }
                // A validator takes the closest encloser from what the name has in common with the ends.
                let mut ends = spans.iter().flat_map(|span| [&span.0, &span.1]);
                assert!(
                    ends.all(|end| !end.starts_with(closer) && !end.starts_with(&wildcard)),
                    "for {own:?}"
                );
            }
            None if model.is_hidden(&own) => {}
            None => assert_eq!(spans.iter().map(|span| &span.0).collect::<Vec<_>>(), [&own]),
        }
    }
}
