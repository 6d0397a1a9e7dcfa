//! The page for people. It is one document, and its policy lets only its own script and style run.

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

/// With Trusted Types and no policy for them, the browser refuses to take any text for markup.
static POLICY: LazyLock<String> = LazyLock::new(|| {
    // A browser hashes the text after it has made all line ends alike.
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
