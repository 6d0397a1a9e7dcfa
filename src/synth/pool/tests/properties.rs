//! Random templates, checked against a simple model that lists every name.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use proptest::prelude::*;
use proptest::sample::select;

use super::{answer, site, site_with};
use crate::dns::{NameRef, Rtype};
use crate::site::Site;
use crate::synth::pool::{Pool, PoolError};
use crate::testing::denial::{DENIALS, check_proofs, edge};
use crate::testing::{Folder, Node, at, name, pointer, seeded};

/// Small runs of addresses whose names have much in common, and that cross octets and groups.
const STARTS: [&str; 9] =
    ["1.1.1.0", "1.1.1.8", "1.1.11.0", "1.1.1.250", "11.1.1.96", "1::", "1::8", "1::fff8", "1:0:0:1:1:1::"];
const TEXTS: [&str; 12] = ["", "", "", "", "1", "0", "-", "-", ".", ".1.", "1-1-1-", "1--"];

#[derive(Clone, Debug)]
struct Model {
    addresses: Vec<IpAddr>,
    /// How many of the first addresses are excluded.
    excluded: usize,
    template: String,
    direction: &'static str,
}

fn offset(address: IpAddr, by: u128) -> IpAddr {
    match address {
        IpAddr::V4(v4) => Ipv4Addr::from_bits(v4.to_bits() + by as u32).into(),
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() + by).into(),
    }
}

fn template(is_ipv4: bool) -> impl Strategy<Value = String> {
    let own = if is_ipv4 { "4 4 4 3 1 4:03 4:x 4:02x 3:03" } else { "8 8 8 7 1 8:04 7:04" };
    let fields =
        own.split(' ').chain(["host", "dashed", "knot", "padded", "hex", "index", "index", "base36"]);
    let part = (select(fields.collect::<Vec<_>>()), select(&TEXTS[..]));
    (select(&TEXTS[..8]), prop::collection::vec(part, 1..4)).prop_map(|(start, parts)| {
        let parts: String = parts.iter().map(|(field, text)| format!("{{{field}}}{text}")).collect();
        format!("{start}{}", parts.trim_end_matches('.'))
    })
}

fn model() -> impl Strategy<Value = Model> {
    let directions = select(&["both", "both", "both", "forward", "reverse"][..]);
    (select(&STARTS[..]), select(&[2, 8, 8, 13, 32, 120, 300][..]), 0..2usize, directions).prop_flat_map(
        |(start, count, excluded, direction)| {
            let addresses: Vec<_> = (0..count).map(|index| offset(start.parse().unwrap(), index)).collect();
            template(addresses[0].is_ipv4()).prop_map(move |template| Model {
                addresses: addresses.clone(),
                excluded,
                template,
                direction,
            })
        },
    )
}

/// A model whose template is valid by itself.
fn valid_model() -> impl Strategy<Value = Model> {
    model().prop_filter("the template is refused", |model| model.pool().is_ok())
}

impl Model {
    fn ends(&self) -> (IpAddr, IpAddr) {
        (self.addresses[0], self.addresses[self.addresses.len() - 1])
    }

    fn pool(&self) -> Result<Pool, PoolError> {
        Pool::range(self.ends().0, self.ends().1, &format!("{}.example", self.template))
    }

    /// Written from the manual, with the standard library's formatting.
    fn name(&self, address: IpAddr) -> String {
        let hex = |address| match address {
            IpAddr::V4(v4) => format!("{:08x}", v4.to_bits()),
            IpAddr::V6(v6) => format!("{:032x}", v6.to_bits()),
        };
        let parts: Vec<u16> = match address {
            IpAddr::V4(v4) => v4.octets().map(u16::from).into(),
            IpAddr::V6(v6) => v6.segments().into(),
        };
        let part = |at: usize, format: &str| match (format, address.is_ipv4()) {
            ("", true) => parts[at].to_string(),
            ("" | "x", _) => format!("{:x}", parts[at]),
            ("03", _) => format!("{:03}", parts[at]),
            ("02x", _) => format!("{:02x}", parts[at]),
            _ => format!("{:04x}", parts[at]),
        };
        let joined = |range: std::ops::Range<usize>, format| {
            range.map(|at| part(at, format)).collect::<Vec<_>>().join("-")
        };
        let index = self.addresses.iter().position(|one| *one == address).unwrap() as u32;
        let fixed =
            hex(self.ends().0).bytes().zip(hex(self.ends().1).bytes()).take_while(|(a, b)| a == b).count();
        let field = |word: &str| match (word, address.is_ipv4()) {
            ("hex", _) => hex(address),
            ("host", _) => hex(address)[fixed..].into(),
            ("index", _) => index.to_string(),
            ("base36", _) => [index / 36, index % 36][usize::from(index < 36)..]
                .iter()
                .map(|digit| char::from_digit(*digit, 36).unwrap())
                .collect(),
            ("padded", is_ipv4) => joined(0..parts.len(), if is_ipv4 { "03" } else { "04" }),
            ("dashed" | "knot", true) => joined(0..4, ""),
            ("dashed", _) => {
                address.to_string().replace(':', "-")
                    + if address.to_string().ends_with(':') { "0" } else { "" }
            }
            ("knot", _) => (2..6).find(|at| parts[*at..at + 2] == [0, 0]).map_or(joined(0..8, ""), |start| {
                format!(
                    "{}--{}",
                    joined(0..start, ""),
                    joined((start..7).find(|at| parts[*at] != 0).unwrap_or(7)..8, "")
                )
            }),
            _ => part(word[..1].parse::<usize>().unwrap() - 1, word.get(2..).unwrap_or("")),
        };
        let pieces = self.template.split(['{', '}']).enumerate();
        pieces.map(|(at, piece)| if at % 2 == 1 { field(piece) } else { piece.into() }).collect::<String>()
            + ".example"
    }

