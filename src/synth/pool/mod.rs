//! Pools: the host name spells the address, so each can be computed from the other.
//!
//! The design is Kazunori Fujiwara's, from v6rev.

mod collision;
mod forward;
mod ranges;
mod reverse;
mod template;

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use self::forward::{Forward, Group};
use self::ranges::{Family, Range, RangeMap};
use self::reverse::Reverse;
use self::template::Template;
use super::{Rule, SchemeKind, Served, Synth};
use crate::config::schemes::PoolConfig;
use crate::dns::reverse::{name_of, zones_of};
use crate::dns::{Name, NameRef};
use crate::files::{Problem, Problems};

/// Why a name template cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PoolError {
    /// There is no placeholder in the first label, or more than one, or no domain after it.
    #[error("write one placeholder in the first label and then a domain, as in \"{{hex}}.user.example.net\"")]
    Placeholder,
    /// The word in braces is not a placeholder.
    #[error("{{{0}}} is not a placeholder; use {{hex}}, {{host}}, {{dashed}} or {{padded}}")]
    UnknownPlaceholder(String),
    /// The text around the placeholder holds a blank, a backslash or a character outside ASCII.
    #[error("the first label cannot hold {0:?}")]
    Character(char),
    /// What follows the first label is not a domain name.
    #[error("the domain is not valid: {0}")]
    Domain(String),
    /// `{host}` stands alone in a pool of one address.
    #[error("{{host}} has no digits in a pool of one address, which leaves the label empty")]
    EmptyLabel,
    /// Some address would get a label of this many octets.
    #[error("the first label can reach {0} octets, and the limit is 63")]
    LongLabel(usize),
    /// Some address would get a name of more than 255 octets.
    #[error("the name can be longer than 255 octets")]
    LongName,
}

/// A prefix and its name template, as in a `[[pool]]` table.
///
/// It knows nothing of `exclude` or of other pools: ask the pool with the longest matching prefix.
///
/// ```
/// use nibbled::pool::Pool;
///
/// let pool = Pool::new("2001:db8::/32".parse()?, "{dashed}.user.example.net")?;
/// let address = "2001:db8::1".parse()?;
/// assert_eq!(pool.host_name(address).as_deref(), Some("2001-db8--1.user.example.net"));
/// assert_eq!(pool.address("2001-DB8--1.user.example.net."), Some(address));
/// assert_eq!(pool.address("2001-0db8--1.user.example.net"), None);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Pool {
    prefix: IpNet,
    template: Template,
}

impl Pool {
    /// Checks that `template` gives every address in `prefix` a valid name.
    pub fn new(prefix: IpNet, template: &str) -> Result<Self, PoolError> {
        Ok(Self { prefix, template: Template::parse(template, prefix)? })
    }

    /// The name of an address, with no final dot; `None` outside the prefix.
    pub fn host_name(&self, address: IpAddr) -> Option<String> {
        let name = self.prefix.contains(&address).then(|| self.template.name(ranges::number(address)))??;
        Some(name.view().bare())
    }

    /// The address that has this name, in any letter case.
    pub fn address(&self, host_name: &str) -> Option<IpAddr> {
        let name: Name = host_name.parse().ok()?;
        let (label, _) = name.view().split().filter(|(_, domain)| *domain == self.template.domain.view())?;
        let pattern = &self.template.pattern;
        Some(pattern.family.address(pattern.address(label)?)).filter(|address| self.prefix.contains(address))
    }
}

/// A configured pool, with the addresses that are left to it.
struct Member {
    rule: Arc<Rule>,
    prefix: IpNet,
    template: Template,
    classless: Option<Name>,
    ilnp: bool,
    ranges: Vec<Range>,
}

impl Member {
    fn new(config: &PoolConfig, nested: impl Iterator<Item = IpNet>) -> Result<Self, Problem> {
        let prefix = config.prefix.value;
        let template = Template::parse(&config.template.value, prefix)
            .map_err(|cause| config.template.place.error(format_args!("name: {cause}")))?;
        if let Some(stray) = config.exclude.iter().find(|hole| !prefix.contains(&hole.value)) {
            return Err(stray.place.error(format_args!("exclude: {} is not inside {prefix}", stray.value)));
        }
        if let Some(zone) = &config.classless {
            if prefix.addr().is_ipv6() || prefix.prefix_len() < 24 {
                return Err(zone.place.error("classless: only for an IPv4 prefix of /24 or longer"));
            }
            if zone.value.view().room() < 3 {
                return Err(zone.place.error("classless: the name leaves no room for an address below it"));
            }
        }
        let holes = config.exclude.iter().map(|hole| hole.value).chain(nested).map(Range::from).collect();
        let summary = format!("[[pool]] {prefix}, {}", config.template.value);
        Ok(Self {
            rule: Arc::new(Rule {
                kind: SchemeKind::Pool,
                place: config.prefix.place.clone(),
                summary,
                ttl: config.ttl,
            }),
            prefix,
            template,
            classless: config.classless.as_ref().map(|zone| zone.value),
            ilnp: config.ilnp,
            ranges: Range::from(prefix).without(holes),
        })
    }

