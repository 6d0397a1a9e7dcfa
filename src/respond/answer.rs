//! Turns what a zone says into the three sections of a response.

use super::query::Question;
use super::writer::{Full, RECORD_OVERHEAD, Section, Writer};
use crate::config::zone::{Denial, ZoneConfig};
use crate::dns::message::Rcode;
use crate::dns::{Name, NameRef, Rrset, RrsetsBuf, Rtype, Time, layout};
use crate::dnssec::denial::Nsec;
use crate::dnssec::signer::{Job, SignError, Signer, rrsig_len};
use crate::dnssec::wide_proofs::WideProofCache;
use crate::keys::keyring::Phase;
use crate::zone::lookup::{Node, Outcome, View};
use crate::zone::static_records::StaticRecords;

/// The most CNAME records in one answer.
const MAX_LINKS: usize = 16;

/// Why a response cannot be finished.
#[derive(Debug)]
pub enum Halt {
    Full,
    Unsigned(SignError),
}

impl From<Full> for Halt {
    fn from(_: Full) -> Self {
        Self::Full
    }
}

pub struct Answer<'a, 'w> {
    pub writer: &'a mut Writer<'w>,
    pub signer: &'a mut Signer,
    pub wide_proofs: &'a mut WideProofCache,
    /// The owners and types that the CNAME chain or the additional section has already visited.
    pub seen: &'a mut Vec<(Name, Rtype)>,
    pub question: &'a Question<'a>,
    pub config: &'a ZoneConfig,
    pub view: &'a View<'a>,
    /// `None` if the zone is not signed.
    pub phase: Option<&'a Phase>,
    /// The zone is signed and DO is set.
    pub dnssec: bool,
    /// The query has the CO (Compact Answers OK) flag of RFC 9824.
    pub takes_compact_nxdomain: bool,
    pub rcode: Rcode,
    pub is_authoritative: bool,
}

impl Answer<'_, '_> {
    /// Writes the response, given the outcome for the question's own name.
    pub fn write(&mut self, first: &Outcome<'_, '_>) -> Result<(), Halt> {
        self.seen.clear();
        let mut next = self.step(self.question.name.view(), first, 0)?;
        let mut links = 0;
        while let Some(name) = next.filter(|name| name.view().is_within(self.view.apex())) {
            links += 1;
            next = self.step(name.view(), &self.view.lookup(name.view(), self.question.qtype), links)?;
        }
        Ok(())
    }

    /// Writes what one name of a chain contributes, and returns the name after it.
    fn step(
        &mut self,
        name: NameRef<'_>,
        outcome: &Outcome<'_, '_>,
        links: usize,
    ) -> Result<Option<Name>, Halt> {
        match outcome {
            Outcome::Alias(_) | Outcome::Redirect { .. }
                if links == MAX_LINKS || !self.is_new(name, Rtype::CNAME) => {}
            Outcome::Alias(node) => {
                let Some(cname) = node.get(Rtype::CNAME) else { return Ok(None) };
                self.put(Section::Answer, name, cname, None)?;
                return Ok(layout::target(Rtype::CNAME, cname.first()));
            }
            Outcome::Redirect { owner, dname } => return self.redirect(name, *owner, *dname),
            Outcome::Answer(_, Rtype::DNAME) if !self.is_new(name, Rtype::DNAME) => {}
            Outcome::Answer(node, rtype) => {
                let Some(rrset) = node.get(*rtype) else { return Ok(None) };
                self.put(Section::Answer, name, rrset, node.synthesised.expires)?;
                self.ilnp(name, node, *rtype)?;
                self.additional(rrset)?;
            }
            Outcome::NoData(node) => self.no_data(name, node)?,
            Outcome::NoDs => self.deny(|view| (Nsec::at_unsigned_cut(view, name), None))?,
            Outcome::NoName { next_closer } => self.no_name(name, *next_closer)?,
            Outcome::Referral { owner, rrsets } => {
                self.is_authoritative = links > 0;
                self.refer(*owner, *rrsets)?;
            }
        }
        Ok(None)
    }

