//! The page, the package, monitoring, the frozen vectors and the manual.

use crate::*;
use serde_json::Value;

fn shipped(path: &str) -> String {
    std::fs::read_to_string(repository(path)).unwrap()
}

#[test]
fn the_page_works_in_chromium() {
    let site = Site::empty();
    site.run("init --dir d --origin notary.example.org").ok();
    let open = site.serve("");
    site.gpg_key("alice", "sign,auth");
    site.sh("pgp-notary stamp doc; pgp-notary stamp --upload doc; gpg -b doc; gpg --clearsign doc; gpg -s doc; gpg -a --export-secret-keys >alice.key
        pgp-notary init --dir e --origin notary.example.org --no-rfc3161; pgp-notary access add --dir e '<b>ci</b>' --role client --token >token
        pgp-notary access add --dir e alice --role auditor --cert alice.asc").ok();
    site.sh(
        "echo one >app.tar; mkdir changed; echo two >changed/app.tar; gpg -b app.tar; pgp-notary confirm app.tar.sig
        gpg --clearsign -o - app.tar | pgp-notary confirm - --embed -o message.asc",
    )
    .ok();
    open.receipts(0..30).text(201);
    let closed = Server::start(&site, "pgp-notary serve --dir e --listen 127.0.0.1:0 --access authenticated");
    site.set("SCREENSHOTS", binary("pgp-notary").with_file_name("screenshots").display());
    site.sh(&format!(
        "node --test-reporter=tap {} {} {}",
        repository("tests/browser/page.js").display(),
        open.url,
        closed.url
    ))
    .gives(0, "# pass 10\n");
}

#[test]
fn prometheus_scrapes_each_metric_that_the_alerts_and_the_dashboard_name() {
    // A make whose rated life is known.
    let cards = Cards::imitating("gnuk");
    let site = Site::on_card(&cards, "");
    site.witnessed_by(&[Witness::start("w1")], 1);
    let [metrics, own] = [free_port(), free_port()].map(|port| format!("127.0.0.1:{port}"));
    site.sh(&format!("cp {}/*.yml .; promtool test rules alerts-test.yml", repository("deploy").display())).ok();
    let server = site.serve(&format!("--metrics-listen {metrics}"));
    server.stamp().text(201);
    // "Counter" in these names is the card's own word, not the metric's type.
    site.sh(&format!(
        "curl -sf {metrics}/metrics | sed -E 's/(card_(signature_)?)counter/\\1count_of/' | promtool check metrics"
    ))
    .ok();

    site.write("prometheus.yml", site.text("prometheus.yml").replace("127.0.0.1:9318", &metrics).replace("15s", "1s"));
    let _prometheus = Process(site.command(&format!("exec prometheus --config.file prometheus.yml --storage.tsdb.path tsdb --web.listen-address {own} 2>/dev/null")).spawn().unwrap());
    let api = Http::new(&format!("http://{own}/api/v1")).with("Content-Type", "application/x-www-form-urlencoded");
    let ask = |query: &str| {
        api.attempt("POST", "/query", format!("query={query}").as_bytes())
            .ok()
            .filter(|reply| reply.status == 200)
            .map(|reply| reply.json(200)["data"]["result"].take())
    };
    eventually("Prometheus has scraped", || ask("pgp_notary_ready").is_some_and(|found| found[0]["value"][1] == "1"));
    let named = shipped("deploy/alerts.yml") + &shipped("deploy/dashboard.json");
    let names: Vec<_> = named
        .split(|c: char| !c.is_ascii_lowercase() && !c.is_ascii_digit() && c != '_')
        .filter(|word| word.starts_with("pgp_notary_"))
        .collect();
    assert!(names.len() > 20);
    for name in names {
        assert!(ask(name).unwrap()[0].is_object(), "there is no {name}");
    }
    let dashboard: Value = serde_json::from_str(&shipped("deploy/dashboard.json")).unwrap();
    for target in dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap())
    {
        assert!(
            ask(&target["expr"].as_str().unwrap().replace("$instance", ".*").replace("$__rate_interval", "1m"))
                .is_some(),
            "{target}"
        );
    }
}

#[test]
fn the_package_has_its_parts_and_a_hardened_unit() {
    let site = Site::empty();
    site.sh(&format!(
        "DPKG_DEB_COMPRESSOR_TYPE=none {} {} .; dpkg-deb -x *.deb root",
        repository("deploy/debian/build").display(),
        binary("pgp-notary").display()
    ))
    .ok();
    site.sh("cd root/usr/share; ls man/man1/pgp-notary{,-serve,-log-audit}.1.gz bash-completion/*/* zsh/*/* fish/*/* polkit-1/rules.d/* doc/pgp-notary/copyright").ok();
    site.sh("dpkg-deb -f *.deb Depends").gives(0, "libpcsclite1");
    site.sh("sed \"s|/usr/bin|$PWD/root&|\" root/lib/systemd/system/pgp-notary.service >pgp-notary.service").ok();
    assert_eq!(site.sh("systemd-analyze verify --man=no --recursive-errors=no ./pgp-notary.service 2>&1").ok(), "");
    site.sh("systemd-analyze security --offline=yes --threshold=25 ./pgp-notary.service").ok();
}

