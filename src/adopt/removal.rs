//! Removes an allocation from a site: its zones, pools and keys.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use ipnet::IpNet;

use crate::config::client::addresses_of;
use crate::config::edit::Editor;
use crate::config::schemes::{Direction, PoolConfig};
use crate::config::zone::journal_of;
use crate::dns::reverse::{join_zones, name_of, prefix_of};
use crate::dns::{Name, Rtype, Span, Time};
use crate::files::atomic::{self, Access};
use crate::files::{Place, Problem, archive};
use crate::keys::folder::KeyFolder;
use crate::site::{Site, Zone};
use crate::synth::pool::forward_domain;

/// The folder that removed files are moved to. Zone files go to one beside the configuration. Keys go to one inside the
/// key folder, so that no KSK ever leaves the key folder.
const ASIDE: &str = "removed";

pub struct Removal<'s> {
    site: &'s Site,
    pub zones: Vec<&'s Zone>,
    pub pools: Vec<&'s PoolConfig>,
    /// The pools that extend beyond the allocation, each with the addresses that it loses.
    pub trimmed: Vec<(&'s PoolConfig, Vec<Span>)>,
}

impl<'s> Removal<'s> {
    pub fn new(site: &'s Site, prefixes: &[IpNet]) -> Result<Self, Problem> {
        let zone_span = |zone: &Zone| addresses_of(zone.config.apex.view(), &site.classless);
        let tables = &site.config.schemes.pools;
        let spans = || {
            site.zones().filter_map(|zone| zone_span(zone)).chain(tables.iter().map(|pool| pool.span.value))
        };
        if let Some(idle) =
            prefixes.iter().find(|prefix| !spans().any(|span| Span::from(**prefix).contains(span)))
        {
            let cause = format_args!(
                "no zone or pool lies inside {idle}; `nibbled lookup {idle}` shows what serves it"
            );
            return Err(Problem::new(cause));
        }
        let leaving = IpNet::aggregate(&prefixes.to_vec());
        let is_leaving = |span: Span| {
            span.prefixes().iter().all(|part| leaving.iter().any(|prefix| prefix.contains(part)))
        };
        let zones =
            site.zones().map(AsRef::as_ref).filter(|zone| zone_span(zone).is_some_and(is_leaving)).collect();
        let (pools, staying): (Vec<_>, Vec<_>) = tables.iter().partition(|pool| is_leaving(pool.span.value));
        let mut removal = Self { site, zones, pools, trimmed: Vec::new() };
        let unserved = removal.unserved();
        for pool in
            staying.iter().filter(|pool| pool.direction != Direction::Forward && pool.classless.is_none())
        {
            let (span, mut lost) = (pool.span.value, Vec::new());
            for part in unserved.iter().map(|prefix| Span::from(*prefix)) {
                lost.extend(Span::new(part.first().max(span.first()), part.last().min(span.last())));
            }
            removal.trimmed.extend((!lost.is_empty()).then_some((*pool, lost)));
        }
        let spare: Vec<_> =
            site.zones().map(AsRef::as_ref).filter(|zone| removal.was_only_for_pools(zone)).collect();
        removal.zones.extend(spare);
        if removal.zones.len() == site.config.zones.len() {
            return Err(Problem::new(
                "the site would be left with no zone; stop its servers instead, or add the new prefixes first",
            ));
        }
        Ok(removal)
    }

