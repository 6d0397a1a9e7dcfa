//! `nibbled history`.

use std::ops::ControlFlow;

use super::outcome::{Outcome, failure, go_on};
use crate::api::v1::history::{self, ChangedNote};
use crate::changes::database::Contents;
use crate::changes::entry::{Author, Step};
use crate::changes::for_commands;
use crate::changes::history::{Event, Filter};
use crate::changes::notes::NOTES;
use crate::config::client::parse_allowed;
use crate::dns::Time;
use crate::dns::reverse::ZoneName;
use crate::files::problem::Plain;
use crate::files::{Place, Problem};
use crate::server::config_source::ConfigSource;
use crate::site::Loader;
use crate::zonefile::print;

/// Print the live changes, newest first, with who made each and when
///
/// Live changes are those made in the running server, over HTTP, by DNS UPDATE, or with `set`, `delegate` and `unset`.
/// A `-` line is a record that was removed, and a `+` line is a record that was added. For an address or a prefix, the
/// forward records that point to it are included. On the key host, the history is fetched from the nodes.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  nibbled history 192.0.2.25\n  nibbled history --client dhcp --limit 20")]
pub struct History {
    /// Only the changes to an address, a prefix, or a domain and the names below it
    #[arg(value_name = "ADDRESS|PREFIX|DOMAIN", value_parser = parse_allowed)]
    subject: Option<ZoneName>,
    /// Only the changes that this client made
    #[arg(long, value_name = "NAME")]
    client: Option<String>,
    /// Print at most this many requests [default: all]
    #[arg(long, value_name = "NUMBER", value_parser = clap::value_parser!(u64).range(1..))]
    limit: Option<u64>,
    /// Print one line of JSON for each request
    #[arg(long)]
    json: bool,
}

impl History {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        // Zone files and customer lists are not loaded: the history does not need them, and they can be slow to load.
        let mut loader = Loader::for_reading(Time::now());
        let config = source.config()?;
        let store = config.changes.as_ref().map(|changes| Place::file(&changes.store));
        let store = store
            .ok_or_else(|| failure("the site does not accept live changes, so it has no history; `nibbled client add` enables them"))?;
        let classless = config.classless();
        let site = go_on(loader.load(config.without_answers()), &loader.faults)?;
        let database = for_commands::open(&site, Contents::WithHistory)
            .map_err(|problem| Problem { is_error: true, ..problem })?;
        let filter = Filter {
            subject: self.subject.as_ref(),
            client: self.client.as_deref(),
            reader: None,
            classless: &classless,
        };
        let (mut count, mut printed) = (0, Ok(()));
        let mut print = |_, event: Option<Event>| {
            let Some(event) = event else { return ControlFlow::Continue(()) };
            (count, printed) = (count + 1, if self.json { print_json(&event) } else { print_text(&event) });
            if printed.is_err() || Some(count) == self.limit {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        database
            .iter()
            .try_for_each(|database| filter.each(database, u64::MAX, &mut print))
            .map_err(|cause| store.error(cause))?;
        if count == 0 {
            tell!("The history has no such change.");
        }
        printed
    }
}

fn print_text(Event { time, author, steps }: &Event) -> Outcome {
    let mut text = match author {
        Author::Client(name) => format!("{time} {}", Plain(name)),
        Author::File => format!("{time} an edit of the zone file"),
        Author::Merge(node) => format!("{time} changes that only {} had", Plain(node)),
    };
    for Step { owner, rtype, before, after, .. } in steps.iter().filter(|step| step.rtype != NOTES) {
        for (sign, own, other) in [('-', before, after), ('+', after, before)] {
            for data in own.not_in(other) {
                text += &format!("\n  {sign} {}", print::record(owner.view(), own.ttl(), *rtype, data));
            }
        }
    }
    for note in steps.iter().filter(|step| step.rtype == NOTES).flat_map(ChangedNote::all_of) {
        let sign = if note.added { '+' } else { '-' };
        text += &format!("\n  {sign} {} {} {}: {}", note.name, note.r#type, note.kind, Plain(&note.text));
    }
    say!("{text}")
}

fn print_json(event: &Event) -> Outcome {
    say!("{}", serde_json::to_string(&history::Event::from(event)).map_err(failure)?)
}
