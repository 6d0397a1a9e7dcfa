//! The columns that decide whether a row is used: those that `only` names, and those that mark a row as out of use.

use super::columns::{Columns, normalise_heading, position};
use crate::config::list::ListSettings;
use crate::files::sheet::{Record, Sheet};

/// Headings for the status of the row itself. Other headings that end in these words may be about
/// something else, such as a payment.
const STATUS: [&str; 4] = ["status", "ipstatus", "addressstatus", "leasestatus"];
const STATE: [&str; 5] = ["state", "ipstate", "addressstate", "leasestate", "bindingstate"];
const OUT_OF_USE: [&str; 6] = ["deprecated", "expired", "declined", "released", "inactive", "disabled"];
/// The statuses that are known to mean "in use".
const IN_USE: &str = "active activated activereservation aktiv actif activo reserved reservation used inuse inservice assigned \
                      allocated dhcp slaac container static dynamic online live enabled current production leased bound \
                      offered default ok up on true yes 1";
/// Parts of the words that seem to mean "out of use".
const SEEMS_OFF: &str = "deprecat expir declin releas inactiv inaktiv disabl deactiv offline cancel terminat suspend \
                         delet remov decommission retired archiv blocked closed unused obsolete quarantin abandon notinuse notused";
/// Heading suffixes under which a true value seems to switch a row off. `OFF_IF_FALSE` is the same for a false value.
const OFF_IF_TRUE: &str = "deleted removed archived inactive deactivated deprecated expired suspended cancelled canceled \
                           terminated blocked retired decommissioned obsolete ignore ignored skip exclude excluded \
                           disable disabled deletedat deletedon cancelledat terminatedat cancellationdate terminationdate";
const OFF_IF_FALSE: &str = "enable enabled active aktiv inuse publish published configurefordns createptr";
const TRUE: [&str; 7] = ["true", "yes", "y", "t", "1", "on", "x"];
const FALSE: [&str; 9] = ["false", "no", "n", "f", "0", "off", "falsch", "faux", "nein"];
const NOTHING: [&str; 6] = ["", "-", "\u{2014}", "none", "null", "\\n"];

/// Whether a row is used. If the columns disagree, the variant that is listed last wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Used,
    /// It is used, though the cell in this column seems to switch it off.
    SeemsOff(usize),
    OutOfUse,
    /// The row does not match `only`.
    Unwanted,
}

enum Kind {
    /// The values that `only` wants, in lower case.
    Only(Vec<String>),
    Status,
    /// "State" can also be part of a postal address, so an unknown value is ignored.
    State,
    OtherStatus,
    Disabled,
    OffIfTrue,
    OffIfFalse,
    /// Kea numbers its states: 1 is declined, 2 expired and 3 released.
    KeaState,
    /// Kea writes a lifetime of 0 for a lease that it deletes.
    KeaLifetime,
    /// Lease type 2 is a delegated prefix, whose first address is not a host.
    KeaLeaseType,
}

pub struct RowFilter {
    columns: Vec<(usize, Kind)>,
    /// Kea adds a row for each change of a lease, so only the last row of an address counts.
    pub is_lease_log: bool,
    /// A heading of `only` that the table lacks.
    pub missing: Option<String>,
}

impl RowFilter {
    pub fn new(header: &Sheet<'_>, read: &Columns, settings: &ListSettings) -> Self {
        let (mut columns, mut missing) = (Vec::new(), None);
        for (heading, values) in &settings.only {
            match position(header, heading) {
                Some(place) => columns
                    .push((place, Kind::Only(values.iter().map(|value| value.to_lowercase()).collect()))),
                None => missing = missing.or(Some(heading.clone())),
            }
        }
        // A heading can be a question, as in "Active?" or "Suspended (Y/N)".
        let headings: Vec<_> = header
            .cells()
            .map(|cell| normalise_heading(cell.split(['?', '(']).next().unwrap_or(cell)))
            .collect();
        let is_lease_log = ["validlifetime", "expire", "fqdnfwd"]
            .iter()
            .all(|own| headings.iter().any(|heading| heading == own));
        let named = columns.len();
        for (place, heading) in headings.iter().enumerate() {
            if !read.is_read(place) && columns[..named].iter().all(|(taken, _)| *taken != place) {
                columns.extend(Kind::of(heading, is_lease_log).map(|kind| (place, kind)));
            }
        }
        Self { columns, is_lease_log, missing }
    }

    pub fn verdict(&self, row: &Record) -> Verdict {
        let verdicts =
            self.columns.iter().map(|(place, kind)| kind.verdict(*place, &row.cell(*place).to_lowercase()));
        verdicts.max().unwrap_or(Verdict::Used)
    }
}

impl Kind {
    fn of(heading: &str, is_lease_log: bool) -> Option<Self> {
        let ends_in = |ends: &str| ends.split(' ').any(|end| heading.ends_with(end));
        Some(match heading {
            "state" if is_lease_log => Self::KeaState,
            "validlifetime" if is_lease_log => Self::KeaLifetime,
            "leasetype" if is_lease_log => Self::KeaLeaseType,
            "disabled" | "isdisabled" => Self::Disabled,
            _ if STATUS.contains(&heading) => Self::Status,
            _ if STATE.contains(&heading) => Self::State,
            // `leaseexpiration` is the column in which the Windows DHCP console writes "Reservation (inactive)".
            _ if ends_in("status state tag leaseexpiration") => Self::OtherStatus,
            _ if ends_in(OFF_IF_TRUE) => Self::OffIfTrue,
            _ if OFF_IF_FALSE.split(' ').any(|word| {
                matches!(heading.strip_suffix(word), Some("" | "is" | "dns" | "ptr" | "rdns"))
            }) =>
            {
                Self::OffIfFalse
            }
            _ => return None,
        })
    }

    /// `value` is in lower case.
    fn verdict(&self, place: usize, value: &str) -> Verdict {
        let first_word = value.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default();
        let words = normalise_heading(value);
        let seems_off = || SEEMS_OFF.split(' ').any(|part| words.contains(part));
        let is_in_use = || IN_USE.split(' ').any(|status| words == status);
        let (is_off, is_suspect) = match self {
            Self::Only(wanted) if wanted.iter().any(|one| one == value) => (false, false),
            Self::Only(_) => return Verdict::Unwanted,
            _ if NOTHING.contains(&value) => (false, false),
            Self::Status => (OUT_OF_USE.contains(&first_word), !is_in_use()),
            Self::State => {
                let is_number = value.bytes().all(|byte| byte.is_ascii_digit());
                (
                    OUT_OF_USE.contains(&first_word),
                    seems_off()
                        || matches!(value, "free" | "off" | "false" | "no")
                        || is_number && value != "0",
                )
            }
            Self::OtherStatus => (false, seems_off()),
            Self::Disabled => (TRUE.contains(&value) || value == "disabled", !FALSE.contains(&value)),
            Self::OffIfTrue => (false, !FALSE.contains(&value)),
            Self::OffIfFalse => (false, FALSE.contains(&value) || seems_off()),
            Self::KeaState => (matches!(value, "1" | "2" | "3") || OUT_OF_USE.contains(&first_word), false),
            Self::KeaLifetime => (value == "0", false),
            Self::KeaLeaseType => (false, matches!(value, "2" | "ia_pd")),
        };
        match (is_off, is_suspect) {
            (true, _) => Verdict::OutOfUse,
            (false, true) => Verdict::SeemsOff(place),
            (false, false) => Verdict::Used,
        }
    }
}
