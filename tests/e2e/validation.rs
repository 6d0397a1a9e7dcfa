//! Real validators against the real server.

use domain::base::iana::{Rcode, Rtype};
use rstest::rstest;

use crate::support::client::{answers, ask, pointer};
use crate::support::{Folder, HEAD, HOST, REVERSE, assert_contains, peers};

#[test]
#[ignore = "needs dig and delv"]
fn every_line_that_the_demo_prints_works() {
    let folder = Folder::new();
    let mut demo = folder.start("env TMPDIR=. nibbled demo --listen 127.0.0.1:0");
    let guide = demo.wait_for("missing.user");
    let lines = |tool: &'static str| guide.lines().map(str::trim).filter(move |line| line.starts_with(tool));
    assert_eq!(
        lines("delv ").inspect(|line| assert_contains(&folder.ok(line), "fully validated")).count(),
        3
    );
    for output in lines("dig ").map(|line| folder.ok(line)) {
        assert!(output.contains("RRSIG") && !output.contains("ANSWER: 0"), "{output}");
    }
}

#[rstest]
#[case("dnssec-keygen -q -a RSASHA256 -f KSK example.net && dnssec-keygen -q -a RSASHA256 example.net")]
#[case("dnssec-keygen -q -a RSASHA512 -b 3072 -f KSK example.net")]
#[case("dnssec-keygen -q -a ECDSAP384SHA384 -f KSK Example.NET")]
#[case("ldns-keygen -a ED25519 -k example.net && ldns-keygen -a ECDSAP256SHA256 -k Example.NET")]
#[ignore = "needs dnssec-keygen, ldns-keygen and delv"]
fn keys_from_other_tools_sign(#[case] make: &str) {
    let folder = Folder::isp("");
    folder.ok(&format!("cd keys && rm Kexample* && {make}"));
    folder.ok("nibbled keys ds --format delv > anchors");
    let server = folder.serve();
    assert_contains(
        &folder.ok(&format!("delv {} -a anchors +root=example.net {HOST} AAAA", server.at())),
        "; fully validated",
    );
}

#[rstest]
#[ignore = "needs dnssec-dsfromkey, dnssec-signzone and ldns-signzone"]
fn other_tools_sign_with_our_keys(#[values(8, 13, 14, 15)] algorithm: u8) {
    let folder = Folder::isp("");
    folder.ok(&format!("rm keys/*; nibbled keys generate example.net --algorithm {algorithm}"));
    assert_eq!(folder.ok("dnssec-dsfromkey -2 keys/*.key"), folder.ok("nibbled keys ds example.net"));
    folder.ok("ldns-signzone -o example.net -f by-ldns bare.zone $(ls keys/*.key | sed 's/.key$//')");
    folder.ok("dnssec-signzone -q -S -z -K keys -o example.net -f forward.zone bare.zone");
    let done = folder.run("nibbled keys generate && nibbled check");
    assert!(done.status == Some(0) && done.stderr.matches("already signed").count() == 1, "{}", done.stderr);
}

#[test]
#[ignore = "needs unbound"]
fn unbound_answers_junk_by_itself_after_a_wide_denial() {
    let folder = Folder::isp("metrics = '127.0.0.1:0'");
    folder.deny_widely();
    let server = folder.serve();
    let resolver =
        peers::unbound(&folder, &[("example.net", vec![server.address])], &folder.ok("nibbled keys ds"));
    for n in 0..300 {
        let reply =
            ask(resolver.address, &format!("{}{n}.user.example.net", ["w", "x", "y"][n % 3]), Rtype::A);
        assert!(reply.header().ad() && reply.header().rcode() == Rcode::NXDOMAIN);
    }
    assert_eq!(server.metric("nibbled_queries_total{rcode=\"NXDOMAIN\",transport=\"udp\",type=\"A\"}"), 3);
}

