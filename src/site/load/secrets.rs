//! Reads the TSIG secrets and the clients' API tokens.

use std::path::PathBuf;
use std::sync::Arc;

use data_encoding::BASE64;
use domain::tsig::Algorithm;

use crate::config::changes::NODES_KEY;
use crate::config::tsig::TsigConfig;
use crate::config::{Config, Located};
use crate::dns::{Name, NameMap};
use crate::files::faults::Faults;
use crate::files::secret::SecretText;
use crate::files::source::Files;
use crate::files::{Place, Problem, Problems, text};
use crate::guard::token::Tokens;
use crate::guard::tsig::TsigKey;

const MIN_TOKEN: usize = 16;

pub fn tsig_keys(config: &Config, problems: &mut Problems) -> NameMap<Arc<TsigKey>> {
    let mut keys = NameMap::default();
    for key in config.tsig_keys.iter().chain(&nodes_key(config)) {
        if let Some(key) = problems.keep(tsig_key(key, &config.files)) {
            keys.insert(key.name.view(), key.clone());
        }
    }
    keys
}

/// An API token that cannot be read affects only its own client. Without `http` the tokens are unused, so their
/// contents then get no warning.
pub fn tokens(config: &Config, faults: &mut Faults) -> Tokens {
    let (mut tokens, mut warnings) = (Tokens::default(), Vec::new());
    for client in config.changes.iter().flat_map(|changes| &changes.clients) {
        let Some(file) = &client.token_file else { continue };
        let Some(secret) = faults.held_back.keep(secret(file, &config.files)) else {
            tokens.is_incomplete = true;
            continue;
        };
        let text = text::decode(secret.expose().into());
        let mut warn = |cause: &str| warnings.push(file.place.warning(format_args!("token_file: {cause}")));
        match text.trim() {
            token if token.is_empty() || !token.bytes().all(|byte| (b' '..=b'~').contains(&byte)) => {
                warn("the file must hold one line of ASCII text, so this client cannot use HTTP");
            }
            token => match tokens.add(token.as_bytes(), client) {
                Err(other) => warn(&format!(
                    "the client at {} has the same API token, so neither can use HTTP",
                    other.place
                )),
                Ok(()) if token.len() < MIN_TOKEN => warn(
                    "an API token of under 16 characters can be guessed; `nibbled client add` makes a good one",
                ),
                Ok(()) => {}
            },
        }
    }
    faults.general.extend(warnings.into_iter().filter(|_| config.http().is_some()));
    tokens
}

/// The TSIG key that the nodes share. `None` until a push has created it.
fn nodes_key(config: &Config) -> Option<TsigConfig> {
    let path = config.nodes_secret().filter(|path| config.files.exists(path))?;
    let (name, place) = (Name::from_wire(NODES_KEY)?, Place::file(&path));
    Some(TsigConfig {
        name: Located { value: name, place: place.clone() },
        algorithm: Algorithm::Sha256,
        secret_file: Located { value: path, place },
    })
}

fn secret(file: &Located<PathBuf>, files: &Files) -> Result<SecretText, Problem> {
    SecretText::read(files, &file.value).map_err(|cause| file.place.error(cause))
}

fn tsig_key(config: &TsigConfig, files: &Files) -> Result<Arc<TsigKey>, Problem> {
    let (file, text) = (&config.secret_file, secret(&config.secret_file, files)?);
    let digits: Vec<_> = text.expose().iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let secret = BASE64.decode(&digits).ok().filter(|secret| !secret.is_empty());
    let secret = secret.ok_or_else(|| {
        Place::file(&file.value).at(1).error("the file must hold a secret in base64, and nothing else")
    })?;
    let key = TsigKey::new(config.name.value, config.algorithm, &secret);
    key.map(Arc::new).ok_or_else(|| config.name.place.error("the key cannot be used"))
}
