//! Writes the built-in example site, which `nibbled demo` serves.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use crate::config::Config;
use crate::files::archive::CONFIG;
use crate::files::atomic::{self, Access};
use crate::files::{Problem, Problems, secret};
use crate::keys::algorithm::Algorithm;
use crate::keys::generate::{Generator, NewKeys};

macro_rules! embed {
    ($($path:literal),*) => { &[$(($path, include_str!(concat!("../../", $path)))),*] };
}

/// The repository's example site.
const FILES: &[(&str, &str)] = embed!(
    "nibbled.toml",
    "zones/2001-db8.zone",
    "zones/example.net.zone",
    "zones/bare.zone",
    "zones/customers.csv"
);
pub const TOKEN_SECRET: &str = "keys/token.secret";
const CLIENT: &str = r#"
[[tsig]]
name = "demo"
secret_file = "keys/demo.secret"

[[client]]
name = "demo"
tsig = "demo"
token_file = "keys/demo.token"
allow = ["2001:db8::/32", "192.0.2.0/26", "example.net"]
"#;

pub fn write_files(folder: &Path) -> Result<(), Problem> {
    FILES.iter().try_for_each(|(path, text)| atomic::create(&folder.join(path), Access::Public, text))
}

/// Makes the zones' keys, and the secret of the `[[token]]` table.
pub fn make_secrets(folder: &Path, config: &Config, problems: &mut Problems) -> Option<()> {
    let keys = NewKeys { algorithm: Algorithm::EcdsaP256, split: false };
    let made = Generator::new(config, &[], keys, problems).and_then(|generator| generator.run(|_| Ok(())));
    problems.keep(made.and_then(|()| secret::create::<32>(&folder.join(TOKEN_SECRET))))
}

/// The secrets of the client `demo`.
pub struct Client {
    pub api_token: String,
    pub tsig_secret: String,
}

pub fn add_client(folder: &Path, http: SocketAddr) -> Result<Client, Problem> {
    let (config, token) = (folder.join(CONFIG), folder.join("keys/demo.token"));
    let append = |text| fs::write(&config, format!("{text}\n[changes]\nhttp = \"{http}\"\n{CLIENT}"));
    fs::read_to_string(&config).and_then(append).map_err(Problem::new)?;
    secret::create::<16>(&token)?;
    let tsig_secret = secret::create_tsig(&folder.join("keys/demo.secret"))?;
    Ok(Client { api_token: fs::read_to_string(token).map_err(Problem::new)?.trim().into(), tsig_secret })
}
