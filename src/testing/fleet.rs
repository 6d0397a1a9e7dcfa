//! A key host that packs archives on virtual time, and a node's folder that receives them.

use std::fs::{self, File};
use std::path::PathBuf;

use tempfile::TempDir;

use super::sites::{Folder, at};
use crate::dns::Time;
use crate::dns::time::DAY;
use crate::files::Problems;
use crate::files::archive::{Archive, Sender};
use crate::fleet::pack::{self, Packer};
use crate::keys::algorithm::Algorithm;
use crate::keys::export::sign::{Terms, presign};
use crate::keys::export::target::{Contents, Entry, Target};
use crate::keys::timing::Timing;
use crate::server::inbox::{Inbox, Start};
use crate::site::{Loader, Site};

pub const ZONES: [&str; 2] = ["2.0.192.in-addr.arpa", "example.net"];
pub const CONFIG: &str = "[[zone]]\nname = '192.0.2.0/24'\nfile = 'bare.zone'
[[zone]]\nname = 'example.net'\nfile = 'bare.zone'
[[customers]]\nfile = 'c.csv'
[[node]]\nname = 'ns1'\naddress = '127.0.0.3'\npush_to = 'ns1'\nlisten = ['127.0.0.3']\n";

pub struct KeyHost {
    pub folder: Folder,
    pub zsk_tags: [u16; 2],
}

impl KeyHost {
    pub fn new(config: &str) -> Self {
        let folder = Folder::new(config, &[]);
        let zsk_tags = ZONES.map(|zone| {
            folder.add_key(zone, Algorithm::EcdsaP256, true, Timing::default());
            folder.add_key(zone, Algorithm::EcdsaP256, false, Timing::default())
        });
        let key_host = Self { folder, zsk_tags };
        key_host.name_customer("first");
        key_host
    }

    /// Gives 192.0.2.7 a name that starts with this label.
    pub fn name_customer(&self, label: &str) {
        self.folder.write("c.csv", format!("address,name\n192.0.2.7,{label}.example.net\n"));
    }

    /// Writes an export of 30 days.
    pub fn export(&self, now: Time) {
        let (site, mut problems) = (self.folder.serve().site, Problems::default());
        let entries = site.zones().map(|zone| {
            let keyring = zone.keyring.clone().unwrap();
            let presigned =
                presign(&keyring, &[], Terms::lasting(30 * DAY, now, 14 * DAY, DAY / 24)).unwrap();
            Entry { apex: zone.config.apex, keyring, presigned }
        });
        let target =
            Target::open(site.config.server.export_to.as_ref().unwrap(), &self.folder.keys(), false).unwrap();
        let contents = Contents { zones: site.config.signed_zones(), secrets: Vec::new() };
        assert_eq!(target.publish(&entries.collect::<Vec<_>>(), &contents, &mut problems), 2, "{problems}");
    }

    /// The record of a push, with `meanwhile` run between its check and its packing.
    pub fn record_after(&self, meanwhile: impl FnOnce()) -> Archive {
        let (path, mut loader) = (self.folder.0.path().join("nibbled.toml"), Loader::new(at(0)));
        let packer = Packer::new(&path);
        let site = packer.load(&mut loader).unwrap();
        meanwhile();
        packer.record(&site).unwrap()
    }

    pub fn archive(&self, pushed: u64, sender: Sender) -> Archive {
        let mut record = self.record_after(|| {});
        record.label.pushed = pushed;
        let config = self.folder.load(at(0)).0.unwrap().config;
        pack::for_node(&record, &pack::keys(&config).unwrap(), "ns1", sender).unwrap()
    }
}

pub struct NodeFolder(pub TempDir);

/// A server that has been started, or has failed to.
pub struct Started {
    /// `None` if it failed, or would serve its `nibbled.toml`.
    pub site: Option<Site>,
    pub is_plain: bool,
    pub log: String,
    pub inbox: Inbox,
}

impl NodeFolder {
    pub fn with(archive: &Archive) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.put(archive);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn put(&self, archive: &Archive) {
        archive.write(&mut File::create(self.path("new")).unwrap()).unwrap();
        fs::rename(self.path("new"), self.path("site.tar")).unwrap();
    }

    pub fn start(&self, now: Time) -> Started {
        let mut inbox = Inbox::new(self.path("site.tar"), None);
        let (taken, refused, is_plain) = match inbox.start(now) {
            Start::Packed(taken, refused) => (Some(*taken), refused, false),
            Start::Plain(refused) => (None, refused, true),
            Start::Failed(refused) => (None, Some(refused), false),
        };
        let mut log = refused.map(|refused| refused.problems.to_string()).unwrap_or_default();
        let site = taken.map(|mut taken| {
            log += &taken.loader.faults.all().to_string();
            log.extend(inbox.save(&mut taken).map(|problem| problem.to_string()));
            taken.site
        });
        Started { site, is_plain, log, inbox }
    }
}

impl Started {
    /// Makes the running server read the archive in its folder. The error is the summary of its refusal.
    pub fn reload(&mut self, now: Time) -> Result<&Site, String> {
        let offered = self.inbox.offer(self.site.as_ref().unwrap(), now).unwrap();
        let mut taken = offered.map_err(|refused| refused.refusal.summary)?;
        assert_eq!(self.inbox.save(&mut taken), None);
        Ok(self.site.insert(taken.site))
    }
}
