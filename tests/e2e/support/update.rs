//! A client for signed UPDATEs, built on `domain`.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};

use domain::base::iana::{Class, Opcode, Rcode, Rtype};
use domain::base::{MessageBuilder, Name, Record, Ttl, UnknownRecordData};
use domain::rdata::tsig::Time48;
use domain::tsig::{Algorithm, ClientTransaction, Key};

use super::client::{Reply, answers, ask, connect, framed, read_frame};
use super::primary::SECRET;
use super::{Folder, HEAD};

/// The client `dhcp`, which may change all that the tests' sites serve. Its secret is in `dhcp.secret`.
pub const CLIENT: &str = "\n[[tsig]]\nname = 'dhcp'\nsecret_file = 'dhcp.secret'
[[client]]\nname = 'dhcp'\ntsig = 'dhcp'\nallow = ['10.0.0.0/8', '192.0.2.0/24', '2001:db8::/32', 'example.net']\n";

impl Folder {
    pub fn add_client(&self) {
        self.write("nibbled.toml", &(self.read("nibbled.toml") + CLIENT));
        self.write("dhcp.secret", SECRET);
    }

    /// [`Self::isp`] with 192.0.2.0/24, a pool for that, and a client.
    pub fn with_client(server: &str) -> Self {
        let folder = Self::isp(server);
        let tables = "[[zone]]\nname = '192.0.2.0/24'\nfile = 'v4.zone'
            [[pool]]\nprefix = '192.0.2.0/24'\nname = 'ip-{dashed}.example.net'\n";
        folder.write("nibbled.toml", &(folder.read("nibbled.toml") + tables));
        folder.write("v4.zone", &format!("{HEAD}7 PTR seven.example.\n"));
        folder.add_client();
        folder.ok("nibbled keys generate");
        folder
    }

    /// Runs `nsupdate` as the client, with these lines before `send`.
    pub fn nsupdate(&self, server: SocketAddr, options: &str, lines: &str) -> super::Finished {
        self.write(
            "update",
            &format!("server {} {}\ncheck-names no\n{lines}\nsend\n", server.ip(), server.port()),
        );
        self.run(&format!("nsupdate -y hmac-sha256:dhcp:{SECRET} {options} update"))
    }

    /// What `dig` prints for a transfer such as `example.net AXFR`, one record a line.
    pub fn transfer(&self, server: SocketAddr, question: &str) -> Vec<String> {
        let (ip, port) = (server.ip(), server.port());
        let text =
            self.ok(&format!("dig @{ip} -p {port} -y hmac-sha256:dhcp:{SECRET} +noall +answer {question}"));
        text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
    }
}

/// One record of an UPDATE to example.net.
#[derive(Clone, Debug)]
pub struct Part {
    pub owner: String,
    pub class: Class,
    pub rtype: Rtype,
    pub ttl: u32,
    pub data: Vec<u8>,
}

/// Adds a TXT record to a name below example.net.
pub fn add(label: &str, text: &str) -> Part {
    let data = [&[text.len() as u8], text.as_bytes()].concat();
    Part { owner: format!("{label}.example.net"), class: Class::IN, rtype: Rtype::TXT, ttl: 60, data }
}

pub fn delete(label: &str) -> Part {
    Part { class: Class::ANY, ttl: 0, data: Vec::new(), ..add(label, "") }
}

pub fn key(secret: &[u8]) -> Key {
    Key::new(Algorithm::Sha256, secret, "dhcp".parse().unwrap(), None, None).unwrap()
}

pub struct Update {
    pub wire: Vec<u8>,
    transaction: Option<ClientTransaction<Key>>,
}

impl Update {
    pub fn new(conditions: &[Part], edits: &[Part]) -> Self {
        Self::signed_with(Some(key(b"secret")), conditions, edits)
    }

    pub fn signed_with(key: Option<Key>, conditions: &[Part], edits: &[Part]) -> Self {
        let record = |part: &Part| {
            let data = UnknownRecordData::from_octets(part.rtype, part.data.clone()).unwrap();
            Record::new(Name::vec_from_str(&part.owner).unwrap(), part.class, Ttl::from_secs(part.ttl), data)
        };
        let mut message = MessageBuilder::new_vec().question();
        message.header_mut().set_opcode(Opcode::UPDATE);
        message.push((Name::vec_from_str("example.net").unwrap(), Rtype::SOA)).unwrap();
        let mut message = message.answer();
        conditions.iter().for_each(|part| message.push(record(part)).unwrap());
        let mut message = message.authority();
        edits.iter().for_each(|part| message.push(record(part)).unwrap());
        let mut message = message.additional();
        let transaction =
            key.map(|key| ClientTransaction::request(key, &mut message, Time48::now()).unwrap());
        Self { wire: message.finish(), transaction }
    }

    /// Checks the reply's signature too.
    pub fn rcode(&self, mut reply: Reply) -> Rcode {
        self.transaction
            .iter()
            .for_each(|transaction| transaction.answer(&mut reply, Time48::now()).unwrap());
        reply.header().rcode()
    }

    /// The response code, whether or not the reply is signed.
    pub fn rcode_on(&self, stream: &mut TcpStream) -> Rcode {
        stream.write_all(&framed(&self.wire)).unwrap();
        read_frame(stream).unwrap().header().rcode()
    }

    /// `None` if the connection breaks.
    pub fn send_on(&self, stream: &mut TcpStream) -> Option<Rcode> {
        stream.write_all(&framed(&self.wire)).ok()?;
        read_frame(stream).map(|reply| self.rcode(reply))
    }
}

/// Replaces a name's TXT record.
#[track_caller]
pub fn try_set(server: SocketAddr, label: &str, text: &str) -> Rcode {
    Update::new(&[], &[delete(label), add(label, text)]).send_on(&mut connect(server)).expect("no reply")
}

#[track_caller]
pub fn set(server: SocketAddr, label: &str, text: &str) {
    assert_eq!(try_set(server, label, text), Rcode::NOERROR);
}

/// A name's TXT record, without the quotes.
#[track_caller]
pub fn text(server: SocketAddr, label: &str) -> String {
    answers(&ask(server, &format!("{label}.example.net"), Rtype::TXT), Rtype::TXT).concat().replace('"', "")
}
