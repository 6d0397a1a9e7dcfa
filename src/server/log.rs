//! Starts the log, in the format that the configuration asks for.

use crate::config::server::LogFormat;

/// Starts the log on standard error.
pub fn start(format: LogFormat) {
    let log = tracing_subscriber::fmt()
        .with_ansi(false)
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(std::io::stderr);
    // This fails only if the log has been started already.
    let _ = match format {
        LogFormat::Text => log.try_init(),
        LogFormat::Json => log.json().flatten_event(true).try_init(),
    };
}
