//! The `[[node]]` tables that `init` writes.

use std::net::{IpAddr, SocketAddr};

use crate::config::node::{parse_address, parse_name};

/// The Debian package's user for pushes. `rrsync` confines it to one folder, so the target needs no path.
const PUSH_USER: &str = "nibbled-push";
const COMMENT: &str =
    "# `nibbled push` sends each node its site.tar. `address` is the node's own, never an anycast one.\n";

#[derive(Clone)]
pub struct NewNode {
    name: String,
    address: IpAddr,
    port: Option<u16>,
}

impl NewNode {
    pub const EXAMPLE: &str = "# A table for each node lets `nibbled push` send it the site, with no KSK.
# [[node]]
# name = \"ns1\"
# address = \"192.0.2.11\"
# push_to = \"nibbled-push@192.0.2.11:\"

";

    pub fn parse(text: &str) -> Result<Self, String> {
        let (name, address) =
            text.split_once('=').ok_or("give a name and an address, as in ns1=192.0.2.11")?;
        let (name, (address, port)) = (parse_name(name)?, parse_address(address)?);
        Ok(Self { name, address, port })
    }

    pub fn tables(nodes: &[Self]) -> String {
        nodes.iter().zip(0..).fold(COMMENT.to_owned(), |text, (node, index)| text + &node.table(index))
    }

    fn table(&self, index: u16) -> String {
        let Self { name, address, port } = self;
        let endpoint = SocketAddr::new(*address, port.unwrap_or(53));
        let written = if port.is_some() { endpoint.to_string() } else { address.to_string() };
        let mut table = format!("[[node]]\nname = \"{name}\"\naddress = \"{written}\"\n");
        table += &match address {
            _ if address.is_loopback() => format!("push_to = \"nodes/{name}\"\n"),
            IpAddr::V4(_) => format!("push_to = \"{PUSH_USER}@{address}:\"\n"),
            IpAddr::V6(_) => format!("push_to = \"{PUSH_USER}@[{address}]:\"\n"),
        };
        if address.is_loopback() || port.is_some() {
            table += &format!("listen = [\"{endpoint}\"]\n");
        }
        // Nodes on loopback are a trial on one host, where each needs a port of its own.
        if address.is_loopback() {
            table += &format!("metrics = \"{}\"\n", SocketAddr::new(*address, index.saturating_add(9153)));
        }
        table + "\n"
    }
}
