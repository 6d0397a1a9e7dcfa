//! Finds out which zones the old server has for a name or a prefix, and transfers them.

use ipnet::IpNet;

use super::server::{OldServer, TransferError};
use super::zones::{OldZone, OldZones};
use crate::dns::message::flag;
use crate::dns::reverse::{ZoneName, classless_name, label_bits, name_of, prefix_of, zones_of};
use crate::dns::{Name, Rtype, Span, layout};
use crate::files::parallel::parallel_map;
use crate::files::{Problem, Problems};
use crate::verify::answer::Answer;

const QUESTIONS_AT_ONCE: usize = 16;
/// The most delegations to other name servers, for each zone, that are checked for also being zones on this server.
const MAX_FOREIGN_CUTS: usize = 256;

pub struct Discovery<'d> {
    pub server: &'d OldServer,
    pub warnings: &'d mut Problems,
    /// Called before each zone is transferred.
    pub on_transfer: &'d (dyn Fn(&Name) + Sync),
}

/// What a server has at a name.
enum Holding {
    Zone,
    /// The name is inside the zone with this apex.
    Inside(Box<Name>),
    Nothing,
}

impl Discovery<'_> {
    pub fn fetch(mut self, names: &[ZoneName]) -> Result<OldZones, Problem> {
        let mut zones = OldZones::default();
        for name in names {
            match name {
                ZoneName::Domain(apex) => self.take(apex, &mut zones)?,
                ZoneName::Prefix(prefix) => self.take_prefix(*prefix, &mut zones)?,
            }
        }
        self.take_children(names, &mut zones)?;
        let look = |zone: &OldZone| (self.has_keys(zone), self.computes_names(&zones, zone));
        let seen = parallel_map(zones.all(), QUESTIONS_AT_ONCE, look);
        for (zone, traits) in zones.all_mut().iter_mut().zip(seen) {
            (zone.is_signed, zone.computes_names) = traits;
        }
        Ok(zones)
    }

    fn try_take(&mut self, apex: &Name, zones: &mut OldZones) -> Result<(), TransferError> {
        if zones.get(apex.view()).is_none() {
            (self.on_transfer)(apex);
            zones.add(self.server.transfer(apex, self.warnings)?);
        }
        Ok(())
    }

    fn take(&mut self, apex: &Name, zones: &mut OldZones) -> Result<(), Problem> {
        self.try_take(apex, zones).map_err(|cause| self.failure(apex, &cause))
    }

    fn failure(&self, apex: &Name, cause: &TransferError) -> Problem {
        let advice = match cause {
            TransferError::Unreachable(_) => "check that this host can reach the server over TCP".into(),
            TransferError::Faulty(_) => "fix that on the old server, and try again".into(),
            TransferError::Refused(_) => match self.holding(apex) {
                Holding::Zone => {
                    "allow zone transfers to this host on that server, or give a key with --tsig".into()
                }
                Holding::Inside(zone) => {
                    format!("on that server it is part of the zone {zone}, so adopt that zone instead")
                }
                Holding::Nothing => {
                    "check that the server has the zone, and allows zone transfers to this host".into()
                }
            },
        };
        Problem::new(format_args!("cannot transfer {apex} from {}: {cause}; {advice}", self.server.address()))
    }

    fn holding(&self, name: &Name) -> Holding {
        let reply = self.server.exchange(name, Rtype::SOA).ok().filter(|reply| reply.flags & flag::AA != 0);
        let mut records = reply.iter().flat_map(|reply| reply.answer.iter().chain(&reply.authority));
        match records.find(|record| record.rtype == Rtype::SOA && name.view().is_within(record.owner.view()))
        {
            Some(soa) if soa.owner == *name => Holding::Zone,
            Some(soa) => Holding::Inside(soa.owner.into()),
            None => Holding::Nothing,
        }
    }

    /// Those of the names that the server has as zones.
    fn zones_among(&self, names: &[Name]) -> Vec<Name> {
        let found =
            parallel_map(names, QUESTIONS_AT_ONCE, |name| matches!(self.holding(name), Holding::Zone));
        names.iter().zip(found).filter_map(|(name, is_zone)| is_zone.then_some(*name)).collect()
    }

    /// Transfers the zones of a prefix. The server may have a /16 as one zone, or as 256.
    fn take_prefix(&mut self, prefix: IpNet, zones: &mut OldZones) -> Result<(), Problem> {
        let (apexes, mut missing) = (ZoneName::Prefix(prefix).apexes(), Vec::new());
        for apex in &apexes {
            let Err(cause) = self.try_take(apex, zones) else { continue };
            if !matches!(cause, TransferError::Refused(_)) || matches!(self.holding(apex), Holding::Zone) {
                return Err(self.failure(apex, &cause));
            }
            let others = self.zones_among(&other_zone_names(prefix, apex));
            others.iter().try_for_each(|other| self.take(other, zones))?;
            missing.extend(others.is_empty().then_some((apex, cause)));
        }
        match missing.first() {
            Some((apex, cause)) if missing.len() == apexes.len() => return Err(self.failure(apex, cause)),
            Some((apex, _)) => self.warnings.push(Problem::warning(format_args!(
                "{} lacks {} of the {} zones of {prefix}, such as {apex}",
                self.server.address(),
                missing.len(),
                apexes.len()
            ))),
            None => {}
        }
        Ok(())
    }

    /// A child zone that the old server also serves would become lame once that server is shut down. Such a zone is
    /// adopted too if it is inside a prefix that the operator named. Otherwise it gets a warning.
    fn take_children(&mut self, names: &[ZoneName], zones: &mut OldZones) -> Result<(), Problem> {
        let is_wanted = |child: &Name| {
            let addresses = child.view().ancestors().find_map(prefix_of);
            let holds = |name: &ZoneName| matches!(name, ZoneName::Prefix(named) if addresses.is_some_and(|own| named.contains(&own)));
            names.iter().any(holds)
        };
        let mut done = 0;
        while let Some(zone) = zones.all().get(done) {
            let cuts: Vec<_> = likely_children(zone).filter(|cut| zones.get(cut.view()).is_none()).collect();
            for child in self.zones_among(&cuts) {
                let left_out = match is_wanted(&child) {
                    true => {
                        self.try_take(&child, zones).err().map(|cause| self.failure(&child, &cause).cause)
                    }
                    false => Some("to adopt it, add it to the command line".into()),
                };
                self.warnings.extend(left_out.map(|why| {
                    Problem::warning(format_args!(
                        "{} also serves {child}, which is left out; {why}",
                        self.server.address()
                    ))
                }));
            }
            done += 1;
        }
        Ok(())
    }

    /// A server that signs online, as Knot's onlinesign module does, has no keys in its transfer, so this asks for
    /// them. If there is no answer the zone counts as signed, since overlooking a DS would make the zone fail
    /// validation.
    fn has_keys(&self, zone: &OldZone) -> bool {
        zone.is_signed || self.server.ask(&zone.apex(), Rtype::DNSKEY) != Ok(Answer::NoRecord)
    }

    /// Knot's synthrecord module, for one, gives answers that no transfer shows.
    fn computes_names(&self, zones: &OldZones, zone: &OldZone) -> bool {
        let Some(span) = prefix_of(zone.store.apex()).map(Span::from) else { return false };
        let offsets = [1, span.last_offset() / 3, span.last_offset() / 4 * 3];
        offsets.into_iter().filter_map(|offset| span.nth(offset)).any(|address| {
            let name = name_of(address.into());
            Answer::of_zone(&zones.view(zone), name.view(), Rtype::PTR) == Answer::NoName
                && matches!(self.server.ask(&name, Rtype::PTR), Ok(Answer::Records(_)))
        })
    }
}