    fn hides(&self, other: &Self) -> bool {
        let has_pointers = self.direction != "forward" && other.direction != "forward";
        has_pointers
            && self.addresses.len() < other.addresses.len()
            && other.addresses.contains(&self.ends().0)
    }

    /// The addresses that get their name from this pool, given `all` the pools.
    fn named<'a>(&'a self, all: &'a [Self]) -> impl Iterator<Item = (String, IpAddr)> {
        let is_hidden =
            move |address| all.iter().any(|other| other.hides(self) && other.addresses.contains(address));
        let own = self.addresses[self.excluded..].iter().filter(move |address| !is_hidden(address));
        own.map(|address| (self.name(*address), *address))
    }
}

fn folder(models: &[Model], make: impl Fn(&[(&str, &str, &str)]) -> Folder) -> Folder {
    let table = |model: &Model| {
        let (first, last) = model.ends();
        let exclude = &[first.to_string()][..model.excluded];
        (format!("{first}-{last}"), format!("direction = '{}'\nexclude = {exclude:?}", model.direction))
    };
    let tables: Vec<_> = models.iter().map(table).collect();
    make(
        &models
            .iter()
            .zip(&tables)
            .map(|(model, (range, more))| (&**range, &*model.template, &**more))
            .collect::<Vec<_>>(),
    )
}

/// Pools of which any two with PTR records are apart, or one inside the other.
fn models() -> impl Strategy<Value = Vec<Model>> {
    prop::collection::vec(valid_model(), 2..5).prop_map(|drawn| {
        drawn.into_iter().fold(Vec::<Model>::new(), |mut kept, new| {
            let fits = |old: &Model| {
                let shared = new.addresses.iter().filter(|address| old.addresses.contains(address)).count();
                let sizes = [old.addresses.len(), new.addresses.len()];
                [old.direction, new.direction].contains(&"forward")
                    || shared == 0
                    || sizes.contains(&shared) && sizes[0] != sizes[1]
            };
            kept.extend(kept.iter().all(fits).then_some(new.clone()));
            kept
        })
    })
}

fn address() -> impl Strategy<Value = IpAddr> {
    let group = prop_oneof![Just(0u16), any::<u16>(), 0..16u16];
    prop_oneof![
        any::<u32>().prop_map(|bits| Ipv4Addr::from(bits).into()),
        prop::array::uniform8(group).prop_map(|groups| Ipv6Addr::from(groups).into()),
    ]
}

