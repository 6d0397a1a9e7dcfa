//! Resolves a name to its IPREF addresses.

use super::resolver::Resolver;
use crate::dns::{Name, Rtype, layout};
use crate::files::Problem;
use crate::synth::ipref::Address;

/// The name's IPREF addresses as text, or its IP addresses if it has none.
pub fn resolve(
    resolver: &Resolver,
    name: &Name,
    is_absolute: bool,
    warn: impl Fn(Problem),
) -> Result<Vec<String>, Problem> {
    for name in resolver.candidates(name, is_absolute) {
        let ask = |rtype| {
            let reply = resolver
                .ask(&name, rtype, 0)
                .map_err(|cause| Problem::new(format_args!("cannot resolve {name}: {cause}")))?;
            Ok::<_, Problem>(reply.answers(name, rtype).map(|record| record.data.clone()).collect::<Vec<_>>())
        };
        let mut found = Vec::new();
        for claim in ask(Rtype::TXT)?.iter().filter_map(|data| Address::from_txt(data)) {
            match claim {
                Ok(address) => found.push(address.to_string()),
                Err(cause) => {
                    warn(Problem::new(format_args!("warning: an AA record of {name} is ignored: {cause}")))
                }
            }
        }
        if found.is_empty() {
            let records = [ask(Rtype::A)?, ask(Rtype::AAAA)?].concat();
            found.extend(records.iter().filter_map(|data| layout::address(data)).map(|ip| ip.to_string()));
        }
        if !found.is_empty() {
            return Ok(found);
        }
    }
    Err(Problem::new(format_args!("{name} has no address")))
}
