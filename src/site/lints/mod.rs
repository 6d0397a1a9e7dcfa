//! Finds likely mistakes in reverse zones and customer lists. Each is valid DNS, so it gets only a warning.

mod finder;
mod pools;
mod reach;
mod records;
mod rows;

use self::finder::Finder;
use super::snapshot::Site;
use crate::dns::Time;
use crate::files::Problems;

pub fn find(site: &Site, now: Time, problems: &mut Problems) {
    let mut finder = Finder::new(site, now, problems);
    records::find(&mut finder);
    rows::find(&mut finder);
    pools::find(&mut finder);
    reach::find(&mut finder);
    finder.finish();
}

#[cfg(test)]
mod tests;
