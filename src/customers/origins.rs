//! Finds the rows that a list's records come from. A store remembers only the first row of each RRset, so this goes
//! through the lists again.

use std::collections::HashMap;

use super::load::Customers;
use super::pack::RecordKind;
use super::records::each_owner;
use crate::dns::{Name, NameMap, Rtype, layout};
use crate::files::Place;
use crate::synth::Served;

/// For some RRsets of the lists, every row that gives one of its records.
#[derive(Default)]
pub struct Origins(HashMap<(Name, Rtype), (u8, Vec<Place>)>);

impl Origins {
    pub fn find(customers: &Customers, served: &Served, owners: &NameMap<()>) -> Self {
        let (mut origins, left_out) = (Self::default(), customers.clashing_rows());
        for list in customers.slots.iter().map(|slot| &slot.list) {
            each_owner(
                list,
                served,
                |_| true,
                |_| true,
                |owner, kind, index| {
                    if owners.get(owner.view()).is_none() {
                        return;
                    }
                    let (host, delegation) =
                        (|| &list.hosts[index as usize], || &list.delegations[index as usize]);
                    let (types, length, line) = match kind {
                        RecordKind::Pointer => (vec![Rtype::PTR], 0, host().line),
                        RecordKind::Address => (vec![layout::address_type(host().address)], 0, host().line),
                        RecordKind::Alias => {
                            (vec![Rtype::CNAME], delegation().prefix.prefix_len(), delegation().line)
                        }
                        RecordKind::Cut => {
                            let row = delegation();
                            let types =
                                [row.servers().next().map(|_| Rtype::NS), row.ds.as_ref().map(|_| Rtype::DS)];
                            (types.into_iter().flatten().collect(), row.prefix.prefix_len(), row.line)
                        }
                        RecordKind::Nothing => return,
                    };
                    let place = list.place(line);
                    for rtype in types.into_iter().filter(|_| !left_out.contains(&place)) {
                        origins.note(*owner, rtype, length, place.clone());
                    }
                },
            );
        }
        origins
    }

    /// If several delegations give records to one name, only those with the longest prefix count.
    fn note(&mut self, owner: Name, rtype: Rtype, length: u8, place: Place) {
        let (longest, places) = self.0.entry((owner, rtype)).or_default();
        if length > *longest {
            (*longest, *places) = (length, Vec::new());
        }
        places.extend((length == *longest).then_some(place));
    }

    /// In the order of the lists and their lines.
    pub fn of(&self, owner: &Name, rtype: Rtype) -> &[Place] {
        self.0.get(&(*owner, rtype)).map_or(&[], |(_, places)| places)
    }
}
