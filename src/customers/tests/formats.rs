//! Lists in the formats that address managers and DHCP servers write, and the settings that adapt a list to its site.

use rstest::rstest;

use super::{folder_with, records};
use crate::dns::Rtype;
use crate::testing::{Folder, HEAD, Node, assert_contains, at};

/// The names of 192.0.2.1, 192.0.2.2 and 192.0.2.3 without `.example`, with a dash for none; and the problems.
fn names(settings: &str, list: &str) -> (String, String) {
    let (site, problems) = folder_with(settings, list, "").start(at(0));
    let mut node = Node::new(site.unwrap_or_else(|| panic!("{problems}")));
    let names = [1, 2, 3].map(|octet| match records(&mut node, &format!("192.0.2.{octet}"), Rtype::PTR) {
        found if found.is_empty() => "-".into(),
        found => found.replace("PTR ", "").replace(".example.", ""),
    });
    (names.join(" "), problems)
}

const INFOBLOX: &str = "header-network,address*,netmask*,comment
header-arecord,address*,_new_address,fqdn*,_new_fqdn,disabled,view
header-cnamerecord,fqdn*,canonical_name,view
header-hostrecord,fqdn*,addresses,configure_for_dns,disabled,ipv6_addresses,view
header-responsepolicyarecord,fqdn*,address,view
header-dhcprange,start_address*,end_address*,name
network,192.0.2.0,255.255.255.0,Office
arecord,192.0.2.1,,a.example,,False,external
arecord,192.0.2.1,,old.example,,True,external
cnamerecord,www.example,a.example,external
responsepolicyarecord,bad.example.rpz.local,192.0.2.1,external
dhcprange,192.0.2.100,192.0.2.200,Guest pool
HostRecord,b.example,\"192.0.2.2,192.0.2.3\",True,False,2001:db8::2,internal";

const KEA: &str = "address,hwaddr,client_id,valid_lifetime,expire,subnet_id,fqdn_fwd,fqdn_rev,hostname,state,user_context,pool_id
192.0.2.1,02:00:00:00:00:01,,3600,1800000000,1,0,0,old.example.,0,,0
192.0.2.2,02:00:00:00:00:02,,3600,1800000000,1,1,1,b.example.,0,,0
192.0.2.3,02:00:00:00:00:03,,3600,1800000000,1,1,1,Bobs iPhone,0,,0
192.0.2.3,02:00:00:00:00:03,,3600,1800000000,1,1,1,c.example.,2,,0
192.0.2.1,02:00:00:00:00:04,,3600,1800003600,1,0,0,a.,0,,0
192.0.2.2,02:00:00:00:00:02,,0,1799996400,1,1,1,b.example.,0,,0";

