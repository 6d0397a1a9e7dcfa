//! `nibbled adopt`.

use std::path::{Path, PathBuf};

use super::keys::zones::some_of;
use super::new_site::{self, SetupOptions};
use super::old_server::ServerOptions;
use super::outcome::{Outcome, counted, failure, settle};
use super::progress::Progress;
use crate::adopt::new_site::{KEYS, Setup, zones};
use crate::adopt::old::discover::Discovery;
use crate::adopt::old::files::{self, ZoneFile};
use crate::adopt::old::{OldServer, OldZone, OldZones};
use crate::adopt::{Plan, diff};
use crate::config::schemes::Direction;
use crate::dns::reverse::ZoneName;
use crate::dns::{Name, Time};
use crate::files::Problems;
use crate::files::atomic::{self, Access};
use crate::files::undo::Undo;
use crate::zone::builder::ALREADY_SIGNED;

/// The most pools, or differences, that are listed.
const MAX_SHOWN: usize = 40;

/// Write a site that gives the same answers as another server
///
/// Transfers the zones from the running server, or reads its zone files. Ranges of generated names become pools. All
/// other records go into zone files, and TTLs are kept. The new site's answers are then compared with what was read. No
/// file is overwritten, and nothing is left behind if the command fails.
#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("from").required(true).args(["server", "file"]),
    after_help = "Example:\n  nibbled adopt /etc/nibbled --server 192.0.2.53 198.51.100.0/22 2001:db8::/32 example.net\n  \
        nibbled adopt site --file example.net.zone 192.0.2.0/24=db.reverse"
)]
pub struct Adopt {
    /// The folder to write to
    dir: PathBuf,
    /// The zones to adopt. A prefix means all of the server's reverse zones inside it
    #[arg(value_name = "ZONE|PREFIX", required_unless_present = "file")]
    zones: Vec<ZoneName>,
    #[command(flatten)]
    old: ServerOptions,
    /// Read these zone files. Write ZONE=FILE if neither the file's contents nor its name show which zone it is
    #[arg(long, num_args = 1.., value_name = "[ZONE=]FILE", value_parser = ZoneFile::parse)]
    file: Vec<ZoneFile>,
    #[command(flatten)]
    setup: SetupOptions,
}

impl Adopt {
    pub(super) fn run(self) -> Outcome {
        let (path, server) = (Setup::config_path(&self.dir)?, self.old.server()?);
        let adopted =
            self.read(server.as_ref()).and_then(|(old, told)| Ok((self.write(&path, &old, &told)?, old)));
        let (plan, old) = adopted.map_err(|cause| cause.and_so("nothing was written"))?;
        say_findings(&plan, &old, &path)?;
        self.say_next_steps(&old, &path, server.as_ref())?;
        for suggestion in plan.suggestions(&old) {
            let (prefix, template, path) = (suggestion.prefix, suggestion.template, path.display());
            say!(
                "\nOnly the addresses of {prefix} that had a name have one now. This [[pool]] would name the rest:"
            )?;
            say!("  nibbled add -c {path} --prefix {prefix} --name '{template}'")?;
        }
        Ok(())
    }

    /// Also returns the warnings that it has printed.
    fn read(&self, server: Option<&OldServer>) -> Outcome<(OldZones, Problems)> {
        let mut problems = Problems::default();
        let old = match server {
            Some(server) => {
                let progress = Progress::new();
                let on_transfer = &|apex: &Name| progress.show(format!("transferring {apex}"));
                let fetched = Discovery { server, warnings: &mut problems, on_transfer }.fetch(&self.zones);
                problems.keep(fetched)
            }
            None => Some(files::read(&self.file, &self.zones, &mut problems)),
        };
        // The warning about each signed zone is dropped, since the summary lists the signed zones together.
        let mut shown = Problems::default();
        shown.extend(problems.iter().filter(|problem| !problem.cause.starts_with(ALREADY_SIGNED)).cloned());
        shown.extend(old.iter().flat_map(OldZones::all).filter_map(|zone| zone.script_warning()));
        Ok((settle(old, &shown)?, shown))
    }

