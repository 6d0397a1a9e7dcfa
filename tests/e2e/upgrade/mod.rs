//! What an earlier release stored still opens, and answers the same.

mod changes;
mod exports;
mod fleet;
mod site;

use std::fs;

use domain::base::iana::Rtype;
use domain::base::name::ParsedName;
use domain::base::{Record, RecordSection};
use domain::rdata::{AllRecordData, Dnskey};

use self::site::OldSite;
use crate::support::client::ask;
use crate::support::{Folder, HOST, REVERSE, SOURCE, assert_contains};

/// Every file but the server's own, with its mode, owner and contents.
const LIST_FILES: &str =
    "find -L . ! -name '*.pid' -printf '%p %m %u\\n' -type f -exec sha256sum {} + | sort";

type AnyRecord<'a> = Record<ParsedName<&'a [u8]>, AllRecordData<&'a [u8], ParsedName<&'a [u8]>>>;

impl OldSite {
    /// A record as text, without what depends on the new keys or on the time.
    fn show(&self, record: &AnyRecord<'_>) -> String {
        let key = |tag| format!("key {}", self.tags[&tag]);
        let data = match record.data() {
            AllRecordData::Rrsig(own) => {
                let days = own.expiration().into_int().wrapping_sub(own.inception().into_int()) / 86_400;
                let (covered, labels, ttl) = (own.type_covered(), own.labels(), own.original_ttl().as_secs());
                format!(
                    "{covered} {labels} {ttl} {} {} for {days} days",
                    own.signer_name(),
                    key(own.key_tag())
                )
            }
            AllRecordData::Dnskey(own) => format!("{} {}", own.flags(), key(own.key_tag())),
            AllRecordData::Cds(own) => format!("{} {}", own.digest_type(), key(own.key_tag())),
            AllRecordData::Cdnskey(own) => {
                let same = Dnskey::new(own.flags(), own.protocol(), own.algorithm(), own.public_key());
                format!("{} {}", own.flags(), key(same.unwrap().key_tag()))
            }
            AllRecordData::Nsec(own) => format!("{} {}", short(own.next_name()), own.types()),
            other => other.to_string(),
        };
        format!("{} {} {} {data}", short(record.owner()), record.ttl().as_secs(), record.rtype())
    }

