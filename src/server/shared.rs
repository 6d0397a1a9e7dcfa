//! What every thread can reach.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc::SyncSender;

use super::metrics::Metrics;
use super::query_log::Entry;
use crate::api::Api;
use crate::changes::Service;
use crate::secondary::Secondaries;
use crate::site::live::Live;

pub struct Shared {
    pub live: Arc<Live>,
    pub secondaries: Secondaries,
    pub changes: Arc<Service>,
    pub api: Arc<Api>,
    pub metrics: Metrics,
    pub query_log: SyncSender<Entry>,
    pub is_stopping: AtomicBool,
}
