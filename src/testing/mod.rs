//! What the unit tests and the fuzz targets share.

#[cfg(test)]
pub mod caches;
#[cfg(test)]
pub mod denial;
#[cfg(test)]
pub mod fleet;
pub mod fuzz;
#[cfg(test)]
mod sites;

#[cfg(test)]
pub use sites::*;
