//! One thing that a check from outside found, and what to do about it.

use std::net::IpAddr;

use serde::Serialize;

/// These names are in `verify --json`, so programs rely on them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    NotLoaded,
    ParentUnknown,
    ParentUnreachable,
    NotDelegated,
    NoDs,
    WrongDs,
    EarlyDs,
    SpareDs,
    RolloverWaits,
    RolloverHeld,
    MissingNs,
    ExtraNs,
    OneNs,
    NoGlue,
    NoAddress,
    NoRoute,
    DeadNode,
    LameNode,
    NoTcp,
    StaleKeys,
    BadSignature,
    ExportEnds,
    WrongAnswer,
    StaleSite,
    SerialDiffers,
    NoCopy,
    Unresolved,
    NotValidated,
    ForwardNotDelegated,
    ForwardUnresolved,
    NoName,
    DeadServer,
    LameServer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// Some DNS client gets no answer, or an answer that does not validate, either now or later in the key schedule.
    Fault,
    Advice,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Finding {
    pub level: Level,
    pub cause: Cause,
    /// The node that it is about.
    pub address: Option<IpAddr>,
    pub message: String,
}

impl Cause {
    pub fn fault(self, message: String) -> Finding {
        Finding { level: Level::Fault, cause: self, address: None, message }
    }

    pub fn advice(self, message: String) -> Finding {
        Finding { level: Level::Advice, ..self.fault(message) }
    }
}

impl Finding {
    pub fn is_fault(&self) -> bool {
        self.level == Level::Fault
    }

    /// For a finding about the nodes: whether one of them may lack the keys.
    pub fn casts_doubt_on_keys(&self) -> bool {
        self.cause == Cause::StaleKeys
            || self.is_fault() && !matches!(self.cause, Cause::WrongAnswer | Cause::StaleSite | Cause::NoTcp)
    }
}

/// "a, b, c", or "none".
pub fn listed(items: impl IntoIterator<Item = impl ToString>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "none".into() } else { items.join(", ") }
}
