//! What an archive holds, and how it is written.
//!
//! In version 1 of the format, the member `MANIFEST.json` has `format`, the fields of [`Label`], and `files`, which gives
//! the SHA-256 digest of every other member. All members are regular files.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use data_encoding::HEXLOWER;
use ring::digest::{Context, SHA256, digest};
use serde::{Deserialize, Serialize};

pub const MAX_SIZE: u64 = 2 << 30;
pub const MAX_MEMBERS: usize = 500_000;
pub(super) const FORMAT: u32 = 1;
pub(super) const MANIFEST: &str = "MANIFEST.json";
pub(super) const BLOCK: u64 = 512;

/// One file.
#[derive(Clone, PartialEq, Eq)]
pub struct Member {
    bytes: Arc<Vec<u8>>,
    /// SHA-256, in hex.
    pub(super) digest: String,
}

impl Member {
    pub fn new(bytes: impl Into<Arc<Vec<u8>>>) -> Self {
        let bytes = bytes.into();
        Self { digest: HEXLOWER.encode(digest(&SHA256, &bytes).as_ref()), bytes }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// The files of an archive by path, with `/` between folders.
pub type Members = BTreeMap<String, Member>;

/// A SHA-256 digest, in hex, of every member's name and content and of `extra`.
pub fn fingerprint(members: &Members, extra: &str) -> String {
    let mut all = Context::new(&SHA256);
    let lines = members.iter().flat_map(|(name, member)| [name, &member.digest]).map(String::as_str);
    for line in lines.chain([extra]) {
        all.update(line.as_bytes());
        all.update(&[0]);
    }
    HEXLOWER.encode(all.finish().as_ref())
}

/// The command that made an archive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Sender {
    #[default]
    Push,
    /// `keys maintain`, which sends new keys together with the site files of the last push.
    Timer,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Label {
    /// The `[[node]]` that the archive is for. `None` in the key host's record of a push, which holds no keys.
    pub node: Option<String>,
    pub sender: Sender,
    /// When the site was pushed, in microseconds since 1970.
    pub pushed: u64,
    /// A fingerprint of the site's files, without the keys.
    pub edition: String,
    /// The absolute path of the configuration's folder, on the host that pushed.
    pub folder: String,
    /// How many rows each customer list serves, by the list's path in the archive.
    pub rows: BTreeMap<String, usize>,
    /// The time of the first push that had live changes, in microseconds since 1970.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub changes_since: Option<u64>,
    /// Only in the record of a push: maps each member that is sent to just one node to the name of that node.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub reserved: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    pub format: u32,
    #[serde(flatten)]
    pub label: Label,
    pub files: BTreeMap<String, String>,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Archive {
    pub label: Label,
    pub members: Members,
}

impl Archive {
    /// The paths of the members that differ from those of `other`, or that only one of the two has.
    pub fn differing_members<'a>(&'a self, other: &'a Self) -> BTreeSet<&'a str> {
        let digest = |archive: &'a Self, path: &str| archive.members.get(path).map(|member| &member.digest);
        let paths = self.members.keys().chain(other.members.keys()).map(String::as_str);
        paths.filter(|path| digest(self, path) != digest(other, path)).collect()
    }

    /// A digest that is equal for two archives that give a node the same site and keys, whichever command sent them. It
    /// covers the secrets, so nobody can compute it without having the archive.
    pub fn digest(&self) -> String {
        let Label { node, pushed, .. } = &self.label;
        fingerprint(&self.members, &format!("{} {pushed}", node.as_deref().unwrap_or_default()))
    }

    /// The part of the digest that a node shows to anyone.
    pub fn id(&self) -> String {
        self.digest()[..16].into()
    }

    /// A secret part of the digest. Knowing it proves that a caller has the archive, so the node may tell that caller
    /// what is wrong with the archive's contents.
    pub fn ticket(&self) -> String {
        self.digest()[32..].into()
    }

    /// Whether `name` may be given to a member.
    pub fn takes_name(name: &str) -> bool {
        name != MANIFEST
            && !name.contains('\0')
            && name.split('/').all(|part| !["", ".", ".."].contains(&part))
    }

    /// An upper bound on the size of the tar file.
    pub fn size(&self) -> u64 {
        // A member has a header, padding, a line in the manifest, and perhaps two blocks for a long name.
        let of_member =
            |(name, member): (&String, &Member)| member.bytes.len() as u64 + 8 * name.len() as u64;
        self.members.iter().map(|entry| of_member(entry) + 5 * BLOCK).sum::<u64>() + 32 * BLOCK
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let files = self.members.iter().map(|(name, member)| (name.clone(), member.digest.clone())).collect();
        let manifest =
            serde_json::to_vec_pretty(&Manifest { format: FORMAT, label: self.label.clone(), files })?;
        let members = self.members.iter().map(|(name, member)| (name.as_str(), member.bytes()));
        let mut tar = tar::Builder::new(BufWriter::with_capacity(1 << 18, out));
        for (name, bytes) in [(MANIFEST, &manifest[..])].into_iter().chain(members) {
            let mut header = tar::Header::new_gnu();
            header.set_entry_type(tar::EntryType::Regular);
            header.set_size(bytes.len() as u64);
            header.set_mode(0o600);
            header.set_uid(0);
            header.set_gid(0);
            header.set_mtime(self.label.pushed / 1_000_000);
            tar.append_data(&mut header, name, bytes)?;
        }
        tar.into_inner()?.flush()
    }
}