#[rstest]
#[case::netbox(
    "",
    "IP Address,VRF,Status,DNS name\n192.0.2.1/24,,Active,a.example\n192.0.2.2/24,,Deprecated,b.example\n192.0.2.3/24,,Reserved,c.example",
    "a - c"
)]
#[case::netbox_ranges(
    "columns = { name = 'Description' }",
    "Start address,End address,Size,Status,Description\n192.0.2.2/24,192.0.2.9/24,8,Active,h{index}.example.net",
    "- h0net. h1net."
)]
#[case::phpipam(
    "",
    "192.0.2.0/31 - Servers (vlan: 10)\nip address,ip state,description,hostname\n192.0.2.1,Used,,a.example\n\nOffice\n192.0.2.2/31\nvlan: 20\nip address,ip state,description,hostname\n192.0.2.2,Reserved,,b.example",
    "a b -"
)]
#[case::phpipam_subnets(
    "",
    "Section,Subnet,Mask,hostname\nCustomers,192.0.2.2,31,a.example\nCustomers,192.0.2.1,255.255.255.255,b.example",
    "b a a"
)]
#[case::infoblox("", INFOBLOX, "a b b")]
#[case::an_infoblox_view("only = { View = 'External' }", INFOBLOX, "a - -")]
#[case::infoblox_pointers(
    "columns = { name = 'DNAME' }",
    "header-ptrrecord,dname*,address,fqdn\nptrrecord,a.example,192.0.2.1,1.2.0.192.in-addr.arpa",
    "a - -"
)]
#[case::kea("domain = 'example'", KEA, "a - -")]
#[case::windows(
    "domain = 'example'",
    "#TYPE Microsoft.Management.Infrastructure.CimInstance\n\"IPAddress\",\"AddressState\",\"HostName\",\"NapStatus\"\n\"192.0.2.1\",\"ActiveReservation\",\"A\",\"FullAccess\"\n\"192.0.2.2\",\"Declined\",\"BAD_ADDRESS\",\"FullAccess\"\n\"192.0.2.3\",\"Active\",\"c.example\",\"FullAccess\"",
    "a - c"
)]
#[case::the_windows_console(
    "",
    "Client IP Address\tName\tLease Expiration\tType\n192.0.2.1\ta.example\tReservation (active)\tDHCP",
    "a - -"
)]
#[case::other_headings(
    "columns = { address = 'ANSCHRIFT', name = 'gerät' }",
    "Name;Anschrift;GERÄT\nAcme KG;192.0.2.1;a.example",
    "a - -"
)]
#[case::only_overrules_a_mark(
    "only = { status = ['active', 'deprecated'] }",
    "address,status,name\n192.0.2.1,Deprecated,a.example\n192.0.2.2,Reserved,b b",
    "a - -"
)]
#[case::only_takes_empty_cells_and_numbers(
    "only = { vrf = ['', 7] }",
    "address,VRF,name\n192.0.2.1,,a.example\n192.0.2.2,7,b.example\n192.0.2.3,lab,c.example",
    "a b -"
)]
#[case::comments(
    "",
    "#id,address,name\n#1,192.0.2.1,a.example\n# a \"note,\"with quotes\n\"#2\",192.0.2.2,b.example\n #3,192.0.2.3,c.example",
    "- b -"
)]
#[case::a_postal_state("", "address,name,State,Payment status\n192.0.2.1,a.example,Texas,paid", "a - -")]
#[case::a_second_table(
    "",
    "address,name\n192.0.2.1,a.example\n\nName,Prefix\nb.example,192.0.2.2/31",
    "a b b"
)]
#[case::a_second_table_with_a_gap(
    "",
    "id,address,name\n1,192.0.2.1,a.example\n\naddress,,name\n192.0.2.2,,b.example",
    "a b -"
)]
#[case::a_row_of_headings(
    "domain = 'example'",
    "ip,name,notes\n2001:db8:1:2:3:4:5:6,ns,network\n192.0.2.2,b,",
    "- b -"
)]
#[case::a_range("", "range,name\n192.0.2.2 - 192.0.2.3,a.example", "- a a")]
#[case::dates_beside_an_address(
    "",
    "address,name,start,end\n192.0.2.1,a.example,2026-01-01,\n,,2026-02-02,",
    "a - -"
)]
#[case::a_note_with_an_address(
    "",
    "address,name,notes\n192.0.2.1,a.example,\"moved from\n192.0.2.2, old rack\"",
    "a - -"
)]
fn an_export_is_served_as_it_was_meant(#[case] settings: &str, #[case] list: &str, #[case] expected: &str) {
    assert_eq!(names(settings, list), (expected.into(), String::new()));
}

#[rstest]
#[case("ip state", "Offline")]
#[case("AddressState", "InactiveReservation")]
#[case("Status", "Gekündigt")]
#[case("Status", "On hold")]
#[case("state", "2")]
#[case("State", "Not in use")]
#[case("Active?", "No")]
#[case("Suspended (Y/N)", "Y")]
#[case("Contract status", "expired")]
#[case("enabled", "no")]
#[case("is_active", "0")]
#[case("configure_for_dns", "FALSE")]
#[case("deleted_at", "2026-01-01")]
#[case("PTRignore", "1")]
#[case("disabled", "WAHR")]
fn a_row_that_only_seems_switched_off_is_served_with_a_warning(#[case] heading: &str, #[case] value: &str) {
    let list = format!("address,name,{heading}\n192.0.2.1,a.example,{value}\n192.0.2.2,b.example,");
    let (served, warning) = names("", &list);
    assert_eq!((&served[..], warning.lines().count()), ("a b -", 1));
    assert_contains(
        &warning,
        &format!("list:2: warning: the row is served, though its column {heading:?} says {value:?}"),
    );
    assert_eq!(names(&format!("only = {{ '{heading}' = '' }}"), &list), ("- b -".into(), String::new()));
}

