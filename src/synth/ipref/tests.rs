use proptest::prelude::*;
use rstest::rstest;

use super::{Address, IprefError, Reference, hosts};
use crate::files::{Place, Problems};
use crate::testing::{assert_contains, seeded};

#[rstest]
#[case("85", 85)]
#[case("0,85", 85)]
#[case("12,345,136,118", 12_345_136_118)]
#[case("51-23457", 0x512_3457)]
#[case("123e4567-e89b-12d3-a456-426655440000", 0x123e4567_e89b_12d3_a456_426655440000)]
#[case("A-b", 0xab)]
#[case("0.85", 85)]
#[case("10.236.228.4.18", 0x0a_ece4_0412)]
#[case("340282366920938463463374607431768211455", u128::MAX)]
fn every_notation_has_its_value(#[case] text: &str, #[case] value: u128) {
    assert_eq!(text.parse(), Ok(Reference::from(value)));
}

#[rstest]
#[case("gw 85", IprefError::Shape)]
#[case("gw + +85", IprefError::Shape)]
#[case("gw +", IprefError::NoReference)]
#[case("+ 85", IprefError::Gateway(String::new()))]
#[case("192.0.2.256 + 1", IprefError::Gateway("192.0.2.256".into()))]
#[case("2001:db8::1 + 1", IprefError::Gateway("2001:db8::1".into()))]
#[case("a..b + 1", IprefError::Gateway("a..b".into()))]
#[case("gw + 1,2-3", IprefError::MixedNotations)]
#[case("gw + -1", IprefError::Separator)]
#[case("gw + 1,,2", IprefError::Separator)]
#[case("gw + 1.", IprefError::Separator)]
#[case("gw + 1 2", IprefError::Digit(' '))]
#[case("gw + ab", IprefError::Digit('a'))]
#[case("gw + 1.256", IprefError::LargeField)]
#[case("gw + 340282366920938463463374607431768211456", IprefError::TooLarge)]
#[case(&format!("gw + 1-{}", "0".repeat(32)), IprefError::TooLarge)]
#[case(&format!("gw + 1{}", ".0".repeat(16)), IprefError::TooLarge)]
fn a_malformed_address_says_why(#[case] text: &str, #[case] error: IprefError) {
    assert_eq!(text.parse::<Address>(), Err(error));
}

fn read(line: &str) -> (Vec<hosts::Host>, String) {
    let mut problems = Problems::default();
    let hosts = hosts::parse(
        &Place::file("hosts"),
        &format!("#=======\nfe80::1%lo0 localhost\n{line}"),
        &mut problems,
    );
    (hosts, problems.to_string())
}

#[rstest]
#[case("10.0.0.1 a", None)]
#[case("10.0.0.1 a #=", None)]
#[case("10.0.0.1 a #= LOC # note", None)]
#[case("10.0.0.1 a # note #= public + 1", None)]
#[case("10.0.0.1 a b #= public + 0,85", Some("only.example + 0,85"))]
#[case("10.0.0.1 #=pub+1#note", Some("only.example + 1"))]
#[case("10.0.0.1 a #= publ 192.0.2.1+1-2", Some("192.0.2.1 + 1-2"))]
#[case("10.0.0.1\ta\t#=\text gw.example + 1.2 # note", Some("gw.example + 1.2"))]
fn a_hosts_line_maps_its_address(#[case] line: &str, #[case] address: Option<&str>) {
    let (hosts, problems) = read(line);
    let found = hosts[1].address(Some(&"only.example".parse().unwrap())).unwrap();
    assert_eq!((found.map(|address| address.to_string()).as_deref(), problems.as_str()), (address, ""));
}

#[rstest]
#[case("10.0.0.1 a #= pu + 1", "is not `local`")]
#[case("10.0.0.1 a #= local + 1", "is not `local`")]
#[case("10.0.0.1 a #= external + 1", "the gateway \"\" is neither")]
#[case("10.0.0.1 a #= public gw", "with one `+`")]
#[case("10.0.0.1 a #= public + 1..2", "a digit on both sides")]
#[case("::1 a #= public + 1", "only an IPv4 address")]
#[case("10.0.0.1 @ #= public + 1", "is not a host name")]
#[case("10.0.0 a", "is not an IP address")]
#[case("#= public + 1", "no address before it")]
fn a_malformed_hosts_line_is_reported(#[case] line: &str, #[case] cause: &str) {
    let (_, problems) = read(line);
    assert!(problems.starts_with("hosts:3: "), "{problems}");
    assert_contains(&problems, cause);
}

proptest! {
    #![proptest_config(seeded(1024))]

    #[test]
    fn references_round_trip(value: u128, shift in 0..128u32) {
        let reference = Reference::from(value >> shift);
        for text in [reference.to_string(), reference.to_hex(), reference.to_dotted()] {
            prop_assert_eq!(text.parse(), Ok(reference));
        }
    }

    #[test]
    fn any_text_parses_or_is_refused(text in "(10.0.0.1 a #= (pub|ext) )?[a-g0-9é. ]{0,6}\\+[0-9a ,.-]{0,6}") {
        crate::testing::fuzz::ipref(text.as_bytes());
    }
}
