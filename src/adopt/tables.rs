//! The `[[zone]]` and `[[pool]]` tables of an adopted site, as text.

use ipnet::IpNet;

use super::infer::Pool;
use crate::config::quoted;
use crate::config::schemes::{DEFAULT_POOL_TTL, Direction};
use crate::dns::reverse::{ZoneName, join_zones, prefix_of};
use crate::dns::{Name, Span};

const MAX_LINE: usize = 110;

/// The fewest names that stand for these zones: reverse zones by prefix, with neighbours joined, and then the others.
pub fn zone_names(apexes: impl Iterator<Item = Name>) -> Vec<ZoneName> {
    let (mut prefixes, mut domains) = (Vec::new(), Vec::new());
    for apex in apexes {
        // An RFC 2317 zone is listed by name. If it were listed by prefix, it would also get the PTR records of the
        // pools around it.
        match prefix_of(apex.view()).filter(|prefix| prefix.prefix_len() < prefix.max_prefix_len()) {
            Some(prefix) => prefixes.push(prefix),
            None => domains.push(apex),
        }
    }
    domains.sort_by(|a, b| a.view().cmp(&b.view()));
    let prefixes = join_zones(prefixes).into_iter().map(ZoneName::Prefix);
    prefixes.chain(domains.into_iter().map(|apex| ZoneName::Domain(apex.into()))).collect()
}

pub fn pool_table(pool: &Pool) -> String {
    let key = if pool.span.contains(pool.span.hull()) { "prefix" } else { "range" };
    let mut table = format!("[[pool]]\n{key} = \"{}\"\nname = \"{}\"\n", pool.span, pool.template);
    if pool.ttl != DEFAULT_POOL_TTL {
        table += &format!("ttl = {}\n", pool.ttl);
    }
    // A name that many addresses share has no forward record anyway.
    if pool.direction != Direction::Both && pool.template.contains('{') {
        table += &format!("direction = \"{}\"\n", pool.direction.name());
    }
    table.extend(pool.classless.map(|zone| format!("classless = {}\n", quoted(&zone.view().bare()))));
    table + &exclude(&pool.exclude)
}

fn exclude(holes: &[Span]) -> String {
    let text = |hole: &Span| match hole.last_offset() {
        0 => format!("\"{}\"", hole.first()),
        _ => format!("\"{hole}\""),
    };
    let mut lines = Vec::<String>::new();
    for item in holes.iter().map(text) {
        match lines.last_mut().filter(|line| line.len() + item.len() + "exclude = [, ]".len() <= MAX_LINE) {
            Some(line) => *line += &format!(", {item}"),
            None => lines.push(item),
        }
    }
    match &lines[..] {
        [] => String::new(),
        [only] => format!("exclude = [{only}]\n"),
        _ => format!("exclude = [\n  {},\n]\n", lines.join(",\n  ")),
    }
}

/// An IPv6 prefix, and the template of a pool that would name the rest of it.
pub struct Suggestion {
    pub prefix: IpNet,
    pub template: String,
}
