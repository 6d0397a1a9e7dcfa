mod edits;
mod properties;
mod rules;
mod settings;
mod store;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::sync_channel;

use super::request::{Condition, Edit, Kind, Plan, Refusal, Request};
use super::writer::SharedWriter;
use crate::dns::{Rtype, Time};
use crate::site::Site;
use crate::site::live::Live;
use crate::testing::{Folder, HEAD, Node, lines, name};
use crate::zonefile::fields::parse_type;
use crate::zonefile::rdata;

const CONFIG: &str = "
    [[zone]]\nname = 'example.net'\nfile = 'forward'
    [[zone]]\nname = '192.0.2.0/24'\nfile = 'bare.zone'
    [[pool]]\nprefix = '192.0.2.0/24'\nname = 'ip-{dashed}.example.net'
    [[customers]]\nfile = 'list'
    [[client]]\nname = 'all'\ntoken_file = 'token'\nallow = ['.']
    [[client]]\nname = 'small'\ntoken_file = 'token'\nallow = ['192.0.2.128/29', 'in.example.net']\nmax_records = 2
    [[client]]\nname = 'reader'\ntoken_file = 'token'\nallow = ['.']\nread_only = true
";

/// A server that takes changes, with no sockets and no threads.
struct Rig {
    writer: SharedWriter,
    live: Arc<Live>,
    folder: Folder,
}

impl Rig {
    /// Serves example.net with these records.
    fn new(records: &str) -> Self {
        Self::with_config(CONFIG, records)
    }

    fn with_config(config: &str, records: &str) -> Self {
        let list = "address,name\n192.0.2.25,mail.example.net\n";
        let files = [("forward", &*format!("{HEAD}{records}")), ("list", list), ("token", "x")];
        Self::start(Folder::new(config, &files).with_keys())
    }

    fn start(folder: Folder) -> Self {
        let site = folder.serve().site;
        let live = Live::new(site.clone());
        let writer = SharedWriter::new(live.clone(), sync_channel(1).0);
        writer.lock().adopt(site);
        Self { writer, live, folder }
    }

    fn stop(self) -> Folder {
        self.folder
    }

    fn store(&self) -> PathBuf {
        self.folder.0.path().join("state/changes.db")
    }

    fn site(&self) -> Site {
        Site::clone(&self.live.site.load())
    }

    fn reload(&self, records: &str) {
        self.folder.write("forward", format!("{HEAD}{records}"));
        self.writer.lock().adopt(self.folder.reload(&self.site(), Time::now()).0);
    }

    fn send_all(&self, client: &str, requests: &[Request]) -> Vec<Result<(), Refusal>> {
        let site = self.site();
        let client =
            site.config.changes.as_ref().unwrap().clients.iter().find(|own| own.name == client).unwrap();
        let plan = |request: Request| Box::new(move |_: &Site| Ok(vec![request.clone()])) as Box<Plan>;
        let plans: Vec<_> = requests.iter().cloned().map(plan).collect();
        self.writer.lock().carry_out(&plans.iter().map(|plan| (&**client, &**plan)).collect::<Vec<_>>())
    }

    fn send_as(&self, client: &str, text: &str) -> Result<(), Kind> {
        self.send_all(client, &[request(text)]).remove(0).map_err(|refusal| refusal.kind)
    }

    #[track_caller]
    fn change(&self, text: &str) {
        assert_eq!(self.send_all("all", &[request(text)]), [Ok(())], "{text}");
    }

    /// The data of the answer to a question such as `www A`, in one line.
    fn answer(&self, question: &str) -> String {
        let (owner, rtype) = question.split_once(' ').unwrap();
        let reply = Node::new(self.site()).ask(&absolute(owner), type_of(rtype));
        let data =
            lines(&reply.answer).into_iter().map(|line| line.splitn(3, ' ').last().unwrap().to_owned());
        data.collect::<Vec<_>>().join(", ")
    }

    fn serial(&self) -> u32 {
        self.site().zones.get(name("example.net").view()).unwrap().serial().unwrap()
    }
}

/// A number is an address in 192.0.2.0/24, and any other name with no final dot is in example.net.
fn absolute(owner: &str) -> String {
    match owner {
        "@" => "example.net.".into(),
        _ if owner.ends_with('.') => owner.into(),
        _ if owner.parse::<u8>().is_ok() => format!("{owner}.2.0.192.in-addr.arpa."),
        _ => format!("{owner}.example.net."),
    }
}

fn type_of(text: &str) -> Rtype {
    parse_type(text.as_bytes()).unwrap()
}

/// Parses a request from parts such as `add www A 192.0.2.1`, `del www`, `if www A` and `unless www`, with `;` between
/// them. An `add` has the TTL 60, unless it gives another as in `add/300`.
fn request(text: &str) -> Request {
    let (mut conditions, mut edits) = (Vec::new(), Vec::new());
    for part in text.split("; ") {
        let mut words = part.splitn(4, ' ');
        let (verb, owner) = (words.next().unwrap(), name(&absolute(words.next().unwrap())));
        let rtype = words.next().map(type_of);
        let data = words.next().map(|data| rdata::from_text(rtype.unwrap(), data).unwrap());
        let (verb, ttl) = verb.split_once('/').map_or((verb, 60), |(verb, ttl)| (verb, ttl.parse().unwrap()));
        match (verb, rtype, data) {
            ("add", Some(rtype), Some(data)) => edits.push((owner, Edit::Add { rtype, ttl, data })),
            ("del", Some(rtype), Some(data)) => edits.push((owner, Edit::DeleteRecord(rtype, data))),
            ("del", rtype, _) => edits.push((owner, rtype.map_or(Edit::DeleteName, Edit::DeleteRrset))),
            ("if", Some(rtype), Some(data)) => conditions.push((owner, Condition::RrsetHas(rtype, data))),
            ("if", rtype, _) => {
                conditions.push((owner, rtype.map_or(Condition::NameExists, Condition::RrsetExists)))
            }
            ("unless", rtype, _) => {
                conditions.push((owner, rtype.map_or(Condition::NameIsAbsent, Condition::RrsetIsAbsent)))
            }
            _ => panic!("{part}"),
        }
    }
    let is_reverse = edits.first().is_some_and(|(owner, _)| owner.to_string().ends_with(".arpa."));
    Request { zone: name(if is_reverse { "2.0.192.in-addr.arpa" } else { "example.net" }), conditions, edits }
}
