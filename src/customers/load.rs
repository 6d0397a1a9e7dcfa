//! Loads all customer lists of a site. A list is read again only if it has changed, and a broken
//! list keeps its last good version.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::Path;
use std::sync::Arc;

use super::coverage::Coverage;
use super::last_good::{self, MAX_FILE};
use super::list::{List, Size};
use super::pools::AllPools;
use super::reader;
use super::records::Records;
use crate::config::Config;
use crate::config::list::{ListConfig, ListSettings};
use crate::dns::NameRef;
use crate::files::faults::Faults;
use crate::files::inputs::Inputs;
use crate::files::watch::Watched;
use crate::files::{Place, Problem, Problems, parallel, text};
use crate::synth::Served;
use crate::synth::pool::{Clash, Pools};
use crate::zone::store::Store;

const MAX_LISTS: usize = 10_000;

/// Which version of a list is served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListState {
    /// The rows in its file.
    Current,
    /// Its last good version, since its file is broken.
    HeldBack,
    /// No rows, since its file is broken and no earlier version is known.
    Absent,
}

#[derive(Clone)]
pub struct Slot {
    pub list: Arc<List>,
    pub standing: ListState,
    /// Whether this load read the rows from the list's file.
    pub is_new: bool,
    /// The rows that are bad, or that clash with an earlier one.
    pub rows_left_out: usize,
    inputs: Inputs,
}

impl Slot {
    fn new(list: impl Into<Arc<List>>, standing: ListState, is_new: bool, inputs: Inputs) -> Self {
        Self { list: list.into(), standing, is_new, rows_left_out: 0, inputs }
    }

    /// How many rows ask for a record and are not left out.
    pub fn rows_served(&self) -> usize {
        (self.list.rows_in_use + self.list.bad_rows).saturating_sub(self.rows_left_out)
    }

    pub fn is_broken(&self) -> bool {
        self.standing != ListState::Current
    }
}

/// What the lists give.
#[derive(Default)]
pub struct Customers {
    /// In the order of the configuration.
    pub slots: Vec<Slot>,
    /// The longest TTL among the lists that are broken on this server. Other nodes may still serve rows of such a list,
    /// and this server cannot tell in which zones.
    pub unknown_ttl: u32,
    records: Records,
    pools: AllPools,
}

struct Loader<'a> {
    config: &'a Config,
    coverage: Coverage<'a>,
    /// For each list, its slot in the site that is being served. `None` when the server is starting.
    earlier: Option<Vec<Option<&'a Slot>>>,
    /// How much the lists loaded so far count towards the limits.
    taken: Size,
    faults: &'a mut Faults,
}

impl Customers {
    /// `old` is the site in service.
    pub fn load(
        config: &Config,
        served: &Served,
        old: Option<(&Self, &Config)>,
        faults: &mut Faults,
    ) -> Self {
        let lists = &config.schemes.lists;
        if let Some(extra) = lists.get(MAX_LISTS) {
            faults
                .general
                .push(extra.file.place.error(format_args!("there can be at most {MAX_LISTS} lists")));
            return Self::default();
        }
        let earlier =
            old.map(|(old, _)| old.slots_for(lists.iter().map(|list| (&*list.file.value, &list.settings))));
        let mut loader = Loader {
            config,
            coverage: Coverage::new(config, served),
            earlier,
            taken: Size::default(),
            faults,
        };
        let old = old.filter(|(_, old)| old.has_same_zones(config));
        // Count the unchanged lists first, so that the list that has grown is the one blamed for exceeding a limit.
        let kept: Vec<_> =
            (0..lists.len()).map(|index| old.and_then(|_| loader.reuse_unchanged(index))).collect();
        let mut slots: Vec<_> =
            (0..).zip(kept).map(|(index, kept)| kept.unwrap_or_else(|| loader.read(index))).collect();
        loop {
            let lists: Vec<_> = slots.iter().map(|slot| slot.list.clone()).collect();
            let (general, tables) = (&mut loader.faults.general, &config.schemes.pools);
            let old_pools = old.map(|(old, was)| (&old.pools, was.schemes.has_same_pools(&config.schemes)));
            let pools = || {
                let mut problems = Problems::default();
                (AllPools::new(tables, &lists, old_pools, served, &mut problems), problems)
            };
            let records = || Records::new(lists.clone(), old.map(|(old, _)| &old.records), served, general);
            let (records, (pools, of_tables)) = parallel::join(loader.taken.rows, records, pools);
            let built = records.and_then(|records| {
                general.extend(of_tables.iter().cloned());
                Ok((records, pools?))
            });
            match built {
                Ok((records, pools)) => {
                    let broken = slots.iter().zip(&config.schemes.lists).filter(|(slot, _)| slot.is_broken());
                    let unknown_ttl = broken.map(|(_, list)| list.settings.ttl).max().unwrap_or(0);
                    return Self { slots, unknown_ttl, records, pools }.count_clashes(loader.faults);
                }
                Err(clash) if loader.hold_back_new_list(clash.clone(), &mut slots) => {}
                Err(clash) => {
                    loader.faults.general.push(clash.problem);
                    return Self { slots, ..Self::default() };
                }
            }
        }
    }

