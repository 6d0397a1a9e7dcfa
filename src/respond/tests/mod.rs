mod denial;
mod floods;
mod lookup;
mod protocol;
mod recent;
mod schemes;
mod signing;
mod tsig;
mod wide;

use crate::testing::{Folder, HEAD, Node, pointer};

const REVERSE: &str = "8.b.d.0.1.0.0.2.ip6.arpa.";
const HOST: &str = "20010db8000000000000000000000001.user.example.net.";

/// An ISP's zones, with any kind of denial.
fn isp(denial: &str) -> Node {
    let zone = |name, file| format!("[[zone]]\nname = '{name}'\nfile = '{file}'\ndenial = '{denial}'\n");
    let zones =
        [zone("2001:db8::/32", "reverse"), zone("example.net", "forward"), zone("192.0.2.0/24", "bare.zone")];
    let config = zones.concat()
        + &zone("0/26.100.51.198.in-addr.arpa", "bare.zone")
        + "[[pool]]\nprefix = '2001:db8::/32'\nname = '{hex}.user.example.net'\nexclude = ['2001:db8:ff00::/40']
           [[pool]]\nprefix = '2001:db8:b000::/38'\nname = 'biz-{dashed}.static.example.net'\nttl = '15m'
           [[pool]]\nprefix = '192.0.2.0/25'\nname = 'ip-{dashed}.static.example.net'
           [[pool]]\nprefix = '198.51.100.0/26'\nname = '{hex}.user.example.net'\nclassless = '0/26.100.51.198.in-addr.arpa'
           [[pool]]\nrange = '192.0.2.50-192.0.2.70'\nname = 'h{index}.{4}.{3}.static.example.net'
           [[customers]]\nfile = 'list'";
    let list = "address,prefix,name,ns\n2001:db8::99,,c.d.wild.example.net\n2001:db8::27,,www.example.net
        ,2001:db8:c004::/47,,ns.example\n,192.0.2.96/30,,ns.example\n,2001:db8:1::/48,{knot}.k.example.net";
    let reverse = format!(
        "{HEAD}{} PTR mail.example.net.\n{} TXT note\n{} CNAME {}\n1.0.0.c NS ns.example.\n1.0.0.c DS 1 13 9 abcd\n2.0.0.c NS ns.example.",
        pointer("2001:db8::25"),
        pointer("2001:db8::26"),
        pointer("2001:db8::27"),
        pointer("2001:db8::1"),
    );
    let forward = format!(
        "{HEAD}@ MX 10 Mail\nmail A 192.0.2.25\nmail AAAA 2001:db8::25\nwww CNAME Mail\n*.wild A 192.0.2.80\n*.wild MX 1 mail
x.y.wild TXT deep\n*.static TXT spare\nold DNAME static\nsub NS ns.sub\nsub A 192.0.2.9\nns.sub A 192.0.2.53\na\\000 TXT zero"
    );
    Folder::new(&config, &[("reverse", &reverse), ("forward", &forward), ("list", list)]).with_keys().serve()
}
