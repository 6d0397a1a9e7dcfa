//! WKS data (RFC 1035 §3.4.2). Protocol and service names are built in, so that every node reads a file the same way.

use super::custom_rdata::named;
use super::fields::field;
use super::lexer::Words;
use crate::dns::NameRef;
use crate::dns::layout::Field;

const PROTOCOLS: [(&str, u8); 4] = [("icmp", 1), ("tcp", 6), ("udp", 17), ("sctp", 132)];

/// From IANA's registry, with the aliases that Unix has for them.
#[rustfmt::skip]
const SERVICES: &[(&str, u16)] = &[
    ("tcpmux", 1), ("echo", 7), ("discard", 9), ("systat", 11), ("daytime", 13), ("netstat", 15), ("qotd", 17),
    ("chargen", 19), ("ftp-data", 20), ("ftp", 21), ("ssh", 22), ("telnet", 23), ("smtp", 25), ("mail", 25),
    ("time", 37), ("nameserver", 42), ("whois", 43), ("nicname", 43), ("tacacs", 49), ("domain", 53),
    ("bootps", 67), ("bootpc", 68), ("tftp", 69), ("gopher", 70), ("finger", 79), ("http", 80), ("www", 80),
    ("kerberos", 88), ("supdup", 95), ("hostnames", 101), ("pop2", 109), ("pop3", 110), ("pop-3", 110),
    ("sunrpc", 111), ("auth", 113), ("ident", 113), ("uucp-path", 117), ("nntp", 119), ("ntp", 123),
    ("netbios-ns", 137), ("netbios-dgm", 138), ("netbios-ssn", 139), ("imap", 143), ("imap2", 143),
    ("snmp", 161), ("snmp-trap", 162), ("snmptrap", 162), ("bgp", 179), ("irc", 194), ("ldap", 389),
    ("https", 443), ("microsoft-ds", 445), ("submissions", 465), ("smtps", 465), ("isakmp", 500), ("exec", 512),
    ("login", 513), ("who", 513), ("shell", 514), ("syslog", 514), ("printer", 515), ("talk", 517),
    ("ntalk", 518), ("route", 520), ("uucp", 540), ("rtsp", 554), ("nntps", 563), ("submission", 587),
    ("ipp", 631), ("ldaps", 636), ("domain-s", 853), ("rsync", 873), ("ftps", 990), ("imaps", 993),
    ("pop3s", 995), ("radius", 1812), ("nfs", 2049), ("sip", 5060),
];

pub fn parse(words: &mut Words<'_, '_>, out: &mut Vec<u8>) -> Result<(), String> {
    field(Field::Ipv4, words, NameRef::ROOT, out)?;
    out.push(words.parse("tcp, udp or a protocol's number", |text| named(&PROTOCOLS, text))?);
    let start = out.len();
    while !words.0.is_empty() {
        let port =
            words.parse("a well-known service; write its port number", |text| named(SERVICES, text))?;
        let at = start + usize::from(port / 8);
        out.resize(out.len().max(at + 1), 0);
        out[at] |= 0x80 >> (port % 8);
    }
    Ok(())
}