    fn entries(self: &Arc<Self>) -> impl Iterator<Item = (Range, Arc<Self>)> {
        self.ranges.iter().map(|range| (*range, self.clone()))
    }

    fn reverse_anchor(&self) -> Name {
        self.classless.unwrap_or_else(|| match self.template.pattern.family {
            Family::V4 => NameRef::IN_ADDR_ARPA.to_name(),
            Family::V6 => NameRef::IP6_ARPA.to_name(),
        })
    }

    fn check_served(&self, served: &Served) -> Option<Problem> {
        let (place, prefix, domain) = (&self.rule.place, self.prefix, &self.template.domain);
        let reverse = match &self.classless {
            Some(zone) => served.contains(zone.view()),
            None => zones_of(prefix).into_iter().any(|part| served.touches(name_of(part).view())),
        };
        let warn =
            |what: String| Some(place.warning(format_args!("the pool {prefix} works one way only: {what}")));
        match (reverse, served.contains(domain.view())) {
            (true, true) => None,
            (true, false) => warn(format!("no [[zone]] holds its host names under {domain}")),
            (false, true) => warn("no [[zone]] holds its PTR records".into()),
            (false, false) => Some(place.error(format_args!(
                "no [[zone]] holds the PTR records of {prefix} or its host names under {domain}"
            ))),
        }
    }
}

pub(super) fn install(configs: &[PoolConfig], served: &Served, synth: &mut Synth, problems: &mut Problems) {
    let members = members(configs, problems);
    for member in &members {
        member.check_served(served).into_iter().for_each(|problem| problems.push(problem));
        let reverse = member.classless.unwrap_or_else(|| name_of(member.prefix));
        synth.reach.extend([reverse, member.template.domain].map(|top| (top, member.rule.clone())));
    }
    for (anchor, members) in grouped(&members, Member::reverse_anchor) {
        if let Some(reverse) = problems.keep(reverse_side(anchor, &members)) {
            synth.add(reverse);
        }
    }
    for (domain, members) in grouped(&members, |member| member.template.domain) {
        let groups = Group::all(&members);
        for (label, a, b) in collision::shared_labels(&groups) {
            let Some((a, b)) = a.find(&label).zip(b.find(&label)) else { continue };
            let [first, second] = if a.1.rule.place.line < b.1.rule.place.line { [a, b] } else { [b, a] };
            let address = |(number, member): (u128, &Member)| member.template.pattern.family.address(number);
            problems.push(second.1.rule.place.error(format_args!(
                "{}.{domain} would name both {} and {} of the pool at {}; give the pools different names",
                label.escape_ascii(),
                address(second),
                address(first),
                first.1.rule.place
            )));
        }
        synth.add(Forward::new(domain, members[0].rule.clone(), groups));
    }
}

/// The usable pools, each without the pools nested in it: the longest prefix wins.
fn members(configs: &[PoolConfig], problems: &mut Problems) -> Vec<Arc<Member>> {
    let mut sorted: Vec<&PoolConfig> = configs.iter().collect();
    sorted.sort_by_key(|config| config.prefix.value);
    sorted.dedup_by(|second, first| {
        let same = second.prefix.value == first.prefix.value;
        if same {
            let cause = format!("{} already has a pool, at {}", first.prefix.value, first.prefix.place);
            problems.push(second.prefix.place.error(cause));
        }
        same
    });
    let member = |(index, config): (usize, &&PoolConfig)| {
        let later = sorted[index + 1..].iter().map(|other| other.prefix.value);
        problems.keep(Member::new(config, later.take_while(|other| config.prefix.value.contains(other))))
    };
    sorted.iter().enumerate().filter_map(member).map(Arc::new).collect()
}

/// Members by a name of theirs, in the order in which the names first occur. No list is empty.
fn grouped(members: &[Arc<Member>], key: impl Fn(&Member) -> Name) -> Vec<(Name, Vec<Arc<Member>>)> {
    let (mut groups, mut index) = (Vec::<(Name, Vec<_>)>::new(), HashMap::new());
    for member in members {
        let at = *index.entry(key(member)).or_insert(groups.len());
        if at == groups.len() {
            groups.push((key(member), Vec::new()));
        }
        groups[at].1.push(member.clone());
    }
    groups
}

fn reverse_side(anchor: Name, members: &[Arc<Member>]) -> Result<Reverse, Problem> {
    let first = &members[0];
    let family = first.template.pattern.family;
    let free_bits = if first.classless.is_some() { 8 } else { family.bits() };
    let lead_of = |member: &Member| Range::around(Range::from(member.prefix).first, free_bits).first;
    if let Some(stray) = members.iter().find(|member| lead_of(member) != lead_of(first)) {
        let cause = format!("{anchor} already holds the PTR records of another /24, at {}", first.rule.place);
        return Err(stray.rule.place.error(cause));
    }
    let entries = RangeMap::new(members.iter().flat_map(Member::entries).collect());
    Ok(Reverse {
        anchor,
        rule: first.rule.clone(),
        family,
        lead: lead_of(first),
        free_bits,
        members: entries,
    })
}

#[cfg(test)]
mod tests;
