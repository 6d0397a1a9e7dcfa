//! The `nibbled` command.

fn main() -> std::process::ExitCode {
    nibbled::run()
}
