//! A lost disk under load, and the way on that docs/operations.md gives.

use crate::*;
use tsa_core::certificate::Keyring;
use tsa_core::log::Receipt;

/// An authority whose disk, and whose database, are gone. What was kept elsewhere is in `safe`.
struct Disaster {
    site: Site,
    port: u16,
    /// An empty one, if the log was in PostgreSQL.
    database: Option<Postgres>,
    acknowledged: Acknowledged,
}

#[derive(PartialEq)]
enum Mirror {
    Complete,
    Stale,
}

impl Disaster {
    fn strike(database: Option<Postgres>, mirror: &Mirror) -> Self {
        let site = Site::new(&database.as_ref().map_or(String::new(), |one| format!("--database {}", one.url())));
        let port = free_port();
        site.sh("mkdir safe; mv d/primary-key.asc d/revocation.asc safe").ok();
        let server = serve(&site, port, "--dir d");
        let load = Load::start(&server.url, 4, Acknowledged::default());
        let monitor = |load: &Load| {
            load.await_more(100);
            site.run("log monitor --mirror safe/mirror").ok();
        };
        monitor(&load);
        site.sh("pgp-notary log backup --dir d safe/log.backup; mkdir safe/folder; find d -mindepth 1 -maxdepth 1 ! -name 'log.sqlite*' -exec cp -a {} safe/folder ';'").ok();
        monitor(&load);
        monitor(&load);
        let acknowledged = if *mirror == Mirror::Complete {
            let acknowledged = load.finish();
            site.sh("pgp-notary stamp doc; pgp-notary log monitor --mirror safe/mirror").ok();
            drop(server);
            acknowledged
        } else {
            load.await_more(100);
            site.run("stamp doc").ok();
            drop(server);
            load.finish()
        };
        site.sh("rm -r d; cp -a safe/folder d").ok();
        let database = database.map(|lost| {
            drop(lost);
            Postgres::start()
        });
        Self { site, port, database, acknowledged }
    }

    fn restore(&self, more: &str) -> Outcome {
        let to = self.database.as_ref().map_or(String::new(), |empty| format!("--to {}", empty.url()));
        self.site.run(&format!("log restore safe/log.backup --dir d --from safe/mirror {to} {more}"))
    }
}

fn serve(site: &Site, port: u16, arguments: &str) -> Server {
    site.serve_at(port, &format!("--rate-limit off {arguments}"))
}

fn assert_receipts_verify(acknowledged: &Acknowledged, server: &Server) {
    let authority = Keyring::read(&server.get("/v1/certificate").body).unwrap();
    let now = tsa_core::time::seconds(std::time::SystemTime::now());
    assert!(!acknowledged.receipts.is_empty());
    for receipt in &acknowledged.receipts {
        Receipt::parse(receipt).unwrap().verify(&authority, now).unwrap();
    }
}

#[test]
fn with_a_complete_mirror_the_log_goes_on() {
    for database in [None, Some(Postgres::start())] {
        let disaster = Disaster::strike(database, &Mirror::Complete);
        disaster.restore("--check doc.tlog-proof").gives(1, "--nothing-missing");
        disaster.restore("--check doc.tlog-proof --nothing-missing 'the clients had stopped'").ok();
        let Disaster { site, port, acknowledged, database: _database } = disaster;
        let server = serve(&site, port, "--dir d");
        let load = Load::start(&server.url, 4, acknowledged);
        load.await_more(100);
        let acknowledged = load.finish();
        acknowledged.assert_kept(&server);
        assert_receipts_verify(&acknowledged, &server);
        assert!(!site.run("stamp pin").gives(0, "pin").stderr.contains("warning"));
        site.sh("pgp-notary verify doc; pgp-notary log monitor --mirror safe/mirror; pgp-notary doctor --dir d").ok();
        site.audit();
    }
}

#[test]
fn with_a_stale_mirror_a_successor_goes_on() {
    for database in [None, Some(Postgres::start())] {
        let disaster = Disaster::strike(database, &Mirror::Stale);
        disaster.restore("").gives(1, "init --succeed");
        disaster.restore("--check doc.tlog-proof --nothing-missing 'I hope'").gives(1, "entries are missing");
        let Disaster { site, port, acknowledged, database } = &disaster;
        site.run("serve --dir d --listen 127.0.0.1:0").gives(1, "--read-only");

        let fresh = database.as_ref().map(|_| Postgres::start());
        let store = fresh.as_ref().map_or(String::new(), |fresh| format!("--database {}", fresh.url()));
        site.run(&format!("init --dir new --origin notary.test/2 --succeed d/certificate.asc --primary-key safe/primary-key.asc --old-keys retire --reason 'lost disk' --last-checkpoint doc.tlog-proof {store}")).ok();
        site.sh("cp new/certificate.asc d").ok();
        let old = serve(site, free_port(), "--dir d --read-only");
        assert_eq!(old.get("/log/checkpoint").text(200), site.text("safe/mirror/checkpoint"));
        acknowledged.before(old.size()).assert_kept(&old);

        let server = serve(site, *port, "--dir new");
        let load = Load::start(&server.url, 4, Acknowledged::default());
        load.await_more(100);
        let later = load.finish();
        later.assert_kept(&server);
        assert!(later.receipts.iter().all(|receipt| String::from_utf8_lossy(receipt).contains("\nnotary.test/2\n")));
        assert_receipts_verify(acknowledged, &server);
        assert_receipts_verify(&later, &server);
        site.run("stamp pin").gives(0, "notary.test/2");
        site.run("verify doc").ok();
        site.run("log monitor --mirror safe/mirror-2").gives(1, "--accept-successor");
        site.run("log monitor --mirror safe/mirror-2 --accept-successor notary.test/2").ok();
    }
}
