//! The certificate of the HTTP API.

use std::path::PathBuf;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{Error, InconsistentKeys, ServerConfig};

use crate::config::http::TlsFiles;
use crate::config::{Config, Located};
use crate::files::source::Files;
use crate::files::{Place, Problem, Problems, text};

const MAX_FILE: u64 = 1 << 20;

#[derive(Clone, Default)]
pub struct Tls {
    /// The TLS settings, with the last good certificate. `None` if there is no TLS, or if no certificate has loaded.
    pub settings: Option<Arc<ServerConfig>>,
    /// Whether the files are broken, or `http` needs TLS and has none. That affects only the API, never a DNS answer.
    pub is_broken: bool,
}

impl Tls {
    pub fn load(config: &Config, old: Option<&Self>, problems: &mut Problems) -> Self {
        let Some(http) = config.http() else { return Self::default() };
        let Some(files) = &http.tls else {
            let cause = "http: an address other than loopback needs `tls_certificate` and `tls_key`, \
                or API tokens would travel in the clear";
            problems.extend(http.is_exposed().then(|| http.address.place.error(cause)));
            return Self { settings: None, is_broken: http.is_exposed() };
        };
        let settings = problems.keep(settings(files, &config.files));
        Self { is_broken: settings.is_none(), settings: settings.or_else(|| old?.settings.clone()) }
    }
}

fn read(file: &Located<PathBuf>, files: &Files) -> Result<Vec<u8>, Problem> {
    let unreadable = |cause| file.place.error(format_args!("cannot read {}: {cause}", file.value.display()));
    files.read_small(&file.value, MAX_FILE).map(text::normalise).map_err(unreadable)
}

fn settings(TlsFiles { certificate, key }: &TlsFiles, files: &Files) -> Result<Arc<ServerConfig>, Problem> {
    let [certificate_file, key_file] = [certificate, key].map(|file| Place::file(&file.value).at(1));
    let chain = CertificateDer::pem_slice_iter(&read(certificate, files)?).collect::<Result<Vec<_>, _>>();
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    let chain = chain.ok_or_else(|| {
        certificate_file.error("the file must hold certificates in PEM format, the server's own first")
    })?;
    // The parser's own message is dropped, because it can quote the private key.
    let secret = PrivateKeyDer::from_pem_slice(&read(key, files)?)
        .map_err(|_| key_file.error("the file must hold a private key in PEM format, with no passphrase"))?;
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but it is the library that the server signs with"
    )]
    let builder = ServerConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let settings = builder
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret));
    settings.map(Arc::new).map_err(|cause| match cause {
        Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => key_file.error(format_args!(
            "this is not the key of the first certificate in {}",
            Place::file(&certificate.value)
        )),
        Error::InvalidCertificate(cause) => {
            certificate_file.error(format_args!("the certificate cannot be used: {cause}"))
        }
        other => key_file.error(format_args!("the key cannot be used: {other}")),
    })
}
