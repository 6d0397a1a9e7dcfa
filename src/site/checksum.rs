//! Two checksums: one of everything that decides a site's answers, and one of its keys.
//!
//! They come from what was loaded, not from the files' text. So comments, paths, line ends and a node's own settings
//! play no part, and a server that holds back a broken file shows the data that it really serves.

use std::sync::Arc;

use super::zone::Zone;
use crate::config::Config;
use crate::config::schemes::{HashConfig, PoolConfig, TokenConfig};
use crate::customers::Customers;
use crate::dns::NameMap;
use crate::files::checksum::Checksum;
use crate::synth::Synth;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Checksums {
    /// Covers the zones, customer lists and schemes. The records of a zone with `primaries` are not included, since the
    /// zone's serial identifies them.
    pub site: u64,
    /// Covers every key and its times.
    pub keys: u64,
}

impl Checksums {
    pub fn new(config: &Config, zones: &NameMap<Arc<Zone>>, customers: &Customers, synth: &Synth) -> Self {
        let mut site = Checksum::default();
        site.set(zones.values().map(|zone| of_zone(zone)))
            .set(config.schemes.pools.iter().map(of_pool))
            .set(config.schemes.hashes.iter().map(of_hash))
            .set(config.schemes.tokens.iter().map(|token| of_token(token, synth)));
        // The order of the lists is hashed too, because of two rows that clash, the one in the earlier list wins.
        for slot in customers.slots.iter().filter(|slot| slot.list.rows_in_use > 0) {
            site.number(slot.list.checksum);
        }
        let keys = zones.values().filter_map(|zone| {
            let own = zone.keyring.as_ref()?.checksum();
            Some(Checksum::default().bytes(zone.config.apex.wire()).number(own).finish())
        });
        Self { site: site.short(), keys: Checksum::default().set(keys).short() }
    }
}

fn of_zone(zone: &Zone) -> u64 {
    let (config, mut sum) = (&zone.config, Checksum::default());
    sum.bytes(config.apex.wire()).number(config.dnssec).bytes(config.denial.name());
    sum.number(config.ilnp_with_addresses)
        .bytes(config.prefix.map(|own| own.to_string()).unwrap_or_default());
    sum.number(zone.checksum).finish()
}

fn of_pool(pool: &PoolConfig) -> u64 {
    let PoolConfig { span, template, ttl, exclude, direction, classless, ilnp } = pool;
    let mut sum = Checksum::default();
    sum.bytes(span.value.to_string()).bytes(template.value.trim_end_matches('.').to_ascii_lowercase());
    sum.number(*ttl).bytes(direction.name()).number(*ilnp);
    sum.bytes(classless.as_ref().map(|zone| zone.value.wire()).unwrap_or_default());
    sum.set(exclude.iter().map(|hole| of_text(hole.value))).finish()
}

fn of_hash(HashConfig { domain, ttl, allow }: &HashConfig) -> u64 {
    Checksum::default().bytes(domain.value.wire()).number(*ttl).set(allow.iter().map(of_text)).finish()
}

fn of_token(TokenConfig { domain, ttl, .. }: &TokenConfig, synth: &Synth) -> u64 {
    let secrets = synth.token_secrets.get(&domain.value).copied();
    Checksum::default().bytes(domain.value.wire()).number(*ttl).set(secrets).finish()
}

fn of_text(value: impl ToString) -> u64 {
    Checksum::default().bytes(value.to_string()).finish()
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use crate::testing::{Folder, HEAD, at};

    const CONFIG: &str = "[server]\n[[zone]]\nname = 'example.net'\nfile = 'f.zone'\ndnssec = false
[[zone]]\nname = '192.0.2.0/24'\nfile = 'bare.zone'\ndnssec = false
[[pool]]\nprefix = '192.0.2.0/24'\nname = 'h{4}.example.net'
[[customers]]\nfile = 'c.csv'
[[hash]]\ndomain = 'h.example.net'
[[token]]\ndomain = 't.example.net'\nsecret_files = ['t.secret']\n";
    const LIST: &str = "customer,address,prefix,name,ns
Acme,192.0.2.7,,a.example.org,\nB,,192.0.2.64/28,b{4}.example.net,\nC,,192.0.2.128/28,,ns.example.org\n";
    const RECORDS: &str = "a TXT one\nb TXT two\n";

    /// The checksum of the site after replacing `from` with `to`, in whichever file has it.
    fn checksum(from: &str, to: &str) -> u64 {
        let [config, list, zone, secret] =
            [CONFIG, LIST, &format!("{HEAD}{RECORDS}"), "sesame\n"].map(|text| text.replace(from, to));
        let folder = Folder::new(&config, &[("c.csv", &list), ("f.zone", &zone), ("t.secret", &secret)]);
        folder.start(at(0)).0.unwrap().checksums.site
    }

    /// Nodes of different releases must agree, so this number never changes.
    const CHECKSUM: u64 = 277_996_238_970_933;

    #[rstest]
    #[case("", "")]
    #[case("\n", "\r\n")]
    #[case("[server]", "# A comment\n[server]\nlisten = ['127.0.0.3']\nnsid = 'ns2'\nworkers = 3")]
    #[case("'c.csv'", "'./c.csv'")]
    #[case(RECORDS, "; A comment\nb IN TXT \"two\"\n\na.example.net. 1h TXT one\n")]
    #[case("[[hash]]", "[[customers]]\nfile = 'c.csv'\nonly = { customer = 'Nobody' }\n[[hash]]")]
    #[case("Acme", "Acme Ltd")]
    #[case("Acme", "Bad,192.0.2.700,,bad.example.org,\nAcme")]
    fn what_changes_no_answer_leaves_the_checksum(#[case] from: &str, #[case] to: &str) {
        assert_eq!(checksum(from, to), CHECKSUM);
    }

    #[rstest]
    #[case("TXT one", "TXT uno")]
    #[case("a TXT", "a 60 TXT")]
    #[case("a TXT", "c TXT")]
    #[case("192.0.2.7,", "192.0.2.8,")]
    #[case("a.example.org", "z.example.org")]
    #[case("b{4}", "z{4}")]
    #[case("64/28", "64/29")]
    #[case("ns.example.org", "ns2.example.org")]
    #[case("128/28", "128/29")]
    #[case("'c.csv'", "'c.csv'\nttl = 60")]
    #[case("'c.csv'", "'c.csv'\nforward = ['example.org']")]
    #[case("h{4}", "i{4}")]
    #[case("[[pool]]", "[[pool]]\nttl = 60")]
    #[case("[[pool]]", "[[pool]]\nexclude = ['192.0.2.1']")]
    #[case("[[pool]]", "[[pool]]\ndirection = 'reverse'")]
    #[case("[[hash]]", "[[hash]]\nallow = ['fc00::/7']")]
    #[case("sesame", "simsim")]
    #[case("'f.zone'", "'f.zone'\ndenial = 'wide'")]
    fn what_changes_an_answer_changes_the_checksum(#[case] from: &str, #[case] to: &str) {
        assert_ne!(checksum(from, to), checksum("", ""));
    }
}