    /// For each of `lists`, the matching slot in `self`. One file can be listed several times with different settings,
    /// so slots with the same settings are matched first.
    fn slots_for<'l>(&self, lists: impl Iterator<Item = (&'l Path, &'l ListSettings)>) -> Vec<Option<&Slot>> {
        let mut by_file = HashMap::<&Path, Vec<&Slot>>::new();
        self.slots.iter().for_each(|slot| by_file.entry(&slot.list.file).or_default().push(slot));
        let mut take = |file, settings: Option<&ListSettings>| {
            let slots = by_file.get_mut(file)?;
            let at = slots
                .iter()
                .position(|slot| settings.is_none_or(|settings| slot.list.settings == *settings))?;
            Some(slots.remove(at))
        };
        let same: Vec<_> = lists.map(|(file, settings)| (file, take(file, Some(settings)))).collect();
        same.into_iter().map(|(file, slot)| slot.or_else(|| take(file, None))).collect()
    }

    fn count_clashes(mut self, faults: &mut Faults) -> Self {
        self.slots.iter_mut().for_each(|slot| slot.rows_left_out = slot.list.bad_rows);
        let of_pools = self.pools.clashes.iter().filter_map(|clash| Some((clash.list?, &clash.problem)));
        for (list, problem) in
            of_pools.chain(self.records.losers.iter().map(|(line, problem)| (line.file, problem)))
        {
            self.slots[usize::from(list)].rows_left_out += 1;
            faults.left_out.push(problem.clone());
        }
        self
    }

    pub fn pools(&self) -> &Arc<Pools> {
        &self.pools.pools
    }

    /// The static records that the lists give a zone.
    pub fn store(&self, apex: NameRef<'_>) -> Option<&Arc<Store>> {
        self.records.stores.get(apex)
    }

    /// The places of the hosts and delegations that are left out because they clash with another row.
    pub fn clashing_rows(&self) -> HashSet<&Place> {
        self.records.losers.values().filter_map(|problem| problem.place.as_ref()).collect()
    }

    pub fn watch(&self, watched: &mut Watched) {
        self.slots.iter().for_each(|slot| slot.inputs.watch(watched));
    }

    /// Each list that was read anew, with how many rows it has gained and lost since `old`.
    pub fn changes_since(&self, old: &Self) -> Vec<(&Slot, (usize, usize))> {
        let earlier = old.slots_for(self.slots.iter().map(|slot| (&*slot.list.file, &slot.list.settings)));
        let changed =
            self.slots.iter().zip(earlier).filter(|(slot, _)| slot.is_new).map(|(slot, earlier)| {
                let list = &*slot.list;
                (slot, earlier.map_or((list.rows_in_use, 0), |old| list.gained_and_lost(&old.list)))
            });
        changed.collect()
    }

    /// The lists of `old` that are no longer configured.
    pub fn dropped_since<'o>(&self, old: &'o Self) -> Vec<&'o List> {
        let files: HashSet<_> = self.slots.iter().map(|slot| &slot.list.file).collect();
        let gone = old
            .slots
            .iter()
            .filter(move |slot| slot.standing != ListState::Absent && !files.contains(&slot.list.file));
        gone.map(|slot| &*slot.list).collect()
    }

    /// Saves the last good version of each list that was newly read, and removes the saved versions of lists that were
    /// dropped since `old`. `site` is the folder of the configuration. Returns a warning if a list could not be saved.
    pub fn save_last_good(&self, site: &Path, old: Option<&Self>) -> Option<Problem> {
        match old {
            // A file that cannot be removed does no harm.
            Some(old) => self
                .dropped_since(old)
                .iter()
                .for_each(|list| drop(fs::remove_file(last_good::path(site, &list.file)))),
            None => last_good::tidy(site),
        }
        // One file can be listed twice, and be broken under only one of the two sets of settings.
        let broken = self.slots.iter().filter(|slot| slot.is_broken());
        let broken: HashSet<_> = broken.map(|slot| &slot.list.file).collect();
        let valid = self.slots.iter().filter(|slot| slot.is_new && !broken.contains(&slot.list.file));
        let fault = valid.fold(None, |first, slot| first.or(last_good::save(site, &slot.list).err()))?;
        let cause = format!(
            "{}; without this last good version, the server cannot start while the list is broken",
            fault.cause
        );
        Some(Problem { cause, is_error: false, ..fault })
    }
}

