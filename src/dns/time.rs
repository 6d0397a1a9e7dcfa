//! Moments and spans of time. Only the server and the commands read the clock.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::text::decimal;

pub const HOUR: Duration = Duration::from_secs(3600);
pub const DAY: Duration = Duration::from_secs(86_400);

/// Microseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(u64);

impl Time {
    pub const EPOCH: Self = Self(0);
    /// The end of the year 9999. Later times are clamped to this.
    pub const END: Self = Self(253_402_300_799_000_000);

    pub fn now() -> Self {
        SystemTime::now().into()
    }

    pub fn from_secs(secs: u64) -> Self {
        Self::EPOCH + Duration::from_secs(secs)
    }

    /// The number may come from untrusted input, so it is clamped to [`Self::END`].
    pub fn from_micros(micros: u64) -> Self {
        Self(micros).min(Self::END)
    }

    pub fn secs(self) -> u64 {
        self.0 / 1_000_000
    }

    pub fn micros(self) -> u64 {
        self.0
    }

    /// How long it is from this time to `later`; zero if `later` is not after it.
    pub fn until(self, later: Self) -> Duration {
        Duration::from_micros(later.0.saturating_sub(self.0))
    }

    /// Reads `YYYYMMDDHHMMSS` in UTC, the form of key files and RRSIG records.
    pub fn from_compact(text: &str) -> Option<Self> {
        decimal::<u64>(text.as_bytes()).filter(|_| text.len() == 14)?;
        let part = |at: usize| &text[at..at + 2];
        let spelled =
            format!("{}-{}-{}T{}:{}:{}Z", &text[..4], part(4), part(6), part(8), part(10), part(12));
        humantime::parse_rfc3339(&spelled).ok().map(Self::from)
    }

    pub fn compact(self) -> String {
        self.to_string().chars().filter(char::is_ascii_digit).collect()
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Self::EPOCH + time.duration_since(UNIX_EPOCH).unwrap_or_default()
    }
}

impl From<Time> for SystemTime {
    fn from(time: Time) -> Self {
        UNIX_EPOCH + Duration::from_micros(time.0)
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_micros().try_into().unwrap_or(u64::MAX))).min(Self::END)
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(span.as_micros().try_into().unwrap_or(u64::MAX)))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_seconds((*self).into()).fmt(f)
    }
}

/// Seconds as a zone file writes them: `3600`, or `1h30m` with the units w, d, h, m and s.
pub fn parse_period(text: &[u8]) -> Option<u32> {
    decimal(text).or_else(|| {
        let add = |sum: u32, part: &[u8]| {
            let (unit, count) = part.split_last()?;
            let unit = match unit.to_ascii_lowercase() {
                b'w' => 604_800,
                b'd' => 86_400,
                b'h' => 3600,
                b'm' => 60,
                b's' => 1,
                _ => return None,
            };
            sum.checked_add(decimal::<u32>(count)?.checked_mul(unit)?)
        };
        text.split_inclusive(|byte| !byte.is_ascii_digit()).try_fold(0, add).filter(|_| !text.is_empty())
    })
}

/// A duration in the configuration or on the command line.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    parse_period(text.trim().as_bytes())
        .map(|secs| Duration::from_secs(secs.into()))
        .or_else(|| humantime::parse_duration(text).ok().filter(|span| span.as_secs() <= u32::MAX.into()))
        .ok_or_else(|| {
            format!("{text:?} is not a duration; write seconds, or text such as \"10m\" or \"1h30m\"")
        })
}

/// Formats a duration for [`parse_duration`]: as a whole number of years if possible, or else in
/// days and smaller units.
pub fn spell(span: Duration) -> String {
    // A year in `humantime` is 365.25 days.
    const YEAR: u64 = 31_557_600;
    let secs = span.as_secs();
    if secs > 0 && secs.is_multiple_of(YEAR) {
        return format!("{}y", secs / YEAR);
    }
    let parts = [(secs / 86_400, 'd'), (secs / 3600 % 24, 'h'), (secs / 60 % 60, 'm'), (secs % 60, 's')];
    let parts = parts.into_iter().filter(|(count, unit)| *count > 0 || (secs, *unit) == (0, 's'));
    parts.map(|(count, unit)| format!("{count}{unit}")).collect()
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case("3600", Some(3600))]
    #[case("1h30M", Some(5400))]
    #[case("2w", Some(1_209_600))]
    #[case("1h30", None)]
    #[case("h", None)]
    #[case("", None)]
    #[case("-1", None)]
    #[case("4294967296", None)]
    #[case("9999w", None)]
    fn periods_take_units(#[case] text: &str, #[case] secs: Option<u32>) {
        assert_eq!(parse_period(text.as_bytes()), secs);
    }

    #[rstest]
    fn a_spelled_span_reads_back(#[values("0s", "90d", "1d1s", "2h30m", "2y", "365d")] text: &str) {
        assert_eq!(spell(parse_duration(text).unwrap()), text);
    }

    #[test]
    fn compact_times_are_utc() {
        assert_eq!(Time::from_compact("21000101000000"), Some(Time::from_secs(4_102_444_800)));
        assert_eq!(Time::from_secs(4_102_444_800).compact(), "21000101000000");
        assert_eq!(Time::from_compact("21001301000000"), None);
    }
}
