//! Builds a zone from the records of an AXFR (RFC 5936) or an IXFR (RFC 1995).

use std::collections::HashMap;
use std::io::{self, Write};

use super::builder::{Builder, is_signer_output};
use super::present;
use super::store::Store;
use crate::dns::message::{CLASS_IN, Record};
use crate::dns::rrset::{Line, SoaNumbers};
use crate::dns::{Name, NameRef, Rtype, layout, u16_at};

/// The records of a transfer, one at a time. Running out is an error: a transfer says where it ends.
pub trait Records {
    fn next(&mut self) -> Result<Record, String>;

    /// Checks that nothing follows, and that all of it was authentic.
    fn finish(&mut self) -> Result<(), String>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Full,
    Incremental,
}

/// RFC 1982.
pub fn is_newer(serial: u32, than: u32) -> bool {
    serial.wrapping_sub(than).cast_signed() > 0
}

fn serial_of(record: &Record) -> Option<u32> {
    SoaNumbers::read(&record.data).filter(|_| record.rtype == Rtype::SOA).map(|soa| soa.serial)
}

pub struct Transfer<'a, R> {
    pub records: R,
    pub apex: NameRef<'a>,
    pub signed: bool,
    /// The copy in service, which the result must be newer than.
    pub current: Option<&'a Store>,
    pub asked: Kind,
}

impl<R: Records> Transfer<'_, R> {
    /// Puts the new zone into `builder`, and says in which form it came.
    pub fn receive(mut self, builder: &mut Builder<'_>) -> Result<Kind, String> {
        let soa = self.next()?;
        let serial = serial_of(&soa).ok_or("it does not start with the SOA record")?;
        if let Some(ours) =
            self.current.map(|store| store.soa_numbers.serial).filter(|ours| !is_newer(serial, *ours))
        {
            return Err(format!("its serial {serial} is not newer than {ours}"));
        }
        let mut record = self.next()?;
        add(builder, &soa);
        let base = self.current.filter(|store| {
            self.asked == Kind::Incremental && serial_of(&record) == Some(store.soa_numbers.serial)
        });
        if let Some(base) = base {
            let changes = self.differences(base.soa_numbers.serial, serial)?;
            self.records.finish()?;
            return changes.apply(base, builder).map(|()| Kind::Incremental);
        }
        while record.rtype != Rtype::SOA {
            add(builder, &record);
            record = self.next()?;
        }
        if serial_of(&record) != Some(serial) {
            return Err("it ends with another serial than it starts with".into());
        }
        self.records.finish().map(|()| Kind::Full)
    }

    fn next(&mut self) -> Result<Record, String> {
        match self.records.next()? {
            record if record.class != CLASS_IN => Err(format!("{} is not of class IN", record.owner)),
            record if record.rtype == Rtype::SOA && record.owner.view() != self.apex => {
                Err(format!("it has a SOA record at {}", record.owner))
            }
            record => Ok(record),
        }
    }

    /// Reads the steps from serial `from`, whose SOA has been read, to serial `to`.
    fn differences(&mut self, mut from: u32, to: u32) -> Result<Changes, String> {
        let (mut changes, mut is_adding) = (Changes::default(), false);
        loop {
            let record = self.next()?;
            let at_signed_apex = self.signed && record.owner.view() == self.apex;
            match (serial_of(&record), is_adding) {
                (Some(reached), false) => (from, is_adding) = (reached, true),
                (Some(next), true) if next != from => {
                    return Err(format!("it skips from serial {from} to {next}"));
                }
                (Some(_), true) if from == to => return Ok(changes),
                (Some(_), true) => is_adding = false,
                // The copy never holds these, so they can be neither added nor deleted.
                (None, _) if is_signer_output(at_signed_apex, record.rtype, &record.data) => {}
                (None, _) if !record.owner.view().is_within(self.apex) => {}
                (None, _) => changes.note(record, is_adding),
            }
        }
    }
}

fn add(builder: &mut Builder<'_>, record: &Record) {
    builder.add(record.owner.view(), record.rtype, record.ttl, &record.data, Line::default());
}

/// A record's type, owner and canonical data.
fn identity(owner: &Name, rtype: Rtype, data: &[u8]) -> Vec<u8> {
    let mut identity = [&rtype.to_int().to_be_bytes(), owner.wire()].concat();
    layout::write_canonical(rtype, data, &mut identity);
    identity
}

struct Change {
    /// The first step that names the record deletes it.
    must_exist: bool,
    /// Its TTL and data after the last step; `None` if it is gone.
    result: Option<(u32, Vec<u8>)>,
}

/// The net effect of an IXFR's steps, by each record's identity.
#[derive(Default)]
struct Changes(HashMap<Vec<u8>, Change>);

impl Changes {
    fn note(&mut self, record: Record, is_added: bool) {
        let change = self.0.entry(identity(&record.owner, record.rtype, &record.data));
        change.or_insert(Change { must_exist: !is_added, result: None }).result =
            is_added.then_some((record.ttl, record.data));
    }

