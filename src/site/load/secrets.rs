//! Reads the TSIG secrets and the clients' tokens.

use std::path::PathBuf;
use std::sync::Arc;

use data_encoding::BASE64;
use domain::tsig::Algorithm;

use crate::config::changes::NODES_KEY;
use crate::config::tsig::TsigConfig;
use crate::config::{Config, Located};
use crate::dns::{Name, NameMap};
use crate::files::secret::SecretText;
use crate::files::source::Files;
use crate::files::{Place, Problem, Problems};
use crate::guard::tsig::TsigKey;

/// The TSIG keys. The tokens are only checked.
pub fn read(config: &Config, problems: &mut Problems) -> NameMap<Arc<TsigKey>> {
    let mut keys = NameMap::default();
    for key in config.tsig_keys.iter().chain(&nodes_key(config)) {
        if let Some(key) = problems.keep(tsig_key(key, &config.files)) {
            keys.insert(key.name.view(), key.clone());
        }
    }
    for file in config.token_files() {
        problems.keep(secret(file, &config.files));
    }
    keys
}

/// `None` until a push has made it.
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
