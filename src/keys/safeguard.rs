//! The five rules that keep a zone valid through an outage. The simulation takes them out one at a time, to show
//! that it would notice if one were broken. In the program they are always on.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Safeguard {
    /// A step of a rollover follows evidence from the nodes, not the clock.
    Evidence,
    /// A node that gives no answer holds a rollover.
    Silence,
    /// An export is never replaced by one that is worse than what the nodes serve.
    NoWorse,
    /// A node never moves to signatures that are not valid yet.
    NotEarly,
    /// Trouble with one zone or one key stops no other zone's export.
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
    static TAKEN_OUT: std::cell::Cell<Option<Safeguard>> = const { std::cell::Cell::new(None) };
}

#[cfg(test)]
impl Safeguard {
    pub fn is_on(self) -> bool {
        TAKEN_OUT.get() != Some(self)
    }

    /// Holds for the rest of this thread.
    pub fn take_out(rule: Option<Self>) {
        TAKEN_OUT.set(rule);
    }
}
