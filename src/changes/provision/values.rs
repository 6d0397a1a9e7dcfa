//! Checks the values that a person or a program gives, by the rules of a customer list's cells.

use crate::customers::cells;
use crate::dns::Name;
use crate::dns::reverse::is_reverse;

pub fn host_name(text: &str) -> Result<Name, String> {
    // The length is checked first, because the errors below quote the text.
    if text.len() > 1024 {
        return Err("a host name has at most 253 characters".into());
    }
    match cells::host_name(text.trim_matches(' '))? {
        name if is_reverse(name.view()) => Err(format!("{text:?} is a reverse name, not a host name")),
        name if name.view().labels().nth(1).is_none() => {
            Err(format!("{text:?} is not a fully qualified host name, such as mail.example.com"))
        }
        name => Ok(name),
    }
}
