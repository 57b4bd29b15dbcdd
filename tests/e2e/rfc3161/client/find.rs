//! `log find --token`.

use super::*;
use tsa_core::log::Receipt;

const OUTSIDE: &str = "proves that the authority signed outside its log";
const FOREIGN: &str = "the token is not this log's";

/// `doc.tsr` is from a copy of the folder, so the log in `d` lacks it.
fn signed_outside() -> (Site, Server) {
    let site = authority();
    site.serve("").stop();
    site.sh("cp -a d copy").ok();
    site.write("doc.tsr", reply_for(&site, &serve(&site, "copy"), "doc"));
    let server = site.serve("");
    assert_eq!(server.size(), index_of(&site, "doc.tsr"));
    (site, server)
}

fn find_in_folder(site: &Site, arguments: &str) -> Outcome {
    site.sh(&format!("env -u PGP_NOTARY_SERVER pgp-notary log find --dir d {arguments}"))
}

#[test]
fn a_reply_or_a_bare_token_gives_its_entrys_receipt() {
    let site = authority();
    let server = site.serve("");
    site.run("stamp doc -o earlier").ok();
    site.sh("openssl ts -query -data doc -sha384 | curl -sSf --data-binary @- $PGP_NOTARY_SERVER/v1/rfc3161 >doc.tsr
        openssl ts -reply -in doc.tsr -token_out -out bare")
        .ok();
    assert!(Token::read(&site.read("bare")).unwrap().certificates().is_empty());
    let found = site.run("log find --token doc.tsr").gives(0, "wrote doc.tlog-proof");
    assert!(!found.stderr.contains("warning"), "{found:?}");
    assert_eq!(Receipt::parse(&site.read("doc.tlog-proof")).unwrap().index, index_of(&site, "doc.tsr"));
    assert_eq!(site.run("log find --token - <bare").ok(), site.text("doc.tlog-proof"));
    server.stop();
    assert_eq!(find_in_folder(&site, "--token bare -o -").ok(), site.text("doc.tlog-proof"));
    for evidence in ["doc.tlog-proof", "bare"] {
        site.run(&format!("verify doc -e {evidence}")).gives(0, "existed by");
    }
    find_in_folder(&site, "--token doc.tsr").gives(2, "never overwritten");
}

#[test]
fn what_is_no_token_is_wrong_usage() {
    let site = Site::new("");
    site.write("rejection", reply_for(&site, &site.serve(""), "doc"));
    site.run("log find --token rejection").gives(2, "the authority gave no token");
    site.run("log find --token pin").gives(2, "a bearer token goes with --token-file");
    site.run("log find doc --token rejection").gives(2, "cannot be used with");
    site.run("log find").gives(2, "required");
}

#[test]
fn a_foreign_or_forged_token_is_never_held_against_the_authority() {
    let site = authority();
    let (server, stranger) = (site.serve(""), stranger(&site));
    site.write("foreign", reply_for(&site, &stranger, "doc"));
    let mut forged = reply_for(&site, &server, "pin");
    let at = forged.windows(32).position(|octets| octets == Digest::of(&site.read("pin")).as_bytes()).unwrap();
    forged[at] ^= 1;
    site.write("forged", forged);
    for name in ["foreign", "forged"] {
        site.run(&format!("log find --token {name}")).gives(1, FOREIGN);
        find_in_folder(&site, &format!("--token {name}")).gives(1, FOREIGN);
    }
    assert!(!site.path("home").exists());
}

#[test]
fn a_predecessors_token_is_not_held_against_the_successor() {
    let site = authority();
    let old = site.serve("");
    old.receipts(0..5).text(201);
    site.run("stamp --rfc3161 doc").ok();
    succeed(&site);
    let new = serve(&site, "second");
    for _ in ["the entry is missing", "the entry is another"] {
        site.run("log find --token doc.tsr").gives(1, "its key is of the log notary.test, and this is second.test");
        new.receipts(0..10).text(201);
    }
}

#[test]
fn another_entrys_receipt_is_no_proof_of_misconduct() {
    let site = authority();
    let server = site.serve("");
    site.run("stamp --rfc3161 doc").ok();
    let entry = format!("/v1/entries/{}/", index_of(&site, "doc.tsr"));
    intercept(&site, &server, move |asked| {
        asked.path = asked.path.replace(&entry, "/v1/entries/0/");
        None
    });
    site.run("log find --token doc.tsr").gives(1, "does not give the receipt of entry");
}

#[test]
fn another_imprint_is_proven_by_three_files() {
    let (site, server) = signed_outside();
    server.receipts(0..1).text(201);
    let outcome = site.run("log find --token doc.tsr").gives(1, "has another imprint").gives(1, OUTSIDE);
    let proofs: Vec<_> = outcome.stderr.lines().filter_map(|line| line.strip_prefix("Kept as proof: ")).collect();
    let [token, key, entry] = proofs[..] else { panic!("{outcome:?}") };
    assert_eq!(site.read(token), site.read("doc.tsr"));
    assert!(String::from_utf8_lossy(&Receipt::parse(&site.read(key)).unwrap().leaf).contains(&token_key(&site)));
    assert_eq!(Receipt::parse(&site.read(entry)).unwrap().index, index_of(&site, "doc.tsr"));
    assert!(!site.path("doc.tlog-proof").exists());
}

#[test]
fn another_kind_is_proven_on_the_terminal_where_no_file_is_kept() {
    let (site, server) = signed_outside();
    server.post("/v1/timestamps", site.read("doc")).text(201);
    let receipt = server.get(&format!("/v1/entries/{}/proof", index_of(&site, "doc.tsr"))).text(200);
    for outcome in
        [site.run("log find --token doc.tsr --cert d/certificate.asc"), find_in_folder(&site, "--token doc.tsr")]
    {
        outcome.gives(1, "is of the kind timestamp").gives(1, OUTSIDE).gives(1, &receipt);
    }
}

#[test]
fn another_second_is_proven_even_where_a_receipt_is_in_the_way() {
    let (site, _server) = signed_outside();
    let stated = Token::read(&site.read("doc.tsr")).unwrap().time();
    eventually("the second is over", || jiff::Timestamp::now().as_second() as u64 > stated);
    site.run("stamp doc").ok();
    site.run("log find --token doc.tsr").gives(1, "and the token from").gives(1, OUTSIDE);
}

#[test]
fn a_missing_entry_is_explained_and_not_called_a_proof() {
    let (site, _server) = signed_outside();
    for outcome in [site.run("log find --token doc.tsr"), find_in_folder(&site, "--token doc.tsr")] {
        assert!(!outcome.gives(1, "the log shows no entry").gives(1, "rolled back").stderr.contains("prove"));
    }
}

#[test]
fn hiding_a_pinned_keys_event_hides_no_misconduct() {
    let (site, server) = signed_outside();
    site.run("stamp --rfc3161 pin").ok();
    intercept(&site, &server, |asked| lists_events(asked).then(no_events));
    site.run("log find --token doc.tsr").gives(1, OUTSIDE);
}

#[test]
fn a_revoked_keys_token_gets_its_receipt_if_it_is_logged_and_blames_nobody_if_not() {
    let (site, server) = signed_outside();
    site.write("pin.tsr", reply_for(&site, &server, "pin"));
    revoke_token_key(&site);
    site.run("log find --token pin.tsr").gives(0, "is revoked as compromised, which voids the token");
    site.run("verify pin -e pin.tlog-proof").ok();
    let outcome = site.run("log find --token doc.tsr").gives(1, "a thief may have made the token");
    assert!(!outcome.stderr.contains(OUTSIDE));
}

#[test]
fn a_seal_that_is_much_later_gets_a_warning() {
    let site = authority();
    let server = site.serve("");
    site.run("stamp --rfc3161 doc").ok();
    server.stop();
    // The first seal falls with its key, and the next is two minutes later.
    let (sealer, faked) = (site.keys().remove(0), site.fake_clock());
    site.sh(&format!("pgp-notary key add --dir d; pgp-notary key revoke --dir d {sealer}; rm d/clock.json")).ok();
    site.shift_clock("+2m");
    let server = Server::start(&site, &format!("{faked} pgp-notary serve --dir d --listen 127.0.0.1:0"));
    server.receipts(0..1).text(201);
    site.run(&format!("log find --token doc.tsr --server {}", server.url)).gives(0, "s later than the token");
}

#[test]
fn a_revocation_that_is_only_listed_excuses_nothing() {
    let (site, server) = signed_outside();
    server.receipts(0..1).text(201);
    site.run(&format!("key revoke --dir copy --rfc3161 {}", token_key(&site))).ok();
    let copy = serve(&site, "copy");
    intercept(&site, &server, move |asked| lists_events(asked).then(|| asked.pass_to(&copy)));
    site.run("log find --token doc.tsr").gives(1, "gives no proof of that").gives(1, "Kept as proof");
}

#[test]
fn a_revocation_that_is_not_sealed_yet_gets_a_warning_and_its_key_no_pin() {
    let site = authority();
    let server = site.serve("");
    site.write("doc.tsr", reply_for(&site, &server, "doc"));
    server.receipts(0..1).text(201);
    server.stop();
    site.sh("rm d/rfc3161-root-key.asc").ok();
    site.run(&format!("key revoke --dir d --rfc3161 {}", token_key(&site))).gives(3, "not on the CRL");
    let _server = site.serve("--read-only");
    site.run("log find --token doc.tsr --max-wait 0").gives(0, "as revoked, and gives no proof of that yet");
    site.run("verify doc -e doc.tsr").gives(1, "is not valid");
}

#[test]
fn a_folders_crl_counts_before_a_server_has_taken_it_up() {
    let (site, server) = signed_outside();
    server.stop();
    site.sh(&format!("pgp-notary key revoke --dir copy --rfc3161 {}; cp copy/rfc3161.crl d", token_key(&site))).ok();
    find_in_folder(&site, "--token doc.tsr").gives(1, "a thief may have made the token");
}

#[test]
fn a_certificate_that_was_never_logged_does_not_hide_its_keys_token() {
    let site = authority();
    site.serve("").stop();
    site.sh("cp -a d copy; pgp-notary key csr --dir copy >request").ok();
    site.write("extensions", "extendedKeyUsage = critical, timeStamping\nkeyUsage = digitalSignature");
    site.sh("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ca -keyout ca.key -out ca
        openssl x509 -req -in request -CA ca -CAkey ca.key -extfile extensions -out leaf
        pgp-notary key import-certificate --dir copy leaf ca")
        .ok();
    site.write("doc.tsr", reply_for(&site, &serve(&site, "copy"), "doc"));
    let server = site.serve("");
    server.receipts(0..2).text(201);
    site.run("log find --token doc.tsr").gives(1, OUTSIDE);
}

#[test]
fn a_key_that_the_logs_root_certified_outside_the_log_is_pointed_out() {
    let site = authority();
    site.run("init --dir other --origin other.test --no-rfc3161").ok();
    let root = "--root-key d/rfc3161-root-key.asc --crl d/rfc3161.crl";
    site.run(&format!("key add --dir other --rfc3161 --algorithm p256 {root}")).ok();
    site.write("doc.tsr", reply_for(&site, &serve(&site, "other"), "doc"));
    let _server = site.serve("");
    site.run("log find --token doc.tsr").gives(1, FOREIGN).gives(1, "from the same CA");
}
