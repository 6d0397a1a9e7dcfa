//! Reads a TSIG key as BIND's `tsig-keygen` and Knot's `keymgr -t` write it, or as `dig -y` takes it.

use std::path::Path;

use data_encoding::BASE64;

use crate::config::tsig::ALGORITHMS;
use crate::dns::reverse::parse_domain;
use crate::files::{Place, Problem, text};
use crate::guard::tsig::TsigKey;

const MAX_SIZE: u64 = 64 << 10;
const DEFAULT_ALGORITHM: &str = "hmac-sha256";

pub fn read(path: &Path) -> Result<TsigKey, Problem> {
    let file = Place::file(path);
    let bytes = text::read_any(path, MAX_SIZE).map_err(|cause| file.unreadable(cause))?;
    parse(&text::decode(bytes)).map_err(|cause| file.at(1).error(cause))
}

/// No error quotes the file, since any word of it may be the secret.
fn parse(text: &str) -> Result<TsigKey, String> {
    let lines = text.lines().map(str::trim).filter(|line| !line.starts_with('#') && !line.starts_with("//"));
    let words = lines.flat_map(|line| line.split(|c: char| c.is_whitespace() || "{};:\"".contains(c)));
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let after = |key: &str| words.windows(2).find(|pair| pair[0] == key).map(|pair| pair[1]);
    let (algorithm, name, secret) = match (&words[..], after("secret"), after("id").or(after("key"))) {
        ([algorithm, name, secret], ..) => (*algorithm, *name, *secret),
        ([name, secret], ..) => (DEFAULT_ALGORITHM, *name, *secret),
        _ if words.iter().filter(|word| **word == "algorithm").count() > 1 => {
            return Err("the file has several keys; copy the one to use into a file of its own".into());
        }
        (_, Some(secret), Some(name)) => (after("algorithm").unwrap_or(DEFAULT_ALGORITHM), name, secret),
        _ => {
            return Err(
                "this is not a TSIG key; give BIND's or Knot's key block, or ALGORITHM:NAME:SECRET".into()
            );
        }
    };
    let known =
        ALGORITHMS.iter().find(|(known, _)| known.eq_ignore_ascii_case(algorithm.trim_end_matches('.')));
    let (_, algorithm) =
        known.ok_or("the algorithm must be hmac-sha256, hmac-sha384, hmac-sha512 or hmac-sha1")?;
    let name = parse_domain(name).map_err(|_| "the key's name is not a domain name")?;
    let secret = BASE64.decode(secret.as_bytes()).map_err(|_| "the secret is not base64")?;
    TsigKey::new(name, *algorithm, &secret).ok_or("the key cannot be used".into())
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case::bind("key \"xfr\" {\n\talgorithm hmac-sha512;\n\tsecret \"c2VjcmV0\";\n};\n", "hmac-sha512")]
    #[case::bind_on_one_line("key xfr { algorithm HMAC-SHA1; secret \"c2VjcmV0\"; };", "hmac-sha1")]
    #[case::knot(
        "# hmac-sha384:xfr:c2VjcmV0\nkey:\n  - id: xfr\n    algorithm: hmac-sha384\n    secret: c2VjcmV0\n",
        "hmac-sha384"
    )]
    #[case::dig("hmac-sha512:xfr.:c2VjcmV0\n", "hmac-sha512")]
    #[case::dig_with_no_algorithm("xfr:c2VjcmV0", "hmac-sha256")]
    fn each_servers_way_of_writing_a_key_is_read(#[case] text: &str, #[case] algorithm: &str) {
        let key = parse(text).unwrap();
        assert_eq!(
            (key.name.to_string(), key.client.algorithm().to_string()),
            ("xfr.".into(), algorithm.into())
        );
    }

    #[rstest]
    #[case("c2VjcmV0", "not a TSIG key")]
    #[case("hmac-md5:xfr:c2VjcmV0", "the algorithm must be")]
    #[case("xfr:c2VjcmV0!", "not base64")]
    #[case(
        "key a { algorithm hmac-sha1; secret c2VjcmV0; }; key b { algorithm hmac-sha1; secret c2VjcmV0; };",
        "several"
    )]
    fn an_error_never_shows_the_secret(#[case] text: &str, #[case] cause: &str) {
        let error = parse(text).err().unwrap();
        assert!(error.contains(cause) && !error.contains("c2Vj"), "{error}");
    }
}
