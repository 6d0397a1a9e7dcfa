//! Keys on virtual time, in a zone that has a hashed record with a long TTL.

mod exports;
mod rollovers;
mod schedules;

use super::algorithm::Algorithm::EcdsaP256;
use super::keyring::Keyring;
use super::timing::{Event, Timing};
use crate::dns::Time;
use crate::site::Site;
use crate::testing::{Folder, at};

const CONFIG: &str = "[server]\nkey_delay = 50\n[[zone]]\nname = 'e'\nfile = 'z'\nparent_ds_ttl = 200
    [[hash]]\ndomain = 'e'\nttl = 400";
const ZONE: &str = "$TTL 100\n@ SOA a. b. 1 1 1 1 30\n@ NS a.";

fn zone(flags: &[bool]) -> Folder {
    let folder = Folder::new(CONFIG, &[("z", ZONE)]);
    for &flag in flags {
        folder.add_key("e", EcdsaP256, flag, Timing::immediate(Time::from_secs(1), flag));
    }
    folder
}

/// The site, which must load with no warning.
fn load(folder: &Folder, now: Time) -> Site {
    let (site, problems) = folder.load(now);
    assert_eq!(problems, "");
    site.unwrap()
}

fn keyring(site: &Site) -> &Keyring {
    site.zones().next().unwrap().keyring.as_ref().unwrap()
}

fn timing(fields: &[(Event, u64)]) -> Timing {
    fields.iter().fold(Timing::default(), |timing, (event, secs)| timing.with(*event, at(*secs)))
}