#[rstest]
#[case("192.0.2.1,a.example,\"19 inch\n192.0.2.2,b.example,\n192.0.2.3,c.example,", "- b c")]
#[case("192.0.2.1,a.example,\"19 inch\n192.0.2.2,b.example,\"rack 4, top\"\n192.0.2.3,c.example,", "- b c")]
#[case("192.0.2.1,hostname,ip,x\n192.0.2.2,b.example,", "- b -")]
#[case(",a.example,\naddress,name,notes\n192.0.2.2,b.example,", "- b -")]
#[case("TBD,ns,Network\n192.0.2.2,b.example,Sales", "- b -")]
#[case("192.0.2.1;a.example\naddress,name,notes\n192.0.2.2,b.example,", "- b -")]
fn a_bad_row_costs_no_other(#[case] rows: &str, #[case] expected: &str) {
    let (served, errors) = names("", &format!("address,name,notes\n{rows}"));
    assert!(
        served == expected && errors.starts_with("list:2: ") && errors.lines().count() == 1,
        "{served}\n{errors}"
    );
}

#[rstest]
#[case(
    "only = { site = 'Oslo' }",
    "list:1: `only` names the column \"site\", but the headings are \"address\", \"VRF\", \"name\""
)]
#[case("columns = { name = 'host' }", "list:1: `columns` names the column \"host\"")]
#[case("min_rows = 2", "list: `min_rows` is 2, but the number of readable rows in the list is only 1")]
#[case("columns = { host = 'name' }", "unknown key `host`; the keys of `columns` are address, prefix,")]
#[case("columns = 'name'", "columns: expected a table")]
#[case("only = { vrf = [] }", "only: the list of `vrf` is empty")]
fn a_setting_that_does_not_fit_is_an_error(#[case] settings: &str, #[case] error: &str) {
    assert_contains(&folder_with(settings, "address,VRF,name\n192.0.2.1,,a.example", "").errors(), error);
}

#[rstest]
#[case("a.c.example.net", "A 192.0.2.1")]
#[case("c.example.net", "")]
#[case("ns1.example.net", "")]
#[case("h17.c.example.net", "A 192.0.2.17")]
#[case("h33.example.net", "")]
#[case("zone.example.net", "")]
#[case("192.0.2.3", "PTR ns1.example.net.")]
#[case("192.0.2.33", "PTR h33.example.net.")]
fn forward_keeps_a_list_below_its_names(#[case] name: &str, #[case] expected: &str) {
    let list =
        "address,prefix,name,ns,classless\n192.0.2.1,,a\n192.0.2.2,,c.example.net\n192.0.2.3,,ns1.example.net
        ,192.0.2.16/28,h{4}\n,192.0.2.32/28,h{4}.example.net\n,192.0.2.48/28,,ns.example,zone.example.net";
    let mut node = folder_with("forward = 'c.example.net'\ndomain = 'c.example.net'", list, "").serve();
    assert_eq!(records(&mut node, name, Rtype::ANY), expected);
}

#[rstest]
#[case("128/29.2.0.192.in-addr.arpa", "CNAME 130.128/29.2.0.192.in-addr.arpa., NS a.example., NS b.example.")]
#[case("128-29", "CNAME 130.128-29.2.0.192.in-addr.arpa., NS a.example., NS b.example.")]
#[case("128", "CNAME 130.128.2.0.192.in-addr.arpa., NS a.example., NS b.example.")]
#[case("rev.acme.example", "CNAME 130.rev.acme.example.")]
fn a_customer_can_name_their_rfc_2317_zone(#[case] zone: &str, #[case] expected: &str) {
    let list = format!("prefix,ns,classless\n192.0.2.128/29,\"a.example,\r\nb.example\",{zone}");
    assert_eq!(records(&mut folder_with("", list, "").serve(), "192.0.2.130", Rtype::PTR), expected);
}

#[rstest]
#[case("192.0.2.136/29,a.example,25", "is not a name for 192.0.2.136/29 alone")]
#[case("192.0.2.136/29,a.example,144-151", "is not a name for 192.0.2.136/29 alone")]
#[case("192.0.2.136/29,a.example,2.0.192.in-addr.arpa", "is not a name for 192.0.2.136/29 alone")]
#[case("192.0.2.136/29,a.example,0.8.b.d.0.1.0.0.2.ip6.arpa", "is not a name for 192.0.2.136/29 alone")]
#[case("192.0.2.136/29,a.example,*", "holds '*'")]
#[case(
    "192.0.2.136/29,a.example,acme",
    "acme.2.0.192.in-addr.arpa. is already the zone of 192.0.2.128/29, at list:2"
)]
#[case(
    "192.0.2.128/29,b.example,",
    "192.0.2.128/29 already has the zone acme.2.0.192.in-addr.arpa., at list:2"
)]
fn an_rfc_2317_zone_is_one_customer_s_alone(#[case] row: &str, #[case] cause: &str) {
    let errors =
        folder_with("", format!("prefix,ns,classless\n192.0.2.128/29,a.example,acme\n{row}"), "").errors();
    assert!(
        errors.starts_with("list:3: ") && errors.lines().count() == 1 && errors.contains(cause),
        "{errors}"
    );
}

