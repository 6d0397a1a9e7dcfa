//! The timing fields of a BIND key file, and what they mean at a given moment.

use crate::dns::Time;

/// The time of an event that `keys maintain` has yet to schedule. Any other program that reads the key file sees a
/// date so far ahead that it never comes.
pub const PENDING: Time = Time::END;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    Created,
    Publish,
    Activate,
    SyncPublish,
    /// The parent was seen to have this key's DS.
    DsPublish,
    SyncDelete,
    Inactive,
    Delete,
}

impl Event {
    pub const ALL: [Self; 8] = [
        Self::Created,
        Self::Publish,
        Self::Activate,
        Self::SyncPublish,
        Self::DsPublish,
        Self::SyncDelete,
        Self::Inactive,
        Self::Delete,
    ];

    /// The field's name in a key file.
    pub fn field(self) -> &'static str {
        match self {
            Self::Created => "Created",
            Self::Publish => "Publish",
            Self::Activate => "Activate",
            Self::SyncPublish => "SyncPublish",
            Self::DsPublish => "DSPublish",
            Self::SyncDelete => "SyncDelete",
            Self::Inactive => "Inactive",
            Self::Delete => "Delete",
        }
    }

    /// What happens to a key at this event.
    pub fn effect(self) -> &'static str {
        match self {
            Self::Created => "is made",
            Self::Publish => "is published",
            Self::Activate => "starts signing",
            Self::SyncPublish => "is offered to the parent in CDS",
            Self::DsPublish => "has its DS at the parent",
            Self::SyncDelete => "is no longer offered to the parent",
            Self::Inactive => "stops signing",
            Self::Delete => "is no longer published",
        }
    }

    pub fn from_field(field: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|event| event.field().eq_ignore_ascii_case(field))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timing([Option<Time>; 8]);

impl Timing {
    /// A zone's first key, which is in use at once.
    pub fn immediate(now: Time, is_entry_point: bool) -> Self {
        let timing =
            Self::default().with(Event::Created, now).with(Event::Publish, now).with(Event::Activate, now);
        if is_entry_point { timing.with(Event::SyncPublish, now) } else { timing }
    }

    pub fn get(&self, event: Event) -> Option<Time> {
        self.0[event as usize]
    }

    /// Key files hold whole seconds.
    pub fn with(mut self, event: Event, time: impl Into<Option<Time>>) -> Self {
        self.0[event as usize] = time.into().map(|time| Time::from_secs(time.secs()));
        self
    }

    pub fn fields(self) -> impl Iterator<Item = (Event, Time)> {
        Event::ALL.into_iter().filter_map(move |event| Some((event, self.get(event)?)))
    }

    /// The fields that change what is served, the pending ones included.
    pub fn planned(self) -> impl Iterator<Item = (Event, Time)> {
        self.fields().filter(|(event, _)| !matches!(event, Event::Created | Event::DsPublish))
    }

    /// The fields of [`Self::planned`] that are not pending.
    pub fn changes(self) -> impl Iterator<Item = (Event, Time)> {
        self.planned().filter(|(_, time)| *time != PENDING)
    }

    pub fn is_pending(&self, event: Event) -> bool {
        self.get(event) == Some(PENDING)
    }

    pub fn has_pending(&self) -> bool {
        self.planned().any(|(_, time)| time == PENDING)
    }

    /// When an event takes effect, with the defaults for missing fields applied. [`PENDING`] if it has no time.
    pub fn effective(&self, event: Event) -> Time {
        let time = match event {
            Event::Publish => Some(self.published_from()),
            Event::Activate => self.active_from(),
            Event::Inactive => self.get(Event::Inactive).or(self.get(Event::Delete)),
            _ => self.get(event),
        };
        time.unwrap_or(PENDING)
    }

    /// When the key stops signing: the earlier of `Inactive` and `Delete`.
    pub fn stop(&self) -> Time {
        self.effective(Event::Inactive).min(self.effective(Event::Delete))
    }

    pub fn has_passed(&self, event: Event, now: Time) -> bool {
        self.get(event).is_some_and(|time| time <= now)
    }

    /// As in BIND, a key with no Publish is published from the start.
    pub fn published_from(&self) -> Time {
        self.get(Event::Publish).unwrap_or(Time::EPOCH)
    }

    /// A key with Publish but no Activate is a standby, and never signs.
    pub fn active_from(&self) -> Option<Time> {
        self.get(Event::Activate).or(self.get(Event::Publish).is_none().then_some(Time::EPOCH))
    }

    /// The time from which the key's age is counted. A key with no times counts from 1970.
    pub fn in_service_since(&self) -> Time {
        self.get(Event::Activate).or(self.get(Event::Created)).unwrap_or(Time::EPOCH)
    }

    pub fn is_published(&self, now: Time) -> bool {
        self.published_from() <= now && !self.has_passed(Event::Delete, now)
    }

    /// Delete ends signing too, unless Inactive is set to come after it.
    pub fn is_active(&self, now: Time) -> bool {
        (self.effective(Event::Activate)..self.effective(Event::Inactive)).contains(&now)
    }

    /// Published and active.
    pub fn is_working(&self, now: Time) -> bool {
        self.is_published(now) && self.is_active(now)
    }

    /// When the key is neither published nor active, for good.
    pub fn end(&self) -> Option<Time> {
        Some(self.get(Event::Delete)?).max(self.get(Event::Inactive))
    }

    /// Whether CDS and CDNSKEY records name this key.
    pub fn is_offered_to_parent(&self, now: Time) -> bool {
        self.is_published(now)
            && self.has_passed(Event::SyncPublish, now)
            && !self.has_passed(Event::SyncDelete, now)
    }
}