impl<'a> Loader<'a> {
    fn list(&self, index: usize) -> &'a ListConfig {
        &self.config.schemes.lists[index]
    }

    fn earlier(&self, index: usize) -> Option<&'a Slot> {
        self.earlier.as_ref()?[index]
    }

    fn count_towards_limits(&mut self, slot: Slot) -> Slot {
        self.taken.rows += slot.list.size.rows;
        self.taken.names += slot.list.size.names;
        slot
    }

    /// The rows that are already being served, if neither the list's file nor its settings have changed.
    fn reuse_unchanged(&mut self, index: usize) -> Option<Slot> {
        let is_same = |old: &&Slot| {
            old.standing == ListState::Current && old.list.settings == self.list(index).settings
        };
        let old = self.earlier(index).filter(is_same)?;
        let slot =
            Slot::new(old.list.clone(), ListState::Current, false, old.inputs.unchanged(&self.config.files)?);
        Some(self.count_towards_limits(slot))
    }

    fn read(&mut self, index: usize) -> Slot {
        let (file, mut inputs) = (&self.list(index).file, Inputs::default());
        let bytes = inputs
            .read(&self.config.files, &file.value, MAX_FILE)
            .map_err(|cause| self.unreadable(index, cause));
        let mut problems = Problems::default();
        let slot = match bytes.and_then(|bytes| self.parse(index, bytes, &mut problems)) {
            Ok(list) => {
                self.faults.of_rows(&problems);
                Slot::new(list, ListState::Current, true, inputs)
            }
            Err(fault) => self.last_good(index, fault, inputs),
        };
        self.count_towards_limits(slot)
    }

    fn unreadable(&self, index: usize, cause: std::io::Error) -> Problem {
        let file = &self.list(index).file;
        file.place.error(format_args!("cannot read {}: {cause}", file.value.display()))
    }

    fn parse(&self, index: usize, bytes: Vec<u8>, problems: &mut Problems) -> Result<List, Problem> {
        let digest = last_good::digest(&bytes);
        let text = text::decode_csv(bytes).map_err(|cause| self.unreadable(index, cause))?;
        let list = reader::read(&text, self.list(index), &self.coverage, self.taken, problems)?;
        Ok(List { digest, checksum: list.sum_up(), ..list })
    }

    /// Reports `fault`, and returns the last good version of the list, or an empty list if there is none.
    fn last_good(&mut self, index: usize, fault: Problem, inputs: Inputs) -> Slot {
        self.faults.held_back.push(fault);
        let in_service =
            self.earlier(index).filter(|old| old.standing != ListState::Absent).map(|old| old.list.clone());
        let list = match in_service {
            // The settings have changed, so parse the saved version with the new ones, as a restart would.
            Some(old) if old.settings != self.list(index).settings => Some(
                self.saved_version(index).filter(|saved| saved.digest == old.digest).map_or(old, Arc::new),
            ),
            None if self.earlier.is_none() => self.saved_version(index).map(Arc::new),
            in_service => in_service,
        };
        match list {
            Some(list) => Slot::new(list, ListState::HeldBack, false, inputs),
            None => Slot::new(List::empty(self.list(index)), ListState::Absent, false, inputs),
        }
    }

    fn saved_version(&mut self, index: usize) -> Option<List> {
        let file = &self.list(index).file.value;
        let path = last_good::path(&self.config.folder, file);
        let (bytes, saved) = self.faults.held_back.keep(last_good::load(&path))??;
        // Its bad rows were already reported when this version was first loaded.
        let list = self.parse(index, bytes, &mut Problems::default());
        let cause = match &list {
            Ok(_) => format!("the last good version, saved at {saved}, is served in place of this list"),
            Err(fault) => {
                format!("the last good version of this list cannot be served either: {}", fault.cause)
            }
        };
        self.faults.held_back.push(Place::file(file).warning(cause));
        list.ok()
    }

    /// Holds back the newly read list that is to blame for an error in combining all lists. Returns false if no newly
    /// read list can be blamed.
    fn hold_back_new_list(&mut self, clash: Clash, slots: &mut [Slot]) -> bool {
        let blamed = clash.list.map(usize::from).filter(|index| slots[*index].is_new);
        let any = || slots.iter().position(|slot| slot.is_new).filter(|_| clash.list.is_some());
        let Some(index) = blamed.or_else(any) else { return false };
        self.taken = Size::default();
        slots[index] = self.last_good(index, clash.problem, slots[index].inputs.clone());
        true
    }
}