#[rstest]
#[ignore = "needs unbound"]
fn unbound_still_finds_names_after_caching_the_denials_around_them(#[values(false, true)] is_wide: bool) {
    let folder = Folder::isp("");
    if is_wide {
        folder.deny_widely();
    }
    let server = folder.serve();
    let resolver = peers::unbound(
        &folder,
        &[REVERSE, "example.net"].map(|zone| (zone, vec![server.address])),
        &folder.ok("nibbled keys ds"),
    );
    let validated = |name: &str, rtype| {
        let reply = ask(resolver.address, name, rtype);
        assert!(reply.header().ad(), "{name} {rtype}: {}", reply.header().rcode());
        answers(&reply, rtype)
    };
    let misses =
        ["user\\000", "*\\000", "\\000", "junk.user", "wild\\000", "a.wild", "old\\000", "sub\\000", "x.old"];
    let misses = misses.map(|label| format!("{label}.example.net"));
    for name in misses.into_iter().chain([format!("0\\000.{REVERSE}"), format!("0.0.{REVERSE}"), HOST.into()])
    {
        assert_eq!(validated(&name, Rtype::MX), [""; 0]);
    }
    assert_eq!(validated("sub.example.net", Rtype::DS), [""; 0]);
    assert_eq!(validated(&pointer("2001:db8::1"), Rtype::PTR), [format!("{HOST}.")]);
    assert_eq!(validated(HOST, Rtype::AAAA), ["2001:db8::1"]);
    assert_eq!(validated(&HOST.replace("user", "old"), Rtype::AAAA), ["2001:db8::1"]);
    assert_eq!(validated("a.wild.example.net", Rtype::TXT), ["\"wild\""]);
}

#[test]
#[ignore = "needs delv and unbound"]
fn capitals_in_the_data_of_any_type_validate_everywhere() {
    let (folder, name) = (Folder::isp(""), "04486f737400");
    let records = [
        ("NSAP-PTR", "Host.".to_owned()),
        ("A6", format!("\\# 15 40 0001000200030004 {name}")),
        ("NXT", format!("\\# 7 {name} 40")),
        ("SIG", format!("\\# 25 00010d020000000170dbd8805e0be1000001 {name} 01")),
        ("TALINK", format!("\\# 12 {name} {name}")),
        ("AMTRELAY", "1 0 3 Host.".into()),
        ("IPSECKEY", "1 3 2 Host. AQID".into()),
        ("HIP", "2 AB AQID Host.".into()),
        ("SVCB", "1 Host.".into()),
        ("PX", "1 Host. Host.".into()),
    ];
    let lines: String = records.iter().map(|(rtype, data)| format!("w {rtype} {data}\n")).collect();
    folder.write("forward.zone", &format!("{HEAD}{lines}"));
    folder.ok("nibbled keys ds --format delv > anchors");
    let server = folder.serve();
    let resolver =
        peers::unbound(&folder, &[("example.net", vec![server.address])], &folder.ok("nibbled keys ds"));
    for (rtype, _) in records {
        let by_unbound = folder.ok(&format!("dig {} w.example.net {rtype}", resolver.at()));
        assert_contains(&by_unbound, " ad; QUERY: 1, ANSWER: 1");
        // BIND does not look SIG records up.
        if rtype != "SIG" {
            let line =
                format!("delv {} -a anchors +root=example.net w.example.net {rtype} 2>&1", server.at());
            assert!(folder.ok(&line).starts_with("; fully validated"), "{rtype}");
        }
    }
}

#[test]
#[ignore = "needs dig"]
fn a_cookie_from_one_node_lifts_the_rate_limit_of_another() {
    let folder = Folder::isp("cookie_secret_file = 'cookie'\n[rate_limit]\nper_second = 1\nslip = 1");
    folder.write("cookie", "000102030405060708090a0b0c0d0e0f\n");
    let (first, second) = (folder.serve(), folder.serve());
    let reply = folder.ok(&format!("dig {} example.net", first.at()));
    let cookie = &reply.split_once("COOKIE: ").unwrap().1[..48];
    let truncated = |option: &str| {
        let line = format!("dig {} +ignore {option} {}", second.at(), format!("{HOST} AAAA ").repeat(20));
        folder.ok(&line).matches(" tc ").count()
    };
    assert!(truncated("+nocookie") > 0);
    assert_eq!(truncated(&format!("+cookie={cookie}")), 0);
    assert_eq!(second.log().matches("over its rate limit").count(), 1);
}

/// A Nehalem has neither AVX2 nor ADX.
#[cfg(target_arch = "x86_64")]
#[rstest]
#[case("ECDSAP256SHA256", false)]
#[case("ED25519", true)]
#[ignore = "needs delv and qemu-x86_64"]
fn an_old_processor_signs_too(#[case] algorithm: &str, #[case] is_slow: bool) {
    let folder = Folder::isp("");
    folder.ok(&format!("rm keys/K* && nibbled keys generate --algorithm {algorithm}"));
    folder.ok("nibbled keys ds --format delv > anchors");
    let server = folder.start("qemu-x86_64 -cpu Nehalem $(command -v nibbled) serve");
    assert_eq!(server.log().contains("this processor lacks the instructions for fast Ed25519"), is_slow);
    assert_contains(
        &folder.ok(&format!("delv {} -a anchors +root=example.net {HOST} AAAA", server.at())),
        "; fully validated",
    );
}