#[rstest]
#[case("198.51.100.200,,a.example", "", true)]
#[case(",198.51.100.200/30,a.example", "", true)]
#[case(
    "198.51.100.200,,a.example",
    "[[pool]]\nprefix = '198.51.100.192/26'\nname = 'a.'\nclassless = '192.100.51.198.in-addr.arpa'",
    false
)]
fn a_row_warns_if_its_rfc_2317_zone_has_no_known_addresses(
    #[case] row: &str,
    #[case] pool: &str,
    #[case] is_warned: bool,
) {
    let config = format!(
        "[[zone]]\nname = '192.100.51.198.in-addr.arpa'\nfile = 'z'\ndnssec = false\n[[customers]]\nfile = 'list'\n{pool}"
    );
    let (site, warning) =
        Folder::new(&config, &[("z", HEAD), ("list", &format!("address,prefix,name\n{row}"))]).load(at(0));
    let served = records(&mut Node::new(site.unwrap()), "200.192.100.51.198.in-addr.arpa", Rtype::PTR);
    let names_both = warning.starts_with("list:2: warning: ")
        && warning.contains("192.100.51.198.in-addr.arpa. at nibbled.toml:2");
    assert_eq!(
        (names_both, &served[..]),
        if is_warned { (true, "") } else { (false, "PTR a.example.") },
        "{warning}"
    );
}

#[rstest]
#[case(
    "192.0.2.30-192.0.2.39,a.example\n192.0.2.2-192.0.2.35,b.example\n192.0.2.1-192.0.2.3,c.example",
    "c c c"
)]
#[case("192.0.2.30/31,h{index}.example\n192.0.2.4/30,h{index}.example\n192.0.2.1/32,h3.example", "h3 - -")]
fn a_row_does_not_lose_to_one_that_is_left_out(#[case] rows: &str, #[case] expected: &str) {
    let (served, errors) = names("", &format!("range,name\n{rows}"));
    assert!(
        served == expected && errors.starts_with("list:3: ") && errors.lines().count() == 1,
        "{served}\n{errors}"
    );
}

#[rstest]
#[case(
    "only = { view = 'a' }",
    "header-arecord,address*,fqdn*,view\nheader-fixedaddress,ip_address*,name\narecord,192.0.2.1,a.example,a",
    "list:2: warning: `only` names the column \"view\""
)]
#[case(
    "",
    "address,name,hostname*\n192.0.2.1,a.example,b.example",
    "list:1: warning: the column \"name\" is read"
)]
#[case(
    "",
    "Hostname,IPv4 Address,Subnet\na.example,192.0.2.1,192.0.2.0/31",
    "list:1: warning: the column \"IPv4 Address\" is not read"
)]
#[case(
    "",
    "address,name,notes,owner\n192.0.2.1,a.example,\"19 rack\n192.0.2.2,b.example,5\"",
    "list:2: warning: a quoted cell runs"
)]
#[case(
    "domain = 'example'",
    "address,name\n192.0.2.1,a\n192.0.2.9,BAD_ADDRESS",
    "list:3: warning: BAD_ADDRESS is how"
)]
#[case(
    "",
    "address,name,prefix,ns,classless\n192.0.2.1,a.example,192.0.2.8/29,b.example,yes",
    "list:2: warning: `classless` is read only"
)]
#[case(
    "",
    "address,valid_lifetime,expire,lease_type,fqdn_fwd,hostname\n192.0.2.1,1,1,0,1,a.example\n2001:db8:1::,1,1,2,1,cpe.example",
    "list:3: warning: the row is served, though its column \"lease_type\""
)]
fn what_an_export_leaves_unclear_is_a_warning(
    #[case] settings: &str,
    #[case] list: &str,
    #[case] expected: &str,
) {
    let (served, warning) = names(settings, list);
    assert!(
        served == "a - -" && warning.starts_with(expected) && warning.lines().count() == 1,
        "{served}\n{warning}"
    );
}
