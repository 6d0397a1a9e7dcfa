//! A primary for example.net that can be told to misbehave. It speaks only TCP, and refuses IXFR
//! unless told otherwise.

use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use domain::base::iana::{Rcode, Rtype};
use domain::base::{MessageBuilder, Name, Serial, Ttl, UnknownRecordData};
use domain::rdata::tsig::Time48;
use domain::rdata::{A, Cname, Ns, Soa, Txt};
use domain::tsig::{Algorithm, Key, ServerSequence};

use super::client::{Reply, framed, read_frame};
use super::free_address;

pub const SECRET: &str = "c2VjcmV0";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conduct {
    Honest,
    CutShort,
    Tampered,
    LastUnsigned,
    Invalid,
    Huge,
    /// By IXFR, an even serial adds a text with a TTL of 5, and an odd one deletes it.
    Leasing,
    /// It has a wildcard NS, a DS at the apex and an address of three octets.
    Sloppy,
    /// Either kind of transfer goes on with short records until the client hangs up.
    Endless,
    /// It gives its serial, and leaves a transfer open with no reply.
    Stalled,
    Down,
}

pub struct Primary {
    pub address: SocketAddr,
    state: Arc<Mutex<(u32, Conduct)>>,
    pub stalled: Arc<Mutex<Vec<TcpStream>>>,
}

impl Primary {
    /// The zone is refreshed every second and expires after `expire` seconds.
    pub fn start(conduct: Conduct, expire: u32) -> Self {
        let state = Arc::new(Mutex::new((1, conduct)));
        let primary = Self { address: free_address(), state, stalled: Arc::default() };
        let stalled = primary.stalled.clone();
        let (listener, state) = (TcpListener::bind(primary.address).unwrap(), primary.state.clone());
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let (serial, conduct) = *state.lock().unwrap();
                let Some(query) = read_frame(&mut stream).filter(|_| conduct != Conduct::Down) else {
                    continue;
                };
                if conduct == Conduct::Stalled && query.sole_question().unwrap().qtype() != Rtype::SOA {
                    stalled.lock().unwrap().push(stream);
                } else {
                    reply(&mut stream, query, serial, expire, conduct);
                }
            }
        });
        primary
    }

    pub fn set(&self, serial: u32, conduct: Conduct) {
        *self.state.lock().unwrap() = (serial, conduct);
    }
}

fn reply(stream: &mut TcpStream, mut query: Reply, serial: u32, expire: u32, conduct: Conduct) {
    let key = Arc::new(Key::new(Algorithm::Sha256, b"secret", "xfr".parse().unwrap(), None, None).unwrap());
    let mut signer = ServerSequence::request(&key, &mut query, Time48::now()).unwrap().unwrap();
    let (apex, second) = (Name::vec_from_str("example.net").unwrap(), Ttl::from_secs(1));
    let soa_of =
        |serial| Soa::new(&apex, &apex, Serial(serial), second, second, Ttl::from_secs(expire), second);
    let qtype = query.sole_question().unwrap().qtype();
    let (rcode, count) = match (qtype, conduct) {
        (Rtype::SOA, _) => (Rcode::NOERROR, 1),
        (_, Conduct::Endless) => (Rcode::NOERROR, 1000),
        (Rtype::IXFR, Conduct::Leasing) => (Rcode::NOERROR, 3),
        (Rtype::IXFR, _) => (Rcode::NOTIMP, 1),
        (_, Conduct::Huge) => (Rcode::NOERROR, 50),
        _ => (Rcode::NOERROR, 3),
    };
    for index in 0..count {
        let mut message = MessageBuilder::new_vec().start_answer(&query, rcode).unwrap();
        message.header_mut().set_aa(true);
        let (is_last, is_transfer) = (index == count - 1, count > 1);
        if index == 0 || is_last {
            message.push((&apex, 60, soa_of(serial))).unwrap();
        } else if (conduct, qtype) == (Conduct::Leasing, Rtype::IXFR) {
            for step in [serial - 1, serial] {
                message.push((&apex, 60, soa_of(step))).unwrap();
                if step.is_multiple_of(2) {
                    message.push((&apex, 5, Txt::<Vec<u8>>::build_from_slice(b"lease").unwrap())).unwrap();
                }
            }
        } else if conduct == Conduct::Endless {
            for serial in [serial - 1, serial].into_iter().filter(|_| index == 1 && qtype == Rtype::IXFR) {
                message.push((&apex, 60, soa_of(serial))).unwrap();
            }
            (0..2000u32).for_each(|n| message.push((&apex, 60, A::new((index << 16 | n).into()))).unwrap());
        } else {
            let text = if conduct == Conduct::Huge {
                vec![b'x'; 30_000]
            } else {
                format!("version {serial}").into_bytes()
            };
            message.push((&apex, 60, Ns::new(Name::root_vec()))).unwrap();
            if conduct == Conduct::Sloppy {
                let faulty = [
                    ("*.", Rtype::NS, &[0][..]),
                    ("", Rtype::DS, &[0, 1, 13, 9, 1]),
                    ("a.", Rtype::A, &[1, 2, 3]),
                ];
                for (label, rtype, data) in faulty {
                    let owner = Name::vec_from_str(&format!("{label}example.net")).unwrap();
                    message.push((owner, 60, UnknownRecordData::from_octets(rtype, data).unwrap())).unwrap();
                }
            }
            if conduct == Conduct::Invalid {
                message.push((&apex, 60, Cname::new(&apex))).unwrap();
            }
            message.push((&apex, 60, Txt::<Vec<u8>>::build_from_slice(&text).unwrap())).unwrap();
        }
        let mut message = message.additional();
        if !(is_transfer && is_last && conduct == Conduct::LastUnsigned) {
            signer.answer(&mut message, Time48::now()).unwrap();
        }
        let mut wire = message.finish();
        if let Some(at) =
            wire.windows(7).position(|word| word == b"version").filter(|_| conduct == Conduct::Tampered)
        {
            wire[at] = b'V';
        }
        if is_transfer && is_last && conduct == Conduct::CutShort || stream.write_all(&framed(&wire)).is_err()
        {
            return;
        }
    }
}