    pub fn is_new(&mut self, name: NameRef<'_>, rtype: Rtype) -> bool {
        let is_new = !self.seen.iter().any(|seen| seen.0.view() == name && seen.1 == rtype);
        if is_new {
            self.seen.push((name.to_name(), rtype));
        }
        is_new
    }

    /// RFC 6672 §3.2.
    fn redirect(
        &mut self,
        name: NameRef<'_>,
        owner: NameRef<'_>,
        dname: Rrset<'_>,
    ) -> Result<Option<Name>, Halt> {
        if self.is_new(owner, Rtype::DNAME) {
            self.put(Section::Answer, owner, dname, None)?;
        }
        let Some(target) = Name::from_wire(dname.first()).and_then(|to| name.rebase(owner, to.view())) else {
            self.rcode = Rcode::YXDOMAIN;
            return Ok(None);
        };
        self.writer.record(
            Section::Answer,
            spelled(self.question, name),
            Rtype::CNAME,
            dname.ttl,
            target.wire(),
        )?;
        Ok(Some(target).filter(|_| !matches!(self.question.qtype, Rtype::CNAME | Rtype::ANY)))
    }

    fn asks_for_proof(&self) -> bool {
        self.phase.is_some() && matches!(self.question.qtype, Rtype::NSEC | Rtype::RRSIG)
    }

    fn no_data(&mut self, name: NameRef<'_>, node: &Node<'_>) -> Result<(), Halt> {
        if !self.asks_for_proof() {
            return self.deny(|view| (Nsec::at_node(view, name, node), None));
        }
        match node.rrsets().next().filter(|_| self.question.qtype == Rtype::RRSIG) {
            Some(rrset) => self.sign(Section::Answer, name, rrset, node.synthesised.expires),
            None => self.answer_with(&Nsec::at_node(self.view, name, node)),
        }
    }

    fn no_name(&mut self, name: NameRef<'_>, next_closer: NameRef<'_>) -> Result<(), Halt> {
        let denial = self.config.denial;
        if !(denial == Denial::Compact && self.dnssec) || self.takes_compact_nxdomain {
            self.rcode = Rcode::NXDOMAIN;
        } else if self.asks_for_proof() {
            // The NSEC record's bitmap lists NSEC and RRSIG, so it cannot prove that those two types are absent.
            return self.answer_with(&Nsec::compact(self.view, name));
        }
        let proof = |view: &View<'_>| Nsec::of_missing(view, denial, name, next_closer);
        if denial != Denial::Wide || !self.dnssec {
            return self.deny(proof);
        }
        let mut wide_proofs = std::mem::take(self.wide_proofs);
        let written = match wide_proofs.around(self.view, next_closer) {
            Some(mut records) => self.negative_soa().and_then(|()| {
                records.try_for_each(|(owner, record)| self.put_nsec(owner.view(), record, None))
            }),
            None => self.deny(proof),
        };
        *self.wide_proofs = wide_proofs;
        written
    }

    /// Answers a question for NSEC with that record, or one for RRSIG with its signatures.
    fn answer_with(&mut self, nsec: &Nsec) -> Result<(), Halt> {
        nsec.record(self.view).rrsets().try_for_each(|rrset| match self.question.qtype {
            Rtype::RRSIG => self.sign(Section::Answer, nsec.owner.view(), rrset, nsec.expires),
            _ => self.put(Section::Answer, nsec.owner.view(), rrset, nsec.expires),
        })
    }

