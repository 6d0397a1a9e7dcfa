//! The lines of the operator's files that an RRset comes from.

use crate::customers::Origins;
use crate::dns::{Name, NameMap, Rtype, Time};
use crate::files::Place;
use crate::site::Site;
use crate::synth::Served;
use crate::zone::lookup::Found;
use crate::zone::static_records::StaticRecords;

pub struct Places<'s> {
    site: &'s Site,
    origins: Origins,
}

impl<'s> Places<'s> {
    /// [`Self::of`] works only for these owner names.
    pub fn new(site: &'s Site, owners: impl IntoIterator<Item = Name>) -> Self {
        let mut wanted = NameMap::default();
        owners.into_iter().for_each(|owner| wanted.insert(owner.view(), ()));
        let served =
            Served::new(site.config.zones.iter().map(|zone| zone.apex.view()), site.config.classless());
        Self { site, origins: Origins::find(&site.customers, &served, &wanted) }
    }

    /// Where an RRset is defined: a line of a zone file, a rule, or rows of a customer list. `holder` is the query type
    /// that selects the zone, which is DS for the parent side of a delegation.
    pub fn of(&self, owner: &Name, rtype: Rtype, holder: Rtype) -> Vec<String> {
        let Some(zone) = self.site.zone_for(owner.view(), holder) else { return Vec::new() };
        let of_static = |written: StaticRecords<'_>| match (written.own.get(rtype), written.listed.get(rtype))
        {
            (None, Some(_)) => self.origins.of(owner, rtype).to_vec(),
            _ => zone.layers().place(written, rtype).into_iter().collect(),
        };
        let places = match self.site.view(zone, Time::now()).0.find(owner.view()) {
            Found::Node(node) => {
                node.rule_for(rtype).map_or_else(|| of_static(node.statics), |rule| vec![rule.place.clone()])
            }
            _ => of_static(zone.layers().glue(owner.view())),
        };
        places.iter().map(Place::to_string).collect()
    }
}