#[test]
fn serve_tells_systemd_when_it_is_ready_and_when_it_stops() {
    let site = Site::new("");
    let systemd = std::os::unix::net::UnixDatagram::bind(site.path("notify")).unwrap();
    systemd.set_nonblocking(true).unwrap();
    site.set("NOTIFY_SOCKET", site.path("notify").display());
    site.serve("").stop();
    for state in ["READY=1\n", "STOPPING=1\n"] {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        assert_eq!(&message[..length], state.as_bytes());
    }
}

#[test]
fn the_api_description_has_only_real_routes_and_whole_references() {
    let site = Site::with_tokens();
    let server = site.serve("");
    let witnessed = witnessing::cosign_one(&site, &server);
    let (text, manual) =
        (server.get("/openapi.json").text(200), shipped("docs/api.md") + &shipped("docs/witnessing.md"));
    let description: Value = serde_json::from_str(&text).unwrap();
    for (path, operations) in description["paths"].as_object().unwrap() {
        assert!(manual.contains(&path.replace("{path}", "")), "{path} is not in the manual");
        for method in operations.as_object().unwrap().keys() {
            let real = path.replace("{index}", "0").replace("{path}", "0/000.p/1").replace("{hash}", &witnessed);
            let reply = server.attempt(&method.to_uppercase(), &real, &[]).unwrap();
            assert!(!matches!(reply.status, 404 | 405 | 500..), "{method} {path}");
        }
    }
    assert_eq!(description["paths"].as_object().unwrap().len(), 26);
    assert_eq!(
        description["info"]["description"],
        "An OpenPGP timestamping authority and notary with a transparency log"
    );
    for rest in text.split("\"#").skip(1) {
        assert!(description.pointer(rest.split('"').next().unwrap()).is_some(), "{rest}");
    }
}

#[test]
fn the_frozen_vectors_verify() {
    use tsa_core::authentication::Login;
    let site = Site::empty();
    for version in ["v4", "v6"] {
        let folder = repository("tests/vectors").join(version);
        let verify = |arguments: &str| {
            site.sh(&format!("cd {}; pgp-notary verify --cert authority.asc --json {arguments}", folder.display()))
                .json()
        };
        for arguments in [
            "document.txt -e timestamp.asc",
            "document.txt -e receipt.tlog-proof",
            "signature.asc -e confirmation.asc",
            "embedded.asc",
            "inline.pgp",
        ] {
            assert_eq!(verify(arguments)["time"], "2026-01-01T00:00:00Z", "{version} {arguments}");
        }
        assert_eq!(verify("document.txt -e embedded.asc --signer author.asc")["signed_by"], "2026-01-01T00:00:00Z");
        verify("report.json -e report.asc --domain audit-report@pgp-notary.invalid");
        let read = |name: &str| std::fs::read(folder.join(name)).unwrap();
        assert_eq!(signatures(&read("signature.asc"))[0].confirmation_subject(), read("confirmation-subject.bin"));
        let (author, login) = (
            tsa_core::certificate::Keyring::read(&read("author.asc")).unwrap(),
            Login::new("notary.example.org", "https"),
        );
        for (file, login) in [("login.asc", login), ("login-challenge.asc", login.challenge(b"challenge"))] {
            login.verify(&signatures(&read(file))[0], &author, 1_767_225_600, 0).unwrap();
        }
    }
}

#[test]
fn the_readmes_commands_work() {
    let (site, readme) = (Site::empty(), shipped("README.md"));
    let blocks: Vec<_> = readme.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(blocks[0].starts_with("make run") && blocks[0].contains("\nmake test"));
    // The Makefile's own recipe, with the binary that is already built and a free port.
    site.sh(&format!(
        "mkdir -p target/release; ln -s {} target/release; cp {}/{{Makefile,README.md}} .",
        binary("pgp-notary").display(),
        repository("").display()
    ))
    .ok();
    let mut make = Server::start(&site, "setsid make --old-file=build run TARGET=target LISTEN=127.0.0.1:0");
    site.set("PGP_NOTARY_SERVER", &make.url);
    eventually("it prints a curl line", || make.log().contains("Try: "));
    let suggested = site.sh(make.log().lines().find_map(|line| line.strip_prefix("Try: ")).unwrap());
    let example = site.sh(&blocks[1].replace("http://127.0.0.1:8318", &make.url));
    rustix::process::kill_process_group(
        rustix::process::Pid::from_child(&make.process.0),
        rustix::process::Signal::INT,
    )
    .unwrap();
    make.exit_status();
    suggested.gives(0, "BEGIN PGP SIGNATURE");
    example.gives(0, "Valid: README.md existed by");
    assert_eq!(blocks.len(), 2);
}

#[test]
fn the_conformance_table_names_real_tests_and_the_manual_each_setting() {
    let site = Site::empty();
    let tests =
        site.sh(&format!("cd {}; grep -rhoP '(?<=fn )\\w+' tsa-core/tests tests/e2e", repository("").display())).ok();
    let table = shipped("docs/conformance.md");
    let named: Vec<_> = table.split('`').filter(|word| word.matches('_').count() > 3 && !word.contains(' ')).collect();
    assert!(named.len() > 50);
    for name in named {
        assert!(tests.lines().any(|test| test == name), "there is no test {name}");
    }
    let manual = shipped("docs/commands.md") + &shipped("docs/api.md");
    for line in shipped("config/notary.toml").lines().filter_map(|line| line.strip_prefix('#')?.split_once(" = ")) {
        assert!(manual.contains(&format!("`{}`", line.0)), "the manual lacks {}", line.0);
    }
}