    fn deny(&mut self, proof: impl FnOnce(&View<'_>) -> (Nsec, Option<Nsec>)) -> Result<(), Halt> {
        self.negative_soa()?;
        if self.dnssec {
            let (first, second) = &proof(self.view);
            std::iter::once(first).chain(second).try_for_each(|nsec| self.prove(nsec))?;
        }
        Ok(())
    }

    fn negative_soa(&mut self) -> Result<(), Halt> {
        let store = self.view.store;
        let Some(soa) = store.soa() else { return Ok(()) };
        self.put(Section::Authority, store.apex(), soa.with_ttl(store.negative_ttl()), None)
    }

    fn prove(&mut self, nsec: &Nsec) -> Result<(), Halt> {
        self.put_nsec(nsec.owner.view(), &nsec.record(self.view), nsec.expires)
    }

    fn put_nsec(
        &mut self,
        owner: NameRef<'_>,
        record: &RrsetsBuf,
        expires: Option<Time>,
    ) -> Result<(), Halt> {
        record.rrsets().try_for_each(|rrset| self.put(Section::Authority, owner, rrset, expires))
    }

    /// RFC 4035 §3.1.4.
    fn refer(&mut self, cut: NameRef<'_>, rrsets: StaticRecords<'_>) -> Result<(), Halt> {
        let Some(ns) = rrsets.get(Rtype::NS) else { return Ok(()) };
        self.writer.rrset(Section::Authority, spelled(self.question, cut), ns)?;
        if self.dnssec {
            match rrsets.get(Rtype::DS) {
                Some(ds) => self.put(Section::Authority, cut, ds, None)?,
                None => self.prove(&Nsec::at_unsigned_cut(self.view, cut))?,
            }
        }
        self.required_glue(cut, ns)?;
        self.additional(ns)
    }

    /// Writes an RRset of this zone, signed if the client asked for that.
    pub fn put(
        &mut self,
        section: Section,
        owner: NameRef<'_>,
        rrset: Rrset<'_>,
        expires: Option<Time>,
    ) -> Result<(), Halt> {
        self.writer.rrset(section, self.owner_wire(owner, rrset.rtype), rrset)?;
        if self.dnssec { self.sign(section, owner, rrset, expires) } else { Ok(()) }
    }

    fn sign(
        &mut self,
        section: Section,
        owner: NameRef<'_>,
        rrset: Rrset<'_>,
        expires: Option<Time>,
    ) -> Result<(), Halt> {
        let keys =
            self.phase.map(|phase| phase.signers(rrset.rtype, owner == self.view.apex())).unwrap_or_default();
        if keys.is_empty() {
            return Err(Halt::Unsigned(SignError::Failed));
        }
        // Check for room first, so that no signature is made only to be truncated.
        self.writer.ensure_room(keys.iter().map(|key| RECORD_OVERHEAD + rrsig_len(key)).sum())?;
        let job = Job {
            owner,
            rrset,
            validity: self.config.signature_validity.as_secs(),
            expires,
            now: self.view.now,
        };
        let owner = self.owner_wire(owner, rrset.rtype);
        for key in keys {
            let rrsig =
                match self.phase.and_then(|phase| phase.presigned.as_ref()).filter(|_| key.pair.is_none()) {
                    Some(presigned) => self.signer.reuse(presigned.find(key, rrset, job.now)),
                    None => self.signer.sign(key, job),
                };
            let rrsig = rrsig.map_err(Halt::Unsigned)?;
            self.writer.record(section, owner, Rtype::RRSIG, rrset.ttl, rrsig)?;
        }
        Ok(())
    }
}

impl<'a> Answer<'a, '_> {
    /// NSEC names go out in lower case.
    fn owner_wire<'n>(&self, owner: NameRef<'n>, rtype: Rtype) -> &'n [u8]
    where
        'a: 'n,
    {
        if rtype == Rtype::NSEC { owner.wire() } else { spelled(self.question, owner) }
    }
}

/// `name` in the question's letter case if the question ends in it, so that it compresses.
fn spelled<'n>(question: &Question<'n>, name: NameRef<'n>) -> &'n [u8] {
    match question.name.wire().strip_suffix(name.wire()) {
        Some(before) => &question.as_sent[before.len()..],
        None => name.wire(),
    }
}