/// The other zone names under which a server may have the addresses of `apex`, which is one of the zones of `prefix`.
fn other_zone_names(prefix: IpNet, apex: &Name) -> Vec<Name> {
    if let (IpNet::V4(block), Some(_)) = (prefix, classless_name(prefix)) {
        let [first, last] = [block.network(), block.broadcast()].map(|address| address.octets()[3]);
        let length = block.prefix_len();
        let labels = [
            format!("{first}/{length}"),
            format!("{first}-{length}"),
            format!("{first}/{last}"),
            first.to_string(),
        ];
        return labels.iter().filter_map(|label| name_of(prefix).view().child(label.as_bytes())).collect();
    }
    // One label further down for IPv4, and up to two for IPv6, which is 256 or 272 names.
    let Some(own) = prefix_of(apex.view()) else { return Vec::new() };
    let lengths = (label_bits(own)..=8).step_by(label_bits(own).into()).map(|more| own.prefix_len() + more);
    let parts = lengths
        .filter(|length| *length < own.max_prefix_len())
        .flat_map(|length| own.subnets(length))
        .flatten();
    parts.flat_map(zones_of).map(name_of).collect()
}

/// The delegations to one of the zone's own name servers, and the first [`MAX_FOREIGN_CUTS`] of the others.
fn likely_children(zone: &OldZone) -> impl Iterator<Item = Name> {
    let (own, mut foreign): (Vec<_>, _) = (zone.store.name_servers().collect(), 0);
    zone.store.names().skip(1).filter_map(move |(name, rrsets)| {
        let is_own = layout::targets(rrsets.get(Rtype::NS)?).any(|server| own.contains(&server));
        foreign += usize::from(!is_own);
        (is_own || foreign <= MAX_FOREIGN_CUTS).then_some(name)
    })
}
