//! The five rules that keep a zone valid through an outage. They are always on, except in the simulation, which
//! disables them one at a time to show that it would notice a broken rule.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Safeguard {
    /// A step of a rollover follows evidence from the nodes, not the clock.
    Evidence,
    /// A rollover waits for a node that does not answer.
    Silence,
    /// An export is never replaced by one that is worse than what the nodes serve.
    NoWorse,
    /// A node never accepts signatures that are not valid yet.
    NotEarly,
    /// A problem with one zone or one key does not stop the export of other zones.
    Isolation,
}

#[cfg(not(test))]
impl Safeguard {
    pub const fn is_on(self) -> bool {
        true
    }
}

#[cfg(test)]
thread_local! {
    static DISABLED: std::cell::Cell<Option<Safeguard>> = const { std::cell::Cell::new(None) };
}

#[cfg(test)]
impl Safeguard {
    pub fn is_on(self) -> bool {
        DISABLED.get() != Some(self)
    }

    /// Disables `rule` on this thread, and enables all the others.
    pub fn disable(rule: Option<Self>) {
        DISABLED.set(rule);
    }
}
