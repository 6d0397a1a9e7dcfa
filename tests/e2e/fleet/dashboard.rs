//! The dashboard's queries, put to a real Prometheus that scrapes a running fleet.

use domain::base::iana::Rtype;
use nix::sys::signal::Signal;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::Value;

use super::rig::Fleet;
use crate::support::api::{Api, CLIENTS};
use crate::support::client::{ask, pointer};
use crate::support::primary::{Conduct, Primary, SECRET};
use crate::support::{Daemon, Folder, eventually, free_address, source_file};

#[derive(Deserialize)]
struct Dashboard {
    panels: Vec<Panel>,
}

#[derive(Deserialize)]
struct Panel {
    title: String,
    #[serde(default)]
    targets: Vec<Target>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Target {
    expr: String,
    legend_format: String,
}

struct Prometheus {
    api: Api,
    _daemon: Daemon,
    _folder: Folder,
}

impl Prometheus {
    fn scraping(fleet: &Fleet) -> Self {
        let (folder, address) = (Folder::new(), free_address());
        let targets: Vec<_> =
            fleet.nodes.iter().flatten().map(|node| node.metrics_address().to_string()).collect();
        let job =
            format!("{{job_name: nibbled, scrape_interval: 1s, static_configs: [{{targets: {targets:?}}}]}}");
        folder.write("prometheus.yml", &format!("scrape_configs: [{job}]\n"));
        let options = "--config.file prometheus.yml --storage.tsdb.path data --web.listen-address";
        let mut daemon = folder.spawn(&format!("prometheus {options} {address}"), address);
        daemon.wait_for("Server is ready");
        Self { api: Api::new(address, None), _daemon: daemon, _folder: folder }
    }

    /// The series that a query gives now, with the variables set as Grafana would for all nodes.
    fn series(&self, target: &Target) -> Vec<Value> {
        let query = target
            .expr
            .replace("$job", "nibbled")
            .replace("$instance", ".*")
            .replace("$__rate_interval", "1m");
        let reply =
            self.api.get(&format!("/api/v1/query?query={}", utf8_percent_encode(&query, NON_ALPHANUMERIC)));
        reply["data"]["result"].as_array().unwrap().clone()
    }

    #[track_caller]
    fn wait_for_figures(&self, panels: &[Panel], figures: &[(&str, &str)]) {
        for (title, figure) in figures {
            let panel = panels.iter().find(|panel| panel.title == *title).unwrap();
            eventually(&format!("{title} to show {figure}"), || {
                (self.series(&panel.targets[0]).first()?["value"][1] == *figure).then_some(())
            });
        }
    }
}

/// A fleet that has something for every panel: live changes, the API, a zone from a primary, and a rollover.
fn busy_fleet(primary: &Primary) -> Fleet {
    let mut fleet = Fleet::unpushed();
    let transferred = format!("file = 'state/copy.zone'\nprimaries = ['{}']\ntsig = 'xfr'", primary.address);
    fleet.key_host.write("xfr.secret", SECRET);
    fleet.key_host.write_tokens();
    fleet.key_host.ok("nibbled keys roll 10.0.0.0/8 --zsk");
    fleet.configure("file = 'forward.zone'", &transferred);
    fleet.key_host.append("[[tsig]]\nname = 'xfr'\nsecret_file = 'xfr.secret'\n");
    let clients = CLIENTS.replace("192.0.0.0/16", "10.0.0.0/8");
    fleet.key_host.append(&format!("[changes]\nnode = 'ns1'\nhttp = '127.0.0.1:0'\n{clients}"));
    fleet.key_host.ok("nibbled push --wait 0");
    (0..2).for_each(|index| fleet.start(index));
    fleet
}

#[test]
#[ignore = "needs prometheus"]
fn every_query_of_the_dashboard_has_data_and_a_stale_node_shows() {
    let text = source_file("packaging/dashboard.json");
    let Dashboard { panels } = serde_json::from_str(&text).unwrap();
    let targets: Vec<_> = panels.iter().flat_map(|panel| &panel.targets).collect();
    assert_eq!(targets.len(), text.matches("\"expr\"").count());

    let primary = Primary::start(Conduct::Honest, 3600);
    let mut fleet = busy_fleet(&primary);
    let prometheus = Prometheus::scraping(&fleet);
    fleet.node(0).api("billing").name("10.0.9.1", "mail.acme.example");
    for target in targets {
        let series = eventually(&target.expr, || {
            // Rates, and shares of rates, need traffic between two scrapes.
            for address in fleet.addresses {
                ask(address, &pointer("10.0.9.1"), Rtype::PTR);
            }
            let series = prometheus.series(target);
            (!series.is_empty() && series.iter().all(|one| one["value"][1] != "NaN")).then_some(series)
        });
        for label in target.legend_format.split("{{").filter_map(|part| Some(part.split_once("}}")?.0)) {
            assert!(
                series.iter().all(|one| one["metric"][label].is_string()),
                "{} lacks {label}",
                target.expr
            );
        }
    }
    let agreement = [("Nodes down", "0"), ("Sites differ", "0"), ("Changes behind", "0"), ("Leaders", "1")];
    prometheus.wait_for_figures(&panels, &agreement);

    fleet.edit(1, 50);
    fleet.key_host.ok("nibbled push ns2");
    prometheus.wait_for_figures(&panels, &[("Sites differ", "1")]);
    fleet.node(0).stop(Signal::SIGTERM);
    prometheus.wait_for_figures(&panels, &[("Nodes down", "1"), ("Leaders", "0")]);
}