    /// The removed zones whose parent is not removed too. Their NS and DS records must be withdrawn from that parent.
    pub fn top_zones(&self) -> impl Iterator<Item = &'s Zone> {
        let removed = self.apexes();
        let has_parent_that_stays = move |zone: &&Zone| {
            self.site.parent_of(zone).is_none_or(|parent| !removed.contains(&parent.config.apex))
        };
        self.zones.iter().copied().filter(has_parent_that_stays)
    }

    /// The addresses that are left without a reverse zone.
    fn unserved(&self) -> Vec<IpNet> {
        let gone = self.apexes();
        let spans =
            self.zones.iter().filter_map(|zone| addresses_of(zone.config.apex.view(), &self.site.classless));
        let has_no_zone = |part: &IpNet| {
            self.site.zones.enclosing(name_of(*part).view()).all(|zone| gone.contains(&zone.config.apex))
        };
        IpNet::aggregate(&spans.flat_map(Span::prefixes).filter(has_no_zone).collect())
    }

    fn apexes(&self) -> HashSet<Name> {
        self.zones.iter().map(|zone| zone.config.apex).collect()
    }

    /// Whether this is a zone that `add` made for a pool's host names, and that nothing else uses.
    fn was_only_for_pools(&self, zone: &Zone) -> bool {
        let (apex, schemes) = (zone.config.apex, &self.site.config.schemes);
        let domain_of =
            |pool: &&PoolConfig| forward_domain(&pool.template.value, pool.span.value).ok().flatten();
        let is_bare = || {
            zone.serial().is_some()
                && zone.config.upstream().is_none()
                && zone.listed.as_ref().is_none_or(|listed| listed.record_count == 0)
                && zone.store.names().all(|(name, mut rrsets)| {
                    name == apex && rrsets.all(|own| matches!(own.rtype, Rtype::SOA | Rtype::NS))
                })
        };
        let is_used = || {
            let is_leaving = |place: &Place| self.pools.iter().any(|pool| pool.span.place == *place);
            let staying = self
                .site
                .synth
                .pools
                .all()
                .filter(|pool| !is_leaving(&pool.rule.place))
                .map(|pool| pool.domain().0);
            let others = schemes
                .hashes
                .iter()
                .map(|own| own.domain.value)
                .chain(schemes.tokens.iter().map(|own| own.domain.value));
            let mut clients = self.site.config.changes.iter().flat_map(|changes| &changes.clients);
            staying.chain(others).any(|domain| domain.view().is_within(apex.view()))
                || clients.any(|client| client.allow.reaches(apex.view(), &self.site.classless))
        };
        zone.config.prefix.is_none()
            && is_bare()
            && self.pools.iter().filter_map(domain_of).any(|own| own == apex)
            && !is_used()
    }

    /// The configuration without the allocation.
    pub fn edit(&self, bytes: &[u8]) -> Result<Vec<u8>, Problem> {
        let (mut editor, gone) = (Editor::new(bytes), self.apexes());
        // One table can stand for several zones, of which some stay.
        let mut tables: BTreeMap<_, _> =
            self.zones.iter().map(|zone| (&zone.config.place, Vec::new())).collect();
        for zone in self.site.config.zones.iter().filter(|zone| !gone.contains(&zone.apex)) {
            tables.entry(&zone.place).and_modify(|staying| staying.extend(prefix_of(zone.apex.view())));
        }
        for (place, staying) in tables {
            match &join_zones(staying).iter().map(IpNet::to_string).collect::<Vec<_>>()[..] {
                [] => editor.remove(place)?,
                names => editor.repeat(place, "name", names)?,
            }
        }
        self.pools.iter().try_for_each(|pool| editor.remove(&pool.span.place))?;
        for (pool, lost) in &self.trimmed {
            editor.add_to_list(
                &pool.span.place,
                "exclude",
                &lost.iter().map(Span::to_string).collect::<Vec<_>>(),
            )?;
        }
        Ok(editor.finish())
    }

    /// Makes the folder for the zone files, with a copy of the configuration as it was.
    pub fn prepare_aside(&self, old_config: &[u8], now: Time) -> Result<PathBuf, Problem> {
        let above = self.site.config.folder.join(ASIDE);
        let names =
            (1..).map(|count| if count == 1 { now.compact() } else { format!("{}-{count}", now.compact()) });
        let folder = names.map(|name| above.join(name)).find(|path| !path.exists()).unwrap_or(above);
        atomic::replace(&folder.join(archive::CONFIG), Access::Public, |out| out.write_all(old_config))?;
        Ok(folder)
    }

    /// Moves the files that `new`, the site without the allocation, has no use for. Returns the folder that the keys are in,
    /// if there were any.
    pub fn move_aside(&self, new: &Site, aside: &Path, keys: &KeyFolder) -> Result<Option<PathBuf>, Problem> {
        let in_use: HashSet<_> = new
            .zones()
            .flat_map(|zone| zone.inputs.paths().chain(zone.config.file()))
            .filter_map(|path| path.canonicalize().ok())
            .collect();
        for file in self.zones.iter().filter_map(|zone| zone.config.file()) {
            if file.canonicalize().is_ok_and(|real| !in_use.contains(&real)) {
                [journal_of(file), file.into()].iter().try_for_each(|path| move_into(path, aside, 0o755))?;
            }
        }
        let for_keys = keys.path().join(ASIDE).join(aside.file_name().unwrap_or_default());
        for zone in &self.zones {
            keys.files(zone.config.apex.view()).try_for_each(|path| move_into(&path, &for_keys, 0o700))?;
        }
        Ok(for_keys.exists().then_some(for_keys))
    }
}

/// Does nothing if the file is missing. Files of one name from different folders get `.2` and so on.
fn move_into(path: &Path, folder: &Path, mode: u32) -> Result<(), Problem> {
    if path.symlink_metadata().is_err() {
        return Ok(());
    }
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let names = (1..).map(|count| if count == 1 { name.to_string() } else { format!("{name}.{count}") });
    let target =
        names.map(|name| folder.join(name)).find(|path| path.symlink_metadata().is_err()).unwrap_or_default();
    let by_copy = |_| {
        fs::copy(path, &target)
            .and_then(|_| fs::File::open(&target)?.sync_all())
            .and_then(|()| fs::remove_file(path))
    };
    let moved = atomic::make_folder(folder, mode).and_then(|()| fs::rename(path, &target).or_else(by_copy));
    moved.map_err(|cause| {
        Place::file(path).error(format_args!("cannot move it to {}: {cause}", folder.display()))
    })
}