    fn apply(mut self, base: &Store, builder: &mut Builder<'_>) -> Result<(), String> {
        for (owner, rrsets) in base.names() {
            for rrset in rrsets.filter(|rrset| rrset.rtype != Rtype::SOA) {
                for data in rrset.records() {
                    match self.0.get_mut(&identity(&owner, rrset.rtype, data)) {
                        Some(change) => change.must_exist = false,
                        None => builder.add(owner.view(), rrset.rtype, rrset.ttl, data, Line::default()),
                    }
                }
            }
        }
        for (identity, change) in &self.0 {
            let (Some(rtype), Some(owner)) = (u16_at(identity, 0), Name::from_wire(&identity[2..])) else {
                continue;
            };
            if change.must_exist {
                return Err(format!("it deletes a record of {owner} that the copy does not have"));
            }
            if let Some((ttl, data)) = &change.result {
                builder.add(owner.view(), rtype.into(), *ttl, data, Line::default());
            }
        }
        Ok(())
    }
}

/// Writes a zone as a plain zone file, the SOA first.
pub fn write_copy(store: &Store, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "; A transferred copy of {}, which the next transfer replaces.", store.apex())?;
    for (owner, rrsets) in store.names() {
        let (soa, others) = (rrsets.get(Rtype::SOA), rrsets.filter(|rrset| rrset.rtype != Rtype::SOA));
        for rrset in soa.into_iter().chain(others) {
            rrset.records().try_for_each(|data| {
                writeln!(out, "{}", present::record(owner.view(), rrset.ttl, rrset.rtype, data))
            })?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::files::Problems;
    use crate::testing::{assert_contains, name};
    use crate::zone::file::rdata::from_text;

    /// Records in short: a number is a SOA with that serial, `ns` is the NS, `sig` a DNSKEY, `alias`
    /// a CNAME at the apex, `short` an SSHFP with too short a digest, and any other word a TXT there.
    impl Records for std::str::SplitWhitespace<'_> {
        fn next(&mut self) -> Result<Record, String> {
            let (rtype, text) = match Iterator::next(self).ok_or("cut short")? {
                serial if serial.parse::<u32>().is_ok() => (Rtype::SOA, format!("a. b. {serial} 1 1 1 1")),
                "ns" => (Rtype::NS, "a.".into()),
                "alias" => (Rtype::CNAME, "a.".into()),
                "short" => (Rtype::SSHFP, "1 2 abcd".into()),
                "sig" => (Rtype::DNSKEY, "256 3 13 AQID".into()),
                word => (Rtype::TXT, word.into()),
            };
            Ok(Record { owner: name("e"), rtype, class: CLASS_IN, ttl: 5, data: from_text(rtype, &text)? })
        }

        fn finish(&mut self) -> Result<(), String> {
            Iterator::next(self).map_or(Ok(()), |_| Err("more follows".into()))
        }
    }

    fn receive(script: &str, current: Option<&Store>) -> Result<Store, String> {
        let (apex, mut problems) = (name("e"), Problems::default());
        let mut builder = Builder::new(apex.view(), true, "transfer".as_ref(), &mut problems);
        let transfer = Transfer {
            records: script.split_whitespace(),
            apex: apex.view(),
            signed: true,
            current,
            asked: Kind::Incremental,
        };
        transfer.receive(&mut builder)?;
        builder.finish().ok_or_else(|| problems.to_string())
    }

    fn after(script: &str) -> Result<Store, String> {
        receive(script, Some(&receive("4294967295 ns sig a b 4294967295", None).unwrap()))
    }

    #[rstest]
    #[case::full("1 ns c 1", "c")]
    #[case::one_step("1 4294967295 a sig 1 c 1", "b c")]
    #[case::added_then_deleted("2 4294967295 1 c 1 c a 2 2", "b")]
    #[case::deleted_then_added("2 4294967295 a 1 1 2 a 2", "a b")]
    fn a_transfer_gives_the_primary_s_zone(#[case] script: &str, #[case] texts: &str) {
        let mut copy = Vec::new();
        write_copy(&after(script).unwrap(), &mut copy).unwrap();
        let texts: String = texts.split(' ').map(|text| format!("e. 5 IN TXT \"{text}\"\n")).collect();
        let expected = format!("e. 5 IN SOA a. b. {} 1 1 1 1\ne. 5 IN NS a.\n{texts}", &script[..1]);
        assert_eq!(String::from_utf8(copy).unwrap().split_once('\n').unwrap().1, expected);
    }

    #[rstest]
    #[case("ns 1", "does not start with the SOA")]
    #[case("1 ns c", "cut short")]
    #[case("1 4294967295 a 1 c", "cut short")]
    #[case("1 ns 1 c", "more follows")]
    #[case("1 ns 2", "ends with another serial")]
    #[case("4294967294 ns 4294967294", "is not newer")]
    #[case("3 4294967295 1 2 3 3", "skips from serial 1 to 2")]
    #[case("1 4294967295 z 1 1", "that the copy does not have")]
    #[case("1 4294967295 ns 1 1", "has no NS record")]
    #[case("1 ns short 1", "the digest has 2 octets")]
    #[case("1 4294967295 1 short 1", "the digest has 2 octets")]
    #[case("1 ns alias 1", "both a CNAME and")]
    fn a_broken_transfer_is_refused(#[case] script: &str, #[case] cause: &str) {
        assert_contains(&after(script).err().unwrap(), cause);
    }
}
