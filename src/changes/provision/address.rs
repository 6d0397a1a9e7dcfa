//! Sets and removes the name of an address.

use std::net::IpAddr;

use super::edits::Edits;
use super::scope::{Lookup, Scope};
use crate::changes::notes::{Comment, Content, Note};
use crate::changes::request::{Edit, Kind, Refusal, Request};
use crate::dns::{Name, Rrset, Rtype, layout};
use crate::site::Zone;
use crate::synth::SchemeKind;

pub struct Naming {
    pub address: IpAddr,
    pub name: Name,
    /// `None` keeps the TTL that the address has.
    pub ttl: Option<u32>,
    /// `None` keeps the comments, and an empty text removes them.
    pub comment: Option<String>,
}

impl Naming {
    pub fn plan(&self, scope: Scope<'_>) -> Result<Vec<Request>, Refusal> {
        let (address, mut edits, mut ttl) = (self.address, Edits::default(), 0);
        let owners = scope.pointer_owners(address)?;
        for owner in &owners {
            let (zone, node) = match scope.look_up(owner.view()) {
                Lookup::Records(zone, node) => (zone, node),
                // The /24 is delegated to another server, whose alias leads back to an RFC 2317 zone that is served
                // here.
                Lookup::Delegated { .. } if *owner != owners[0] => continue,
                _ => {
                    let reason = format_args!(
                        "{address} is delegated or is an alias, so its name cannot be set here; \
                         remove the delegation or alias first"
                    );
                    return Err(Kind::Conflict.because(reason));
                }
            };
            ttl = scope.ttl(self.ttl, node.get(Rtype::PTR))?;
            edits.drop_forward(
                scope,
                zone.store.glue(owner.view()).get(Rtype::PTR),
                address.into(),
                &[self.name],
            );
            edits.push(zone, *owner, Edit::DeleteRrset(Rtype::PTR));
            edits.add(zone, *owner, Rtype::PTR, ttl, self.name.wire());
            if let Some(text) = &self.comment {
                edits.set_notes(zone, *owner, &with_comment(scope, zone, owner, text));
            }
        }
        if scope.holds(self.name.view()) {
            self.add_forward(scope, ttl, &mut edits).map_err(|refusal| refusal.at("name"))?;
        }
        Ok(edits.requests)
    }

    fn add_forward(&self, scope: Scope<'_>, ttl: u32, edits: &mut Edits) -> Result<(), Refusal> {
        let (name, (rtype, data)) = (self.name, layout::address_record(self.address));
        let (zone, node) = match scope.look_up(name.view()) {
            Lookup::Unserved | Lookup::Delegated { .. } => return Ok(()),
            Lookup::Records(zone, node) => (zone, node),
            Lookup::Alias(..)
                if scope.addresses_of(name, rtype).is_some_and(|all| all.contains(&self.address)) =>
            {
                return Ok(());
            }
            Lookup::Alias(..) => {
                return Err(
                    Kind::Conflict.because(format_args!("{name} is an alias, so it cannot have an address"))
                );
            }
        };
        let present = node.get(rtype).filter(|_| !node.is_from_wildcard);
        let addresses: Vec<_> = present.into_iter().flat_map(Rrset::records).collect();
        if !addresses.is_empty() && !addresses.contains(&&data[..]) {
            return Err(Kind::Conflict.because(format_args!("{name} already has another address")));
        }
        let is_of_pool = node.rule_for(rtype).is_some_and(|rule| rule.kind == SchemeKind::Pool);
        let is_own = !node.is_from_wildcard && node.statics.own.get(rtype).is_some();
        let stands = is_of_pool || addresses.len() > 1 || is_own && self.ttl.is_none();
        if !stands && zone.config.upstream().is_none() {
            edits.add(zone, name, rtype, ttl, &data);
        }
        Ok(())
    }
}

/// A name's notes, with this as the one comment on its PTR record.
fn with_comment(scope: Scope<'_>, zone: &Zone, owner: &Name, text: &str) -> Vec<Note> {
    let mut notes = Note::all_at(zone, owner.view());
    notes.retain(|note| match &note.content {
        Content::Comment(comment) if note.rtype == Rtype::PTR => comment.index == 0 && comment.text == text,
        _ => true,
    });
    let is_there =
        notes.iter().any(|note| note.rtype == Rtype::PTR && matches!(note.content, Content::Comment(_)));
    if !is_there && !text.is_empty() {
        let comment = Comment {
            index: 0,
            text: text.into(),
            account: scope.client.name.clone(),
            time: scope.now.secs(),
        };
        notes.push(Note { rtype: Rtype::PTR, content: Content::Comment(comment) });
    }
    notes
}

pub fn unset_address(scope: Scope<'_>, address: IpAddr) -> Result<Vec<Request>, Refusal> {
    let mut edits = Edits::default();
    for owner in scope.pointer_owners(address)? {
        edits.unset_pointer(scope, owner, address);
    }
    Ok(edits.requests)
}
