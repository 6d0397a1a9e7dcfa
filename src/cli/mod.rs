//! The command line: one file for each command.

/// As `println!`, but a closed pipe is a result and not a panic.
macro_rules! say {
    ($($arguments:tt)*) => {{
        use std::io::Write as _;
        writeln!(std::io::stdout(), $($arguments)*).map_err($crate::cli::outcome::Failure::from)
    }};
}

/// As `eprintln!`, but a write error is ignored, since there is nowhere left to report it.
macro_rules! tell {
    ($($arguments:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stderr(), $($arguments)*);
    }};
}

mod add;
mod adopt;
mod check;
mod client;
pub mod demo;
mod diff;
mod fleet;
mod hash;
mod history;
mod init;
mod ipref;
mod keys;
mod lookup;
mod manual;
mod new_site;
mod old_server;
mod outcome;
mod progress;
mod provision;
mod remove;
mod resolver;
mod serve;
mod source;
mod token;
mod verify;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::outcome::Failure;
use crate::server::config_source::ConfigSource;

/// An authoritative DNS server that computes records from the question and signs each response
///
/// A site is one nibbled.toml with the zone files, customer lists and keys that it names. A pool gives every address of
/// a prefix a PTR record and a matching A or AAAA record, from a name template.
///
/// One server can serve a site directly. With several, you edit the site on the key host, which holds the KSKs, and
/// `nibbled push` sends it to the nodes, which are the public servers.
#[derive(Parser)]
#[command(name = "nibbled", version, max_term_width = 100, after_help = "Example:\n  nibbled demo")]
struct Cli {
    /// The configuration file, or a node's site.tar [default: ./nibbled.toml, then /etc/nibbled/nibbled.toml]
    #[arg(short, long, global = true, value_name = "FILE", display_order = 100)]
    config: Option<PathBuf>,

    /// Use no configuration file: serve one token domain set by the environment variables DOMAIN, PRIMARY_SECRET and
    /// others, as stateless-dns-server does
    #[arg(long, global = true, conflicts_with = "config", display_order = 101)]
    from_env: bool,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Init(init::Init),
    Adopt(adopt::Adopt),
    Add(add::Add),
    Remove(remove::Remove),
    Serve(serve::Serve),
    Check(check::Check),
    Lookup(lookup::Lookup),
    Diff(diff::Diff),
    Push(fleet::push::Push),
    Status(fleet::status::Status),
    Verify(verify::Verify),
    #[command(subcommand)]
    Client(client::Client),
    Set(provision::Set),
    Delegate(provision::Delegate),
    Unset(provision::Unset),
    History(history::History),
    #[command(subcommand)]
    Keys(keys::Keys),
    Hash(hash::Hash),
    #[command(subcommand)]
    Token(token::Token),
    #[command(subcommand)]
    Ipref(ipref::Ipref),
    Completions(manual::Completions),
    ManPages(manual::ManPages),
}

/// Runs the command that the process was started with.
pub fn run() -> ExitCode {
    let Cli { config, from_env, command } = Cli::parse();
    let config = &ConfigSource::new(config, from_env);
    let outcome = match command {
        Command::Demo(demo) => demo.run(),
        Command::Init(init) => init.run(),
        Command::Add(add) => config.original().map_err(Failure::from).and_then(|config| add.run(config)),
        Command::Adopt(adopt) => adopt.run(),
        Command::Remove(remove) => remove.run(config),
        Command::Serve(serve) => serve.run(config),
        Command::Check(check) => check.run(&config.served()),
        Command::Lookup(lookup) => lookup.run(&config.served()),
        Command::Diff(diff) => diff.run(&config.served()),
        Command::Push(push) => push.run(config),
        Command::Status(status) => status.run(config),
        Command::Verify(verify) => verify.run(&config.served()),
        Command::Client(client) => client.run(config),
        Command::Set(set) => set.run(&config.served()),
        Command::Delegate(delegate) => delegate.run(&config.served()),
        Command::Unset(unset) => unset.run(&config.served()),
        Command::History(history) => history.run(&config.served()),
        Command::Keys(keys) => keys.run(config),
        Command::Hash(hash) => hash.run(),
        Command::Token(token) => token.run(&config.served()),
        Command::Ipref(ipref) => ipref.run(),
        Command::Completions(completions) => completions.run(Cli::command()),
        Command::ManPages(pages) => pages.run(Cli::command()),
    };
    outcome.inspect_err(Failure::tell).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_shows_an_example_that_parses() {
        let mut commands = vec![Cli::command()];
        while let Some(command) = commands.pop() {
            let help =
                command.get_after_help().map(ToString::to_string).unwrap_or_default().replace("\\\n", "");
            let examples: Vec<_> = help.lines().filter_map(|line| line.split_once("nibbled ")).collect();
            assert!(!examples.is_empty(), "{} has no example", command.get_name());
            for (_, example) in examples {
                let words = example
                    .split_whitespace()
                    .take_while(|word| !["|", ">", "<", "#"].contains(word))
                    .map(|word| word.trim_matches('\''));
                Cli::try_parse_from(["nibbled"].into_iter().chain(words))
                    .unwrap_or_else(|error| panic!("{error}"));
            }
            commands.extend(command.get_subcommands().cloned());
        }
    }
}