/// Checks an existing name and its ancestors: every prefix of each label must count as shared, whatever follows it.
fn check_starts(site: &Site, existing: &str) -> Result<(), TestCaseError> {
    let existing = name(existing);
    for (label, parent) in existing.view().ancestors().filter_map(NameRef::split) {
        for len in 1..=label.len() {
            let guess = [&label[..len], b"~"].concat();
            let guess = parent.child(&guess).or_else(|| parent.child(label)).unwrap();
            prop_assert!(site.synth.shared_prefix_len(guess.view()) >= len, "{} in {}", guess, existing);
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn a_large_pool_s_names_lead_back_to_their_addresses(
        (address, template) in address().prop_flat_map(|address| (Just(address), template(address.is_ipv4()))),
        length: u8,
    ) {
        let prefix = IpNet::new(address, length % if address.is_ipv4() { 33 } else { 129 }).unwrap().trunc();
        // A template that spells some bits twice, with nothing between, can be refused as too intricate.
        let starts: Vec<_> = template.split('{').skip(1).map(|field| field.as_bytes()[0]).collect();
        let is_plain = starts.iter().all(u8::is_ascii_digit) && starts.iter().collect::<BTreeSet<_>>().len() == starts.len();
        let template = if is_plain { template } else { template.replace('}', "}_") };
        match Pool::new(prefix, &format!("{template}.example")) {
            Ok(pool) => prop_assert_eq!(pool.address(&pool.host_name(address).unwrap().to_uppercase()), Some(address)),
            Err(PoolError::Incomplete { addresses: [a, b], .. } | PoolError::Ambiguous { addresses: [a, b], .. }) => {
                prop_assert!(a != b && prefix.contains(&a) && prefix.contains(&b));
            }
            Err(error) => prop_assert!(matches!(error, PoolError::LongLabel(_) | PoolError::EmptyLabel), "{}", error),
        }
    }

    #[test]
    fn a_template_is_accepted_exactly_if_each_address_gets_a_name_of_its_own(model in model()) {
        let names: Vec<_> = model.addresses.iter().map(|address| model.name(*address)).collect();
        let are_valid = names.iter().flat_map(|name| name.split('.')).all(|label| label.len() <= 63);
        let pool = model.pool();
        prop_assert_eq!(pool.is_ok(), are_valid && names.iter().collect::<BTreeSet<_>>().len() == names.len(), "{:?}", pool);
        for (pool, (address, name)) in pool.iter().cycle().zip(model.addresses.iter().zip(names)) {
            prop_assert_eq!((pool.address(&name), pool.host_name(*address)), (Some(*address), Some(name)));
        }
    }

    #[test]
    fn a_site_loads_exactly_if_no_name_has_two_addresses(models in models()) {
        let pairs: BTreeSet<_> = models.iter().flat_map(|model| model.named(&models)).collect();
        let is_one_to_one = pairs.iter().cloned().collect::<BTreeMap<_, _>>().len() == pairs.len();
        let (site, problems) = folder(&models, site).load(at(0));
        prop_assert_eq!(site.is_some(), is_one_to_one, "{}", problems);
        prop_assert!(is_one_to_one || problems.contains("would name both"), "{}", problems);
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_site_has_the_model_s_names_and_their_ancestors_and_no_others(models in models()) {
        let Some(mut node) = folder(&models, site).load(at(0)).0.map(Node::new) else { return Err(TestCaseError::reject("collides")) };
        let mut expected = BTreeMap::new();
        for model in &models {
            for own in model.addresses.iter().map(|address| model.name(*address)) {
                // Each of these is missing unless some pool says otherwise.
                let (label, parent) = own.split_once('.').unwrap();
                for near in [own.clone(), format!("0{label}.{parent}"), format!("{label}1.{parent}"), format!("1.{own}")] {
                    expected.entry(near).or_insert("NXDOMAIN".to_owned());
                }
                let above = own.match_indices('.').map(|(at, _)| (own[at + 1..].to_owned(), "NODATA".to_owned()));
                expected.extend(above.filter(|_| model.direction != "reverse"));
            }
        }
        for model in &models {
            for (name, address) in model.named(&models) {
                if model.direction != "forward" {
                    prop_assert_eq!(answer(&mut node, &pointer(&address.to_string()), Rtype::PTR), format!("{name}."));
                }
                expected.extend((model.direction != "reverse").then(|| (name, address.to_string())));
            }
        }
        expected.remove("example");
        for (name, found) in expected.iter().filter(|(name, _)| name.split('.').all(|label| label.len() <= 63)) {
            prop_assert_eq!(&answer(&mut node, name, Rtype::ANY), found, "{}", name);
        }
    }

    #[test]
    fn a_site_owns_to_every_start_of_its_labels(models in models()) {
        let Some(site) = folder(&models, site).load(at(0)).0 else { return Err(TestCaseError::reject("collides")) };
        for model in &models {
            for (host, address) in model.named(&models).step_by(1 + model.addresses.len() / 12) {
                let forward = (model.direction != "reverse").then_some(host);
                let reverse = (model.direction != "forward").then(|| pointer(&address.to_string()));
                forward.iter().chain(&reverse).try_for_each(|text| check_starts(&site, text))?;
            }
        }
    }

    #[test]
    fn a_large_pool_owns_to_every_start_of_its_labels(
        (address, template) in address().prop_flat_map(|address| (Just(address), template(address.is_ipv4()))),
        length: u8,
    ) {
        let prefix = IpNet::new(address, length % if address.is_ipv4() { 33 } else { 129 }).unwrap().trunc();
        let template = template.replace('}', "}_");
        let Ok(pool) = Pool::new(prefix, &format!("{template}.example")) else { return Err(TestCaseError::reject("unsound")) };
        let range = format!("{}-{}", prefix.network(), prefix.broadcast());
        let site = site(&[(&range, &template, "")]).serve().site;
        check_starts(&site, &pool.host_name(address).unwrap())?;
        check_starts(&site, &pointer(&address.to_string()))?;
    }

    #[test]
    fn no_nsec_denies_a_pool_s_name(
        models in models(),
        denial in select(&DENIALS[..]),
        edges in prop::collection::vec(edge(), 12),
    ) {
        let folder = folder(&models, |pools| site_with(&format!("denial = '{denial}'"), pools)).with_keys();
        let Some(mut node) = folder.load(at(0)).0.map(Node::new) else { return Err(TestCaseError::reject("collides")) };
        let some = models.iter().flat_map(|model| model.addresses.iter().step_by(11).map(move |address| (model, address)));
        let known: Vec<_> = some.flat_map(|(model, address)| [name(&model.name(*address)), name(&pointer(&address.to_string()))]).collect();
        (0..6).try_for_each(|first| check_proofs(&mut node, denial, &known, &edges[first..]))?;
    }
}
