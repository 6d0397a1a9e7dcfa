//! What a site answers, worked out without a server, and the files and lines that each answer comes from.

pub mod answer;
mod explain;
mod named;
mod places;
pub mod prefix;
pub mod query;