    fn section(&self, title: &str, records: RecordSection<'_, Vec<u8>>) -> String {
        let records =
            records.limit_to().map(Result::unwrap).filter(|own: &AnyRecord<'_>| own.rtype() != Rtype::OPT);
        let mut lines: Vec<_> = records.map(|record| format!("{title} {}\n", self.show(&record))).collect();
        lines.sort();
        lines.concat()
    }
}

/// A name, with each run of the octet 255 as its length.
fn short(name: &impl ToString) -> String {
    let text = name.to_string().replace("\\255", "\0");
    let runs = text.as_bytes().chunk_by(|one, next| (*one == 0) == (*next == 0));
    runs.map(
        |run| if run[0] == 0 { format!("<255*{}>", run.len()) } else { str::from_utf8(run).unwrap().into() },
    )
    .collect()
}

#[test]
fn a_site_of_version_1_answers_as_it_did() {
    let (site, program) = (OldSite::new(), std::env::var("OLD_NIBBLED").unwrap_or("nibbled".into()));
    let before = site.folder.ok(LIST_FILES);
    assert_contains(
        &site.folder.ok(&format!("{program} check")),
        "ok: 5 zones (4 signed), 35 static records",
    );
    let server = site.folder.start(&format!("{program} serve"));
    let stored = fs::read_to_string(format!("{SOURCE}/tests/version-1/answers.txt")).unwrap();
    for entry in stored.split("? ").skip(1) {
        let question = entry.lines().next().unwrap();
        let (name, rtype) = question.split_once(' ').unwrap();
        let reply = ask(server.address, name, rtype.parse().unwrap());
        let (_, answer, authority, additional) = reply.sections().unwrap();
        let sections = [("an", answer), ("ns", authority), ("ar", additional)];
        let records: String =
            sections.into_iter().map(|(title, records)| site.section(title, records)).collect();
        let found = format!("{question}\n{} {}\n{records}\n", reply.header().rcode(), reply.header().flags());
        assert_eq!(found.trim_end(), entry.trim_end());
    }
    assert_eq!(stored.matches("? ").count(), 44);
    assert_eq!(site.folder.ok(LIST_FILES), before);
}

#[test]
fn a_rollover_that_version_1_started_goes_on() {
    let site = OldSite::new();
    site.folder.ok("nibbled keys ds user.example.net >> zones/example.net.zone");
    site.folder.ok("nibbled keys ds-seen user.example.net");
    let listed = site.folder.ok("nibbled keys list user.example.net");
    let ending = listed.lines().find(|line| line.contains("Inactive at")).unwrap();
    assert_eq!(site.tags[&ending.split_whitespace().nth(1).unwrap().parse().unwrap()], 37967);
}

#[test]
#[ignore = "needs delv"]
fn a_site_of_version_1_validates_against_its_key_files() {
    let site = OldSite::new();
    let anchors = r#"awk '$4 == 257 {print "\"" $1 "\" static-key", $4, $5, $6, "\"" $7 "\";"}' keys/*.key"#;
    site.folder.write("anchors", &format!("trust-anchors {{\n{}}};\n", site.folder.ok(anchors)));
    let server = site.folder.serve();
    for (zone, question) in [
        (REVERSE, "-x 2001:db8::1"),
        (REVERSE, "-x 2001:db8::25"),
        ("64/26.2.0.192.in-addr.arpa", "70.64/26.2.0.192.in-addr.arpa PTR"),
        ("example.net", "shop.example.net AAAA"),
        ("user.example.net", &format!("{HOST} AAAA")),
    ] {
        let line = format!("delv {} -a anchors +root={zone} {question}", server.at());
        assert_contains(&site.folder.ok(&line), "; fully validated");
    }
}

/// Installs both packages in an overlay of this system, which no other process sees.
#[test]
#[ignore = "needs dpkg-dev, and root or sudo"]
fn the_package_over_that_of_version_1_keeps_the_site() {
    let (site, folder) = (OldSite::new(), Folder::new());
    folder.ok(&format!(
        "umask 022 && mkdir -p old/etc/nibbled layers && cp -r {SOURCE}/tests/version-1/debian old/DEBIAN &&
        sed -i 's/@VERSION@/0.1.0/; s/@ARCHITECTURE@/all/; s/@SIZE@/1/; s/@LIBRARIES@/libc6/' old/DEBIAN/control &&
        install -D -m 644 -t old/lib/systemd/system {SOURCE}/packaging/nibbled.service &&
        dpkg-deb --root-owner-group --build old old.deb && mv $({SOURCE}/scripts/build-deb . $(command -v nibbled)) new.deb"
    ));
    let list = format!("(cd /etc/nibbled && {LIST_FILES} | grep -v ^./site.tar)");
    folder.write(
        "inside",
        &format!(
            "dpkg --purge nibbled; rm -rf /etc/nibbled /var/lib/nibbled
            dpkg -i old.deb
            chown -R nibbled site/keys site/state; mv site/keys/* /etc/nibbled/keys; mv site/state/* /var/lib/nibbled
            mv site/nibbled.toml site/zones /etc/nibbled
            {list} > before
            dpkg --compare-versions $(dpkg-deb -f new.deb Version) gt 0.1.0; dpkg -i new.deb
            {list} | diff before -
            setpriv --reuid nibbled-push --regid nibbled-push --clear-groups touch $(readlink /etc/nibbled/site.tar)
            [ $(stat -L -c %G /etc/nibbled/site.tar) = nibbled ]; rm $(readlink /etc/nibbled/site.tar)
            setpriv --reuid nibbled --regid nibbled --clear-groups /usr/bin/nibbled check
            dpkg --purge nibbled
            {list} | diff before -"
        ),
    );
    folder.write(
        "outside",
        &format!(
            "mount -t tmpfs none layers; mkdir layers/upper layers/work layers/root
            mount -t overlay none -o lowerdir=/,upperdir=layers/upper,workdir=layers/work layers/root
            mount -t tmpfs none layers/root/run; mount --bind /dev layers/root/dev; mount -t proc none layers/root/proc
            cp -a inside *.deb layers/root/run; cp -a {} layers/root/run/site
            chroot layers/root sh -ec 'cd /run; . ./inside'",
            site.folder.path("").display()
        ),
    );
    let sudo = if nix::unistd::geteuid().is_root() { "" } else { "sudo" };
    assert_contains(
        &folder.ok(&format!("{sudo} unshare --mount sh -e outside")),
        "ok: 5 zones (4 signed), 35 static",
    );
}
