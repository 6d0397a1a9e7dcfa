//! Works out the pools that give the old server's generated names.
//!
//! 1. `evidence` lists each address that has one name, and each name that has one address.
//! 2. `runs` groups those by the template that explains them, and `shape` finds the templates.
//! 3. `drafts` joins the groups into ranges that nest as pools must.
//! 4. `pools` excludes every address for which a pool would invent an answer, and drops the pools that clash.
//!
//! Any record that no pool gives exactly stays in a zone file. So a missed pattern makes the files longer, but never
//! changes an answer.

mod drafts;
mod evidence;
mod pools;
mod runs;
mod shape;

pub use self::pools::{Inferred, Pool};
