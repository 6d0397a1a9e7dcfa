//! The additional section: glue, and records that save the client its next question.

use super::answer::{Answer, Halt};
use super::writer::Section;
use crate::dns::layout::targets;
use crate::dns::{NameRef, Rrset, Rtype};
use crate::dnssec::signer::SignError;
use crate::zone::lookup::{Found, Node};

const ADDRESSES: [Rtype; 2] = [Rtype::A, Rtype::AAAA];
const ILNP: [Rtype; 4] = [Rtype::NID, Rtype::L32, Rtype::L64, Rtype::LP];
/// Bounds the lookups and signatures that one question can cause.
const MAX_TARGETS: usize = 32;

impl Answer<'_, '_> {
    /// RFC 9471 §3.1: without glue from inside the child, a referral leads nowhere.
    pub fn required_glue(&mut self, cut: NameRef<'_>, ns: Rrset<'_>) -> Result<(), Halt> {
        let mut inside = targets(ns).filter(|target| target.view().is_within(cut));
        inside.try_for_each(|target| ADDRESSES.iter().try_for_each(|rtype| self.glue(target.view(), *rtype)))
    }

    /// Adds what goes with `rrset`, as far as it fits.
    pub fn additional(&mut self, rrset: Rrset<'_>) -> Result<(), Halt> {
        let wanted = match rrset.rtype {
            Rtype::NS | Rtype::MX | Rtype::SRV => ADDRESSES,
            Rtype::LP => [Rtype::L32, Rtype::L64],
            _ => return Ok(()),
        };
        let apex = self.view.apex();
        for target in targets(rrset).filter(|target| target.view().is_within(apex)).take(MAX_TARGETS) {
            let found = self.view.find(target.view());
            for rtype in wanted {
                self.if_it_fits(|answer| match &found {
                    Found::Node(node) => {
                        match node.get(rtype).filter(|_| answer.is_new(target.view(), rtype)) {
                            Some(extra) => answer.put(
                                Section::Additional,
                                target.view(),
                                extra,
                                node.synthesised.expires,
                            ),
                            None => Ok(()),
                        }
                    }
                    Found::Cut { .. } if rrset.rtype == Rtype::NS => answer.glue(target.view(), rtype),
                    _ => Ok(()),
                })?;
            }
        }
        Ok(())
    }

    /// RFC 6742 §3.2: adds the owner's other ILNP RRsets to an answer of type `answered`.
    pub fn ilnp(&mut self, owner: NameRef<'_>, node: &Node<'_>, answered: Rtype) -> Result<(), Halt> {
        if !(ILNP.contains(&answered) || self.config.ilnp_with_addresses && ADDRESSES.contains(&answered)) {
            return Ok(());
        }
        for rrset in ILNP.into_iter().filter_map(|rtype| node.get(rtype)) {
            if self.is_new(owner, rrset.rtype) && rrset.rtype != answered {
                self.if_it_fits(|answer| {
                    answer.put(Section::Additional, owner, rrset, node.synthesised.expires)
                })?;
            }
        }
        node.get(Rtype::LP).map_or(Ok(()), |pointers| self.additional(pointers))
    }

    fn glue(&mut self, name: NameRef<'_>, rtype: Rtype) -> Result<(), Halt> {
        match self.view.layers().glue(name).get(rtype).filter(|_| self.is_new(name, rtype)) {
            Some(rrset) => Ok(self.writer.rrset(Section::Additional, name.wire(), rrset)?),
            None => Ok(()),
        }
    }

    /// RFC 2181 §9: optional data that does not fit is left out, with no TC.
    fn if_it_fits(&mut self, write: impl FnOnce(&mut Self) -> Result<(), Halt>) -> Result<(), Halt> {
        let mark = self.writer.mark();
        write(self).or_else(|halt| {
            self.writer.rewind(mark);
            if matches!(halt, Halt::Unsigned(SignError::Failed)) { Err(halt) } else { Ok(()) }
        })
    }
}
