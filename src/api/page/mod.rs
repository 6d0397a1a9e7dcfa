//! The web page. It is a single document, and its Content-Security-Policy allows only its own script and style.

use std::sync::LazyLock;

use axum::http::header;
use axum::response::{Html, IntoResponse};
use data_encoding::BASE64;
use sha2::{Digest, Sha256};

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

static PAGE: LazyLock<String> = LazyLock::new(|| {
    include_str!("page.html")
        .replace("<style></style>", &format!("<style>{STYLE}</style>"))
        .replace("<script type=\"module\"></script>", &format!("<script type=\"module\">{SCRIPT}</script>"))
});

/// This requires Trusted Types and allows no policy for them, so the browser refuses to parse any string as markup.
static POLICY: LazyLock<String> = LazyLock::new(|| {
    // A browser normalises line ends before it hashes the text.
    let [style, script] =
        [STYLE, SCRIPT].map(|text| BASE64.encode(&Sha256::digest(text.replace("\r\n", "\n"))));
    format!(
        "default-src 'none'; script-src 'sha256-{script}'; style-src 'sha256-{style}'; connect-src 'self'; img-src data:; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
    )
});

pub async fn show() -> impl IntoResponse {
    ([(header::CONTENT_SECURITY_POLICY, POLICY.as_str())], Html(PAGE.as_str()))
}
