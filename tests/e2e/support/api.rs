//! A site with an HTTP API, and a client for that.

use std::net::SocketAddr;

use domain::base::iana::Rtype;
use serde_json::{Value, json};

use super::client::{answers, ask};
use super::{Daemon, Folder};

pub const V4: &str = "2.0.192.in-addr.arpa.";
pub const ZONES: &str = "/api/v1/servers/localhost/zones";

/// `billing` may change everything, and `help` read it. `acme` and `bolt` are customers. [`token`] gives their tokens.
pub const CLIENTS: &str = "
[[client]]\nname = 'billing'\ntoken_file = 'billing.token'\nallow = ['192.0.0.0/16', '2001:db8::/32', 'example.net']
[[client]]\nname = 'help'\ntoken_file = 'help.token'\nallow = ['192.0.0.0/16', '2001:db8::/32', 'example.net']\nread_only = true
[[client]]\nname = 'acme'\ntoken_file = 'acme.token'\nallow = ['192.0.2.128/29', '2001:db8:ac3e::/48']
[[client]]\nname = 'bolt'\ntoken_file = 'bolt.token'\nallow = ['2001:db8:b017::/48']
";

pub fn token(client: &str) -> String {
    format!("secret-token-of-{client}")
}

impl Folder {
    /// [`Self::with_client`] with the API on a free port, the [`CLIENTS`], and a customer list.
    pub fn with_api(server: &str) -> Self {
        let folder = Self::with_client(server);
        folder
            .append(&format!("[changes]\nhttp = '127.0.0.1:0'\n[[customers]]\nfile = 'list.csv'\n{CLIENTS}"));
        folder.write("list.csv", "address,prefix,name,ns,ds\n192.0.2.8,,listed.example.net,,\n");
        folder.write_tokens();
        folder
    }

    pub fn write_tokens(&self) {
        for client in ["billing", "help", "acme", "bolt"] {
            self.write(&format!("{client}.token"), &format!("{}\n", token(client)));
        }
    }

    /// A self-signed one for 127.0.0.1.
    pub fn make_certificate(&self, certificate: &str, key: &str) {
        self.ok(&format!(
            "mkdir -p $(dirname {key}) && openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=api \
             -addext subjectAltName=IP:127.0.0.1 -out {certificate} -keyout {key}"
        ));
    }

    pub fn append(&self, tables: &str) {
        self.append_to("nibbled.toml", tables);
    }

    #[track_caller]
    pub fn edit(&self, from: &str, to: &str) {
        self.edit_in("nibbled.toml", from, to);
    }
}

impl Daemon {
    /// Where the log last said that the API is.
    pub fn api_address(&self) -> SocketAddr {
        let log = self.log();
        log.rsplit_once("its page are at ").unwrap().1.split('/').nth(2).unwrap().parse().unwrap()
    }

    pub fn api(&self, client: &str) -> Api {
        Api::new(self.api_address(), Some(&token(client)))
    }

    /// The data of the records that answer a question, with a blank between them.
    pub fn data(&self, name: &str, rtype: Rtype) -> String {
        answers(&ask(self.address, name, rtype), rtype).join(" ")
    }

    /// The PTR records of an address in 192.0.2.0/24.
    pub fn pointer(&self, octet: u8) -> String {
        self.data(&format!("{octet}.{V4}"), Rtype::PTR)
    }

    pub fn reload(&mut self) {
        let ends = |log: String| log.matches("reloaded").count();
        let before = ends(self.log());
        self.signal(nix::sys::signal::Signal::SIGHUP);
        super::eventually("the reload", || (ends(self.log()) > before).then_some(()));
    }
}

#[derive(Clone)]
pub struct Api {
    agent: ureq::Agent,
    pub address: SocketAddr,
    token: Option<String>,
}

impl Api {
    pub fn new(address: SocketAddr, token: Option<&str>) -> Self {
        let settings = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build();
        Self { agent: settings.into(), address, token: token.map(Into::into) }
    }

    /// `request` is such as `GET /v1/client`. A null body is not sent, and one that is not JSON is returned as a string.
    #[track_caller]
    pub fn send(&self, request: &str, body: &Value) -> (u16, Value) {
        let (method, path) = request.split_once(' ').unwrap();
        let mut builder =
            ureq::http::Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        if let Some(token) = &self.token {
            builder = builder.header("X-API-Key", token);
        }
        let sent = match body {
            Value::Null => self.agent.run(builder.body(()).unwrap()),
            body => self.agent.run(builder.body(body.to_string()).unwrap()),
        };
        let mut response = sent.unwrap();
        let text = response.body_mut().with_config().limit(1 << 30).read_to_string().unwrap();
        (response.status().as_u16(), serde_json::from_str(&text).unwrap_or(text.into()))
    }

    #[track_caller]
    pub fn ok(&self, request: &str, body: Value) -> Value {
        let (status, reply) = self.send(request, &body);
        assert!([200, 204].contains(&status), "{request} {body}: {status} {reply}");
        reply
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.ok(&format!("GET {path}"), Value::Null)
    }

    #[track_caller]
    pub fn delete(&self, path: &str) -> Value {
        self.ok(&format!("DELETE {path}"), Value::Null)
    }

    #[track_caller]
    pub fn name(&self, address: &str, name: &str) -> Value {
        self.ok(&format!("PUT /v1/addresses/{address}"), json!({"name": name}))
    }

    pub fn patch(&self, zone: &str, rrsets: &[Value]) -> (u16, Value) {
        self.send(&format!("PATCH {ZONES}/{zone}"), &json!({"rrsets": rrsets}))
    }

    #[track_caller]
    pub fn patched(&self, zone: &str, rrsets: &[Value]) {
        assert_eq!(self.patch(zone, rrsets), (204, json!("")));
    }
}

pub fn replace(name: &str, rtype: &str, contents: &[&str]) -> Value {
    let records: Vec<_> =
        contents.iter().map(|content| json!({"content": content, "disabled": false})).collect();
    json!({"name": name, "type": rtype, "ttl": 600, "changetype": "REPLACE", "records": records})
}

/// `object` with the keys of `more` added or replaced.
pub fn with(mut object: Value, more: Value) -> Value {
    object.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    object
}

/// One field of each object in a list.
pub fn column(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}
