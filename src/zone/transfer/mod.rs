//! Builds a zone from the records of an AXFR (RFC 5936) or an IXFR (RFC 1995).

use std::fmt;
use std::path::Path;

use super::builder::Builder;
use super::journal::Changes;
use super::store::Store;
use super::validate::Provenance;
use crate::dns::message::{CLASS_IN, Record};
use crate::dns::rrset::{Line, SoaNumbers};
use crate::dns::{NameRef, Rtype};
use crate::files::Problems;

/// The records of a zone transfer, one at a time. The end of input is an error, since a final SOA marks the real end.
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

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Full { "AXFR" } else { "IXFR" })
    }
}

/// A whole, authentic and valid zone.
pub struct Version {
    pub store: Store,
    /// The additions and deletions that led to this version, if it came by IXFR.
    pub changes: Option<Changes>,
    pub warnings: Problems,
}

impl Version {
    pub fn kind(&self) -> Kind {
        if self.changes.is_some() { Kind::Incremental } else { Kind::Full }
    }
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
    /// Shown in warnings in place of a file name.
    pub source: &'a Path,
    /// The version that is being served. The transferred version must be newer.
    pub current: Option<&'a Store>,
    pub asked: Kind,
}

impl<R: Records> Transfer<'_, R> {
    pub fn receive(mut self) -> Result<Version, String> {
        let soa = self.next()?;
        let serial = serial_of(&soa).ok_or("it does not start with the SOA record")?;
        if let Some(ours) =
            self.current.map(|store| store.soa_numbers.serial).filter(|ours| !is_newer(serial, *ours))
        {
            return Err(format!("its serial {serial} is not newer than {ours}"));
        }
        let (second, mut problems) = (self.next()?, Problems::default());
        let base = self.current.filter(|store| {
            self.asked == Kind::Incremental && serial_of(&second) == Some(store.soa_numbers.serial)
        });
        let mut builder = match base {
            Some(base) => Builder::changing(base, Provenance::Primary, self.source, &mut problems),
            None => Builder::new(self.apex, Provenance::Primary, self.source, &mut problems),
        };
        add(&mut builder, &soa);
        let changes = match base {
            Some(base) => Some(self.differences(base.soa_numbers.serial, &soa, &mut builder)?),
            None => self.rest(second, serial, &mut builder).map(|()| None)?,
        };
        self.records.finish()?;
        let Some(store) = builder.finish() else {
            let error = problems.iter().find(|problem| problem.is_error);
            return Err(error.map(|error| error.cause.clone()).unwrap_or_default());
        };
        Ok(Version { store, changes, warnings: problems })
    }

    fn next(&mut self) -> Result<Record, String> {
        match self.records.next()? {
            record if record.class != CLASS_IN => Err(format!("{} is not of class IN", record.owner)),
            record if record.rtype == Rtype::SOA && record.owner.view() != self.apex => {
                Err(format!("it has a SOA record at {}", record.owner))
            }
            record if record.rtype == Rtype::SOA && serial_of(&record).is_none() => {
                Err("it has a malformed SOA record".into())
            }
            record => Ok(record),
        }
    }

    /// Reads a whole zone, from `record` on.
    fn rest(&mut self, mut record: Record, serial: u32, builder: &mut Builder<'_>) -> Result<(), String> {
        while record.rtype != Rtype::SOA {
            add(builder, &record);
            record = self.next()?;
        }
        if serial_of(&record) != Some(serial) {
            return Err("its first and last SOA records have different serials".into());
        }
        Ok(())
    }

    /// Reads the IXFR difference sequences from serial `from`, whose SOA has been read, up to the serial of `soa`.
    fn differences(
        &mut self,
        mut from: u32,
        soa: &Record,
        builder: &mut Builder<'_>,
    ) -> Result<Changes, String> {
        let (mut changes, mut is_adding) = (Changes::default(), false);
        changes.note(soa, true);
        loop {
            let record = self.next()?;
            match (serial_of(&record), is_adding) {
                (Some(reached), false) => (from, is_adding) = (reached, true),
                (Some(next), true) if next != from => {
                    return Err(format!("it skips from serial {from} to {next}"));
                }
                (Some(_), true) if Some(from) == serial_of(soa) => return Ok(changes),
                (Some(_), true) => is_adding = false,
                (None, true) => add(builder, &record),
                (None, false) => builder.delete(record.owner.view(), record.rtype, &record.data),
            }
            if record.rtype != Rtype::SOA && !builder.ignores(record.owner.view(), record.rtype) {
                changes.note(&record, is_adding);
            }
        }
    }
}

fn add(builder: &mut Builder<'_>, record: &Record) {
    builder.add(record.owner.view(), record.rtype, record.ttl, &record.data, Line::default());
}

#[cfg(test)]
mod tests;
