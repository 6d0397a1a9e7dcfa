//! A zone's keys after some steps, whether those were written or only planned.

use super::folder::Step;
use super::key::Key;
use super::keyring::Keyring;
use super::rollover::Margins;
use super::timing::Timing;
use crate::dns::Name;
use crate::files::Problem;

pub struct Schedule {
    pub apex: Name,
    pub margins: Margins,
    pub keyring: Keyring,
    /// The keys that a dry run would have created: whether each has the KSK flag, and its times.
    unmade: Vec<(bool, Timing)>,
}

impl Schedule {
    /// `write` carries out a step, and returns the key that it made, if any.
    pub fn after(
        apex: Name,
        margins: Margins,
        keyring: &Keyring,
        steps: &[Step],
        mut write: impl FnMut(&Step) -> Result<Option<Key>, Problem>,
    ) -> Result<Self, Problem> {
        let (mut keyring, mut unmade) = (keyring.clone(), Vec::new());
        for step in steps {
            match (step, write(step)?) {
                (Step::Retime(key, timing), _) => {
                    keyring = keyring.with(Key { timing: *timing, ..Key::clone(key) })
                }
                (Step::Create(_), Some(key)) => keyring = keyring.with(key),
                (Step::Create(spec), None) => unmade.push((spec.is_entry_point, spec.timing)),
            }
        }
        Ok(Self { apex, margins, keyring, unmade })
    }

    /// Each key's tag if it has been made, whether it has the KSK flag, and its times.
    pub fn keys(&self) -> impl Iterator<Item = (Option<u16>, bool, Timing)> {
        let made = self.keyring.keys.iter().map(|key| (Some(key.tag), key.is_entry_point(), key.timing));
        made.chain(self.unmade.iter().map(|(is_entry_point, timing)| (None, *is_entry_point, *timing)))
    }
}
