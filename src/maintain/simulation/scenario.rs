//! What a seed decides before its history starts: the site, the rollover and the faults. Times are in seconds from
//! the start.

use std::ops::Range;

use fastrand::Rng;

pub const HOUR: u64 = 3600;
pub const DAY: u64 = 86_400;
/// How long an export lasts.
pub const SPAN: u64 = 30 * DAY;
/// No fault lasts beyond this. A node that got no export for longer than [`SPAN`] would fail whatever the timer did.
pub const LAST_FAULT: u64 = 20 * DAY;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Story {
    Zsk,
    Ksk,
    ZskAndKsk,
    Combined,
    /// A person starts it with `keys roll --algorithm --timer`.
    Algorithm,
    CombinedAlgorithm,
    /// The ZSK came from BIND with an end time, and has no `zsk_lifetime` here.
    EndingZsk,
    /// An earlier release has given every stage of the rollover a fixed time.
    ReleasedZsk,
    ReleasedKsk,
    ReleasedCombined,
}

impl Story {
    const ALL: [Self; 10] = [
        Self::Zsk,
        Self::Ksk,
        Self::ZskAndKsk,
        Self::Combined,
        Self::Algorithm,
        Self::CombinedAlgorithm,
        Self::EndingZsk,
        Self::ReleasedZsk,
        Self::ReleasedKsk,
        Self::ReleasedCombined,
    ];

    pub fn is_combined(self) -> bool {
        matches!(self, Self::Combined | Self::CombinedAlgorithm | Self::ReleasedCombined)
    }

    pub fn has_zsk_lifetime(self) -> bool {
        matches!(self, Self::Zsk | Self::ZskAndKsk | Self::ReleasedZsk)
    }

    pub fn has_ksk_lifetime(self) -> bool {
        matches!(
            self,
            Self::Ksk | Self::ZskAndKsk | Self::Combined | Self::ReleasedKsk | Self::ReleasedCombined
        )
    }
}

/// Why the key host gets no answer from a node that resolvers still reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    TimeOut,
    NoRoute,
    NoLookup,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The key host gets no answer from this node.
    Unheard(usize, Cut),
    /// Deliveries to this node fail.
    Undelivered(usize),
    KeyHostOff,
    /// The key host's clock is ahead by this much.
    KeyHostClock(i64),
    /// The key host's resolver is down, so no server can be queried.
    ResolverDown,
    ParentUnheard(usize),
    ExportUnwritable,
    /// Each run is killed after this many writes.
    Killed(usize),
}

/// What a restore does to the export.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExportFate {
    Kept,
    Restored,
    Lost,
}

#[derive(Clone, Copy, Debug)]
pub struct Restore {
    pub at: u64,
    pub backup_age: u64,
    pub export: ExportFate,
}

#[derive(Debug)]
pub struct Scenario {
    pub story: Story,
    /// Otherwise the nodes get the whole key folder.
    pub is_exported: bool,
    pub delay: u64,
    pub dnskey_ttl: u64,
    pub longest_ttl: u64,
    pub ds_ttl: u64,
    /// The keys' lifetime. If it is short, one rollover follows straight after another.
    pub lifetime: u64,
    /// How far each node's clock is ahead.
    pub clocks: Vec<i64>,
    /// How long the parent watches a CDS before it follows. With `None`, a person replaces the DS when told to.
    pub parent_cds_delay: Option<u64>,
    /// Whether another zone of the site is broken for good.
    pub has_broken_neighbour: bool,
    pub faults: Vec<(Range<u64>, Fault)>,
    pub restores: Vec<Restore>,
    pub rng: Rng,
}

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

impl Scenario {
    pub fn new(seed: u64) -> Self {
        let (story, mut rng) = (Story::ALL[seed as usize % Story::ALL.len()], Rng::with_seed(seed));
        let (delay, dnskey_ttl) =
            (pick(&mut rng, &[HOUR, 6 * HOUR, DAY]), pick(&mut rng, &[300, HOUR, 12 * HOUR, DAY]));
        let slowest = -(delay.min(6 * HOUR) / 2).cast_signed();
        let mut scenario = Self {
            story,
            is_exported: !story.is_combined() && rng.u8(..8) > 0,
            delay,
            dnskey_ttl,
            longest_ttl: dnskey_ttl.max(pick(&mut rng, &[HOUR, DAY, 2 * DAY])),
            ds_ttl: pick(&mut rng, &[HOUR, DAY, 2 * DAY]),
            lifetime: pick(&mut rng, &[90 * DAY, 90 * DAY, 4 * DAY]),
            clocks: (0..rng.usize(2..=3))
                .map(|_| if rng.bool() { 0 } else { rng.i64(slowest..=1200) })
                .collect(),
            parent_cds_delay: pick(&mut rng, &[Some(0), Some(DAY), Some(5 * DAY), None]),
            has_broken_neighbour: rng.u8(..8) == 0,
            faults: Vec::new(),
            restores: Vec::new(),
            rng,
        };
        (0..scenario.rng.usize(1..=12)).for_each(|_| scenario.add_fault());
        scenario.restores.sort_by_key(|restore| restore.at);
        scenario
    }

    fn add_fault(&mut self) {
        let rng = &mut self.rng;
        // Most of a rollover happens in its first days.
        let latest = pick(rng, &[DAY, 4 * DAY, 12 * DAY]);
        let longest = pick(rng, &[8 * HOUR, 3 * DAY, 8 * DAY]);
        let (start, node) = (rng.u64(..latest), rng.usize(..self.clocks.len()));
        let during = start..start + rng.u64(HOUR..longest);
        let cut = Fault::Unheard(node, pick(rng, &[Cut::TimeOut, Cut::NoRoute, Cut::NoLookup]));
        let error =
            pick(rng, &[self.delay * 9 / 10, 3 * HOUR, 2 * DAY, 10 * DAY, 45 * DAY, 400 * DAY]).cast_signed();
        let clock = Fault::KeyHostClock(if rng.bool() { error } else { -error });
        let faults = match rng.u8(..16) {
            0..=2 => vec![cut, Fault::Undelivered(node)],
            3 => vec![cut],
            4 => vec![Fault::Undelivered(node)],
            5 => (0..self.clocks.len()).map(Fault::Undelivered).collect(),
            6 => vec![Fault::KeyHostOff],
            7 => vec![clock],
            8 => vec![clock, Fault::ResolverDown],
            9 => vec![Fault::ResolverDown],
            10 => {
                vec![pick(rng, &[Fault::ParentUnheard(0), Fault::ParentUnheard(1), Fault::ExportUnwritable])]
            }
            11 | 12 => vec![Fault::Killed(rng.usize(..4))],
            _ => {
                let export = pick(rng, &[ExportFate::Kept, ExportFate::Restored, ExportFate::Lost]);
                let backup_age = pick(rng, &[DAY, 3 * DAY, 12 * DAY]);
                self.restores.push(Restore { at: during.start + DAY, backup_age, export });
                Vec::new()
            }
        };
        self.faults.extend(faults.into_iter().map(|fault| (during.clone(), fault)));
    }

    pub fn faults_at(&self, secs: u64) -> Vec<Fault> {
        self.faults.iter().filter(|(during, _)| during.contains(&secs)).map(|(_, fault)| *fault).collect()
    }

    /// When the last fault is over.
    pub fn faults_end(&self) -> u64 {
        let ends = self.faults.iter().map(|(during, _)| during.end);
        ends.chain(self.restores.iter().map(|restore| restore.at)).max().unwrap_or(0).min(LAST_FAULT)
    }
}