    fn write(&self, path: &Path, old: &OldZones, told: &Problems) -> Outcome<Plan> {
        let (plan, setup, mut undo) = (Plan::new(old), self.setup.setup(), Undo::default());
        let zones = zones::zone_tables(&plan.zones, setup.lifetimes(), "");
        // The old server's clients are not known, and a limit could cut off the operator's own resolvers.
        let text = setup.config_text(&zones, &plan.pool_tables(), false);
        setup.write_files(&self.dir, &mut undo)?;
        let files = plan.files.iter().map(|(apex, file)| (*apex, file.text.clone())).collect();
        let site = new_site::write_and_load(path, &text, files, setup.keys(), told, &mut undo)?;
        let differences = diff::with_copies(&site, old, Time::now());
        if !differences.is_empty() {
            differences.iter().take(MAX_SHOWN).for_each(|difference| tell!("{difference}"));
            return Err(failure("the new site would not give the same answers as the zones that were read"));
        }
        atomic::create(path, Access::Public, &text)?;
        undo.keep();
        Ok(plan)
    }

    fn say_next_steps(&self, old: &OldZones, path: &Path, server: Option<&OldServer>) -> Outcome {
        let (signed, unsigned): (Vec<_>, Vec<_>) = old.all().iter().partition(|zone| zone.is_signed);
        let [signed, unsigned] =
            [signed, unsigned].map(|zones| zones.iter().map(|zone| zone.apex()).collect::<Vec<_>>());
        let (path, address) =
            (path.display(), server.map_or("ADDR".into(), |server| server.address().to_string()));
        let computed: Vec<_> =
            old.all().iter().filter(|zone| zone.computes_names).map(OldZone::apex).collect();
        if !computed.is_empty() {
            say!(
                "\nThe old server computes names that a transfer does not show, in {}.",
                some_of(&computed)
            )?;
            say!(
                "The site lacks those names until you write a [[pool]] for each rule; see docs/tasks/migration.md."
            )?;
        }
        if !signed.is_empty() {
            say!("\nSigned on the old server: {}.", some_of(&signed))?;
            say!(
                "The keys made here do not match the DS at the parent, so validating resolvers would fail after the cut-over."
            )?;
            say!(
                "Import the old keys first, from BIND or from Knot DNS. For PowerDNS, see docs/tasks/migration.md."
            )?;
            say!("  nibbled keys import -c {path} --replace --bind /var/cache/bind")?;
            say!("  nibbled keys import -c {path} --replace --knot /var/lib/knot --server {address}")?;
        }
        if !unsigned.is_empty() {
            say!("\nNot signed on the old server, and signed here with new keys: {}.", some_of(&unsigned))?;
            say!(
                "Give each parent its DS from `nibbled keys ds` only once the old server's NS records have expired from every cache."
            )?;
        }
        say!("\nBack up {}. Just before the cut-over, compare again:", self.dir.join(KEYS).display())?;
        say!("  nibbled diff -c {path} --server {address}")?;
        say!(
            "The zone files still name the old name servers. If the new servers have other names, change the NS records after this comparison."
        )?;
        if self.setup.setup().splits_keys() {
            say!(
                "This folder holds the KSKs, so keep it off the nodes. `nibbled push` sends them the site; see docs/tasks/nodes.md."
            )?;
        }
        Ok(())
    }
}

fn say_findings(plan: &Plan, old: &OldZones, path: &Path) -> Outcome {
    let (kept, pooled) =
        plan.files.iter().fold((0, 0), |(kept, pooled), (_, file)| (kept + file.kept, pooled + file.pooled));
    let (zones, pools) = (counted(old.all().len(), "zone"), counted(plan.pools.len(), "pool"));
    say!("Read {zones} with {}, and wrote {}.", counted(kept + pooled, "record"), path.display())?;
    say!(
        "The new site's answers were checked against every record. {pooled} records come from {pools}, and {kept} are in the zone files."
    )?;
    for pool in plan.pools.iter().take(MAX_SHOWN) {
        let mut traits = vec![counted(pool.names, "name"), format!("TTL {}", pool.ttl)];
        traits.extend((pool.direction != Direction::Both).then(|| format!("{} only", pool.direction.name())));
        traits.extend((!pool.exclude.is_empty()).then(|| counted(pool.exclude.len(), "gap")));
        say!("  {}  {}  ({})", pool.span, pool.template, traits.join(", "))?;
    }
    if plan.pools.len() > MAX_SHOWN {
        say!("  and {}", counted(plan.pools.len() - MAX_SHOWN, "more pool"))?;
    }
    match old.all().iter().map(OldZone::left_out).sum() {
        0 => Ok(()),
        count => say!(
            "Left out: {} that cannot be served here. Each is a comment at the end of its zone file.",
            counted(count, "more record")
        ),
    }
}
