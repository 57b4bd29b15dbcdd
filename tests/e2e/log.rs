//! Receipts, tiles, and checking the log from inside and outside.

use crate::*;
use base64::prelude::*;
use serde_json::json;
use tsa_core::log::tree::leaf_hash;
use tsa_core::log::{Checkpoint, Kind, Leaf, Receipt, SignedCheckpoint};

#[test]
fn receipts_take_three_hashes_in_either_case_and_all_or_none() {
    let site = Site::new("");
    let server = site.serve("");
    let ask = |body: serde_json::Value| server.post("/v1/receipts", body.to_string());
    for bits in [256, 384, 512] {
        let digits = site.sh(&format!("sha{bits}sum doc | cut -d' ' -f1 | tr a-f A-F")).ok();
        site.write("receipt", ask(json!({"digest": format!("sha{bits}:{}", digits.trim())})).text(201));
        site.run("verify doc -e receipt --cert d/certificate.asc").ok();
        site.sh(&format!(
            "curl -sSf -F evidence=@receipt -F digest=sha{bits}:{} $PGP_NOTARY_SERVER/v1/verify",
            digits.trim()
        ))
        .gives(0, r#"{"valid":true"#);
    }
    ask(json!({"digest": format!("sha256:{}", "0".repeat(62))})).refuses(400, "this has 31 bytes");
    ask(json!({"digest": format!("md5:{}", "0".repeat(32))})).refuses(400, "\"md5\" is not supported");
    ask(json!({"digests": [sha256("a"), format!("{}00", sha256("b"))]})).refuses(400, "digests[1]: wrong length");
    ask(json!({"digests": []})).refuses(400, "1000 digests");
    server.receipts(0..1001).refuses(400, "1000 digests");
    assert_eq!(server.size(), 4);
}

#[test]
fn stamp_takes_folders_digests_and_checksum_files() {
    let site = Site::new("");
    let server = site.serve("");
    site.sh("mkdir -p tree/sub; for i in $(seq 1100); do echo $i >tree/sub/$i; done; pgp-notary stamp tree; pgp-notary verify tree/sub/1100").ok();
    site.sh("echo new >tree/new; pgp-notary stamp tree").gives(0, "passed over");
    assert_eq!(server.size(), 1102);
    site.sh(&format!(
        "pgp-notary stamp --digest {} >by-digest; pgp-notary verify doc -e by-digest",
        sha256(site.read("doc"))
    ))
    .ok();

    site.sh("mkdir s; echo a >'s/a b'; echo b >s/$'back\\\\slash'; echo c >s/ü").ok();
    for make in [
        "sha256sum *",
        "sha512sum -b *",
        "sha384sum --tag *",
        "sha256sum * | sed 's/$/\\r/' | iconv -t UTF-16",
        "(printf '\\xef\\xbb\\xbf# sums\\n\\n'; sha256sum *)",
    ] {
        site.sh(&format!("cd s; rm -f *.tlog-proof; {make} >../sums; files=(*); pgp-notary stamp --checksums ../sums; for file in \"${{files[@]}}\"; do pgp-notary verify \"$file\"; done")).ok();
    }
    site.sh("(sha256sum doc; md5sum pin) >sums; pgp-notary stamp --checksums sums").gives(2, "line 2: 32 hex digits");
    site.sh("sha256sum doc | sed 's|doc|../nowhere/doc|' >sums; pgp-notary stamp --checksums sums")
        .gives(2, "leads out of");
}

#[test]
fn the_server_gives_the_same_verdict_as_the_command() {
    let site = Site::new("");
    let _server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("head -c 17M /dev/zero >big; gpg -b doc; pgp-notary stamp doc big; pgp-notary stamp --upload doc; pgp-notary confirm doc.sig").ok();
    for (document, evidence) in [
        ("doc", "doc.tlog-proof"),
        ("pin", "doc.tlog-proof"),
        ("doc", "doc.timestamp.asc"),
        ("doc.sig", "doc.sig.confirmation.asc"),
        ("big", "big.tlog-proof"),
    ] {
        let ours: serde_json::Value =
            serde_json::from_str(&site.run(&format!("verify {document} -e {evidence} --json")).stdout).unwrap();
        assert_eq!(ours["valid"], document != "pin");
        assert_eq!(
            site.sh(&format!("curl -sSf -F evidence=@{evidence} -F document=@{document} $PGP_NOTARY_SERVER/v1/verify"))
                .json(),
            ours
        );
    }
    let curl = |parts| site.sh(&format!("curl -sS {parts} $PGP_NOTARY_SERVER/v1/verify"));
    curl("-F document=@doc -F evidence=@doc.tlog-proof").gives(0, r#"{"valid":true"#);
    curl("-F document=@big -F evidence=@big.tlog-proof").gives(0, "last part");
    curl(&format!("-F evidence=@doc.timestamp.asc -F digest={}", sha256(site.read("doc")))).gives(0, "needs-document");
}

#[test]
fn go_verifies_a_checkpoint_a_receipt_and_consistency_from_our_tiles() {
    let site = Site::new("");
    let server = site.serve("--rate-limit off");
    server.receipts(0..300).text(201);
    site.run("stamp doc").ok();
    for batch in 1..67 {
        server.receipts(batch * 1000..batch * 1000 + 1000).text(201);
    }
    let key = server.get("/v1/info").json(200)["log_key"].clone();
    let go = format!(
        "GO111MODULE=off GOPATH=/usr/share/gocode GOCACHE={} go run {}",
        repository("target/go").display(),
        repository("tests/oracles/check.go").display()
    );
    assert_eq!(site.sh(&format!("{go} {key} {} doc.tlog-proof", server.url)).ok(), "good 302 66302\n");

    // The receipt keeps the first checkpoint, and the index finds entries of closed segments.
    assert_eq!(server.get("/v1/entries/301/proof").text(200), site.text("doc.tlog-proof"));
    for number in [5, 40_000, 66_999] {
        assert_eq!(
            server.get(&format!("/v1/entries?digest={}", sha256(number.to_string()))).json(200)["entries"]
                .as_array()
                .unwrap()
                .len(),
            1
        );
    }
    let full = server.get("/log/tile/1/000");
    assert_eq!((full.body.len(), full.header("cache-control")), (8192, "public, max-age=31536000, immutable"));
    assert_eq!(server.get("/log/tile/2/000.p/1").body.len(), 32);
    assert_eq!(server.get("/log/tile/entries/258.p/254").body.len(), 254 * 45);
    for absent in
        ["0/258", "0/258.p/255", "3/000.p/1", "0/0", "00/000", "0/000.p/0", "0/000.p/256", "0/x000/000", "64/000"]
    {
        server.get(&format!("/log/tile/{absent}")).refuses(404, "tile");
    }
}

/// The authority's own secrets, for a dishonest operator to sign with.
fn forge(site: &Site, checkpoint: &Checkpoint, time: u64, seal: Option<Signature>) -> String {
    use sequoia_openpgp::{Packet, crypto::Signer, crypto::mpi, packet::key::*, parse::Parse, types::HashAlgorithm};
    let Packet::SecretKey(key) = Packet::from_file(site.path(&format!("d/keys/{}.asc", site.keys()[0]))).unwrap()
    else {
        panic!()
    };
    let seal = seal.unwrap_or_else(|| {
        checkpoint.seal(time).sign(&mut key.into_keypair().unwrap(), checkpoint.to_string().as_bytes()).unwrap()
    });
    let seed = BASE64_STANDARD.decode(site.text("d/log.key").trim().splitn(5, '+').last().unwrap()).unwrap();
    let log_key: sequoia_openpgp::packet::Key<SecretParts, UnspecifiedRole> =
        Key6::import_secret_ed25519(&seed[1..], None).unwrap().into();
    let mpi::Signature::Ed25519 { s } =
        log_key.into_keypair().unwrap().sign(HashAlgorithm::SHA512, checkpoint.to_string().as_bytes()).unwrap()
    else {
        panic!()
    };
    let keyring = tsa_core::certificate::Keyring::read(&site.read("d/certificate.asc")).unwrap();
    checkpoint.to_note(&tsa_core::log::LogKey::of(keyring.keys().nth(1).unwrap()).unwrap(), &*s, &seal)
}

#[test]
fn forged_receipts_are_rejected() {
    let (site, other) = (Site::new(""), Site::new(""));
    let (server, _other_server) = (site.serve(""), other.serve(""));
    site.run("stamp pin").ok();
    other.run("stamp doc").ok();
    let rejected = |receipt: Receipt, rule: &str| {
        site.write("forged", receipt.to_string());
        site.run("verify doc -e forged").gives(1, &format!("rule {rule}"));
    };
    let (ours, theirs) =
        (Receipt::parse(&site.read("pin.tlog-proof")).unwrap(), Receipt::parse(&other.read("doc.tlog-proof")).unwrap());
    rejected(ours.clone(), "mismatch");
    rejected(theirs.clone(), "unknown-issuer");
    rejected(Receipt { checkpoint: ours.checkpoint, ..theirs }, "inclusion");
    rejected(Receipt::parse(&server.get("/v1/entries/0/proof").body).unwrap(), "subject");

    let now = authority::now();
    let alone = |millis, change: fn(&mut Vec<u8>)| {
        let mut leaf = Leaf {
            kind: Kind::Receipt,
            millis,
            subject: tsa_core::digest::Digest::of(&site.read("doc")).subject(),
            payload: &[8],
        }
        .to_bytes();
        change(&mut leaf);
        (Checkpoint { origin: "notary.test".into(), size: 1, root: leaf_hash(&leaf) }, move |checkpoint| Receipt {
            index: 0,
            leaf: leaf.clone(),
            path: vec![],
            checkpoint,
        })
    };
    let (checkpoint, under) = alone(now * 1000 + 999, |_| {});
    let good = forge(&site, &checkpoint, now, None);
    site.write("good", under(format!("{good}— witness.example AAAAAAAA\n")).to_string());
    site.run("verify doc -e good").ok();
    let plain = signatures(&server.post("/v1/timestamps", checkpoint.to_string()).body).pop();
    rejected(under(forge(&site, &checkpoint, now, plain)), "seal-notation");
    rejected(
        under(good.lines().enumerate().filter(|(at, _)| *at != 4).map(|(_, line)| format!("{line}\n")).collect()),
        "log-key",
    );
    rejected(under(forge(&site, &Checkpoint { origin: "other.test".into(), ..checkpoint }, now, None)), "origin");
    let (checkpoint, under) = alone(now * 1000 + 1000, |_| {});
    rejected(under(forge(&site, &checkpoint, now, None)), "seal-time");
    for change in [|leaf: &mut Vec<u8>| leaf[0] = 2, |leaf: &mut Vec<u8>| leaf[1] = 9] {
        let (checkpoint, under) = alone(now * 1000, change);
        rejected(under(forge(&site, &checkpoint, now, None)), "unsupported");
    }
}

#[test]
fn entries_are_sealed_unasked_and_nothing_new_means_no_seal() {
    let site = Site::new("");
    let server = site.serve("");
    server.stamp().text(201);
    eventually("the timestamp is sealed", || server.get("/log/checkpoint").text(200).starts_with("notary.test\n2\n"));
    std::thread::sleep(std::time::Duration::from_secs(2));
    server.stop();
    site.serve("").stop();
    assert_eq!(site.audit()["checkpoints"], 2);
}

#[test]
fn find_recovers_the_earliest_evidence_and_export_keeps_cells_text() {
    let site = Site::new("");
    let server = site.serve("");
    site.gpg_key("alice", "sign");
    site.sh("pgp-notary access add --dir d '=1+1' --role client --token >token; gpg -b doc; pgp-notary stamp --hash sha512 doc -o first --token-file token").ok();
    site.sh(
        "pgp-notary stamp doc -o second; pgp-notary confirm doc.sig -o lost; pgp-notary stamp --upload pin -o gone",
    )
    .ok();
    site.sh("pgp-notary log find doc; cmp doc.tlog-proof first; pgp-notary log find doc.sig; cmp doc.sig.confirmation.asc lost; pgp-notary verify doc.sig -e doc.sig.tlog-proof").ok();
    site.run("log find admin-pin").gives(1, "no good entry");
    server.receipts(0..1000).text(201);
    assert_eq!(site.run("log export").ok().lines().count(), 1006);
    server.stop();
    site.unset("PGP_NOTARY_SERVER");
    site.sh("pgp-notary log find pin --dir d; cmp pin.timestamp.asc gone").ok();
    let csv = site.run("log export --dir d --format csv").ok();
    assert!(
        csv.starts_with("index,kind,time,")
            && csv.lines().count() == 1007
            && csv.lines().nth(3).unwrap().contains(",'=1+1,")
    );
}

#[test]
fn audit_names_a_changed_a_removed_and_a_reordered_entry() {
    let site = Site::new("");
    let server = site.serve("");
    server.receipts(0..600).text(201);
    server.stamp().text(201);
    site.audit();
    server.stop();
    let refused = rusqlite::Connection::open(site.path("d/log.sqlite")).unwrap();
    for sql in ["UPDATE entries SET requester = 'x'", "DELETE FROM entries", "DELETE FROM checkpoints"] {
        assert!(refused.execute_batch(sql).unwrap_err().to_string().contains("append-only"));
    }
    drop(refused);
    let swap = "UPDATE entries SET idx = -1 WHERE idx = 20; UPDATE entries SET idx = 20 WHERE idx = 21; UPDATE entries SET idx = 21 WHERE idx = -1";
    let cases = [
        (
            "UPDATE entries SET leaf = (SELECT leaf FROM entries WHERE idx = 8) WHERE idx = 7",
            "entry 7 is bad: it was changed",
        ),
        ("DELETE FROM entries WHERE idx = 300", "entry 300 is bad: it is missing"),
        ("DELETE FROM entries WHERE idx = 601", "entry 601 is bad: it is missing"),
        (
            "UPDATE entries SET leaf = (SELECT leaf FROM entries WHERE idx = 0) WHERE idx = 9",
            "entry 9 is bad: it is dated",
        ),
        (swap, "entry 20 is bad: it was changed or moved"),
        (
            "UPDATE checkpoints SET note = (SELECT note FROM checkpoints WHERE size = 1) WHERE size = 601",
            "checkpoint of size 601 is bad",
        ),
        ("DELETE FROM checkpoints WHERE size = 602", "checkpoint of size 602 is missing"),
    ];
    for (sql, words) in cases {
        site.sh("rm -rf c; cp -a d c").ok();
        let triggers = "DROP TRIGGER entries_no_update; DROP TRIGGER entries_no_delete; DROP TRIGGER checkpoints_no_update; DROP TRIGGER checkpoints_no_delete";
        rusqlite::Connection::open(site.path("c/log.sqlite"))
            .unwrap()
            .execute_batch(&format!("{triggers}; {sql}"))
            .unwrap();
        site.run("log audit --dir c").gives(1, words);
    }
}

#[test]
fn monitor_catches_a_rollback_and_a_fork_and_serve_refuses_the_old_copy() {
    let site = Site::new("");
    let server = site.serve("");
    let load = Load::start(&server.url, 2, Default::default());
    load.await_more(20);
    site.run("log backup --dir d backup.sqlite").ok();
    load.finish();
    site.run("log backup --dir d backup.sqlite").gives(2, "never overwritten");
    server.receipts(0..300).text(201);
    site.run("log monitor --state state").ok();
    server.stop();

    site.sh("cp backup.sqlite d/log.sqlite").ok();
    site.run("serve --dir d --listen 127.0.0.1:0").gives(1, "behind what this node released");
    site.sh("rm d/released; pgp-notary log restore --dir d --nothing-missing 'a false word'").ok();
    site.audit();
    let server = site.serve("");
    site.run("log monitor --state state").gives(1, "rolled back");
    server.receipts(1000..2000).text(201);
    site.run("log monitor --state state").gives(1, "has forked");
    let kept = site.sh("cat $(ls -t state/proof-*.checkpoint | head -2)").ok();
    assert!(kept.contains(&server.get("/log/checkpoint").text(200)) && kept.matches("\n\n").count() == 2);
}

#[test]
fn monitor_fetches_only_new_tiles_and_keeps_a_mirror() {
    let site = Site::new("");
    let server = site.serve("");
    server.receipts(0..254).text(201);
    site.run("log monitor").ok();
    for batch in [1, 700, 0, 3] {
        server.receipts(0..batch);
        site.run("log monitor --mirror mirror").gives(0, &format!("entries, {batch} more than"));
    }
    let tiles = || server.metric("http_requests_total{route=\"/log/tile");
    let before = tiles();
    server.receipts(0..1).text(201);
    site.run("log monitor --mirror mirror").ok();
    assert_eq!(tiles(), before + 1.0);
    let files = site.sh("cd mirror; find checkpoint tile -type f").ok();
    for file in files.lines() {
        assert_eq!(site.read(&format!("mirror/{file}")), server.get(&format!("/log/{file}")).body, "{file}");
    }
    assert!(
        ["tile/0/002", "tile/0/003.p/192", "tile/1/000.p/3", "tile/entries/000", "tile/entries/003.p/192"]
            .iter()
            .all(|file| files.lines().any(|found| found == *file))
    );
}

/// Replaces the checkpoint of size 1 with one that is sealed at another time.
pub fn redate_first_seal(site: &Site, time: u64) {
    let database = rusqlite::Connection::open(site.path("d/log.sqlite")).unwrap();
    let note: String = database.query_row("SELECT note FROM checkpoints", [], |row| row.get(0)).unwrap();
    let first = SignedCheckpoint::parse(&note).unwrap().checkpoint().clone();
    database.execute_batch("DROP TRIGGER IF EXISTS checkpoints_no_update").unwrap();
    database.execute("UPDATE checkpoints SET note = $1 WHERE size = 1", [forge(site, &first, time, None)]).unwrap();
}

#[test]
fn monitor_and_audit_report_an_entry_dated_before_a_seal_that_missed_it() {
    let site = Site::new("");
    let server = site.serve("");
    // The operator seals one entry two minutes ahead, and then adds one that is dated now.
    redate_first_seal(&site, authority::now() + 120);
    site.run("log monitor").ok();
    server.receipts(0..1).text(201);
    site.run("log monitor").gives(1, "entry 1 is bad: it is backdated");
    site.run("log audit --dir d").gives(1, "or that entry is backdated");
}
