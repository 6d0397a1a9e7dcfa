//! `nibbled token`.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::outcome::{Failure, Outcome, failure, settle};
use crate::config::selection::token_table;
use crate::dns::reverse::parse_domain;
use crate::dns::time::parse_duration;
use crate::dns::{Name, Time};
use crate::files::Problems;
use crate::files::secret::{self, SecretText};
use crate::files::source::Files;
use crate::server::config_source::ConfigSource;
use crate::synth::token::{self, Secret, TokenError};

/// Make and inspect tokens: signed host names that expire
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  nibbled token mint 192.0.2.7 --expires 10m")]
#[expect(clippy::large_enum_variant, reason = "there is one value, made once")]
pub enum Token {
    /// Print a host name that resolves to an address until it expires
    #[command(after_help = "Example:\n  nibbled token mint 192.0.2.7 --expires 10m\n  \
        nibbled token mint 192.0.2.7 --expires 2h --domain worker.example.net --secret-file my.secret")]
    Mint {
        /// The IPv4 address
        address: Ipv4Addr,

        /// How long until the name expires: a number of seconds, or text such as 10m
        #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
        expires: Duration,

        /// The token domain [default: that of the only [[token]] table]
        #[arg(long, value_parser = parse_domain)]
        domain: Option<Name>,

        /// The file that holds the secret [default: the first secret of the domain's [[token]] table]
        #[arg(long, value_name = "FILE")]
        secret_file: Option<PathBuf>,
    },

    /// Print a token's address, expiry and verdict; the exit status is 0 only if it is valid
    #[command(
        after_help = "Example:\n  nibbled token inspect zmahd7yaaab3wlgd3b56afmzh3fukzlydulvz7wc4xjyty2w.worker.example.net"
    )]
    Inspect {
        /// The host name, or its first label
        #[arg(value_parser = parse_domain)]
        name: Name,

        /// The token domain, if NAME is only the first label [default: that of the only [[token]] table]
        #[arg(long, value_parser = parse_domain)]
        domain: Option<Name>,

        /// A file with a secret to check against; can be repeated [default: the secrets of the domain's [[token]]
        /// table]
        #[arg(long, value_name = "FILE")]
        secret_file: Vec<PathBuf>,
    },

    /// Write a new random secret to a file that does not exist yet
    #[command(after_help = "Example:\n  nibbled token secret keys/token.secret")]
    Secret {
        /// The file to make, with mode 0600
        file: PathBuf,
    },
}

impl Token {
    pub(super) fn run(self, source: &ConfigSource) -> Outcome {
        match self {
            Self::Mint { address, expires, domain, secret_file } => {
                let (domain, secrets) = match (domain, secret_file) {
                    (Some(domain), Some(file)) => (domain, vec![read_secret(&file)?]),
                    (domain, file) => configured(source, domain, file.as_slice())?,
                };
                say!("{}", mint(address, expires, &secrets[0], &domain)?)
            }
            Self::Inspect { name, domain, secret_file } => inspect(source, &name, domain, &secret_file),
            Self::Secret { file } => Ok(secret::create::<32>(&file)?),
        }
    }
}

pub(super) fn read_secret(file: &Path) -> Outcome<Secret> {
    Ok(Secret::from_text(&SecretText::read(&Files::Disk, file).map_err(failure)?))
}

pub(super) fn mint(address: Ipv4Addr, life: Duration, secret: &Secret, domain: &Name) -> Outcome<String> {
    let label = token::Token::new(address, SystemTime::now() + life).mint(secret);
    Ok(token::host_name(&label, domain.view()).map_err(failure)?.view().bare())
}

/// A `[[token]]` table's domain and at least one secret: those in `files`, or else the table's.
fn configured(
    source: &ConfigSource,
    domain: Option<Name>,
    files: &[PathBuf],
) -> Outcome<(Name, Vec<Secret>)> {
    let config = source.config()?;
    let table = token_table(&config, domain)?;
    let mut problems = Problems::default();
    let secrets = match files {
        [] => settle(Some(Secret::load_all(table, &config.files, &mut problems)), &problems)?,
        files => files.iter().map(|file| read_secret(file)).collect::<Outcome<_>>()?,
    };
    Ok((table.domain.value, secrets))
}

fn inspect(source: &ConfigSource, name: &Name, domain: Option<Name>, files: &[PathBuf]) -> Outcome {
    let (label, parent) = name.view().split().unwrap_or((b"", name.view()));
    let Ok(claim) = token::Token::decode(label) else {
        say!("verdict  malformed")?;
        return Err(failure(format_args!("{name} is not a token: {}", TokenError::Malformed)));
    };
    let millis = claim.expires_millis();
    let date = match claim.expires() {
        _ if millis < 0 => "before 1970".into(),
        Time::END => "after 9999".into(),
        time => time.to_string(),
    };
    say!("address  {}\nexpires  {date} ({millis} ms)", claim.address())?;
    let secrets = match files {
        [] => {
            configured(source, Some(parent.to_name()).filter(|parent| *parent != Name::ROOT).or(domain), &[])?
                .1
        }
        files => files.iter().map(|file| read_secret(file)).collect::<Outcome<_>>()?,
    };
    let verdict = token::Token::verify(label, &secrets, SystemTime::now());
    say!(
        "verdict  {}",
        match verdict {
            Ok(_) => "valid",
            Err(TokenError::Expired) => "expired",
            Err(_) => "forged: none of the secrets made it",
        }
    )?;
    verdict.map(drop).map_err(|_| Failure::Told)
}
