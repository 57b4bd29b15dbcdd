//! Logins, roles, proxies and TLS.

use crate::*;
use sequoia_openpgp::crypto::KeyPair;
use sequoia_openpgp::packet::key::{Key4, SecretParts, UnspecifiedRole};
use tsa_core::armor;
use tsa_core::authentication::Login;
use tsa_core::certificate::{key_packet, key_subject};
use tsa_core::codes::{KeyFlags, Type, subpacket::*};
use tsa_core::sign::Draft;

fn new_key() -> KeyPair {
    let mut key: sequoia_openpgp::packet::Key<SecretParts, UnspecifiedRole> =
        Key4::generate_ecc(true, sequoia_openpgp::types::Curve::Ed25519).unwrap().into();
    key.set_creation_time(std::time::UNIX_EPOCH + std::time::Duration::from_secs(1_700_000_000)).unwrap();
    key.into_keypair().unwrap()
}

/// A certificate that binds `subkey`, which consents if `backed`.
fn certificate(subkey: &mut KeyPair, flags: KeyFlags, backed: bool, revoked: bool) -> Vec<u8> {
    let (mut primary, now) = (new_key(), authority::now());
    let own = key_subject(primary.public()).unwrap();
    let both = [own.clone(), key_subject(subkey.public()).unwrap()].concat();
    let direct = Draft::new(Type::DIRECT_KEY, now).subpacket(KEY_FLAGS, &[1]).sign(&mut primary, &own).unwrap();
    let mut binding = Draft::new(Type::SUBKEY_BINDING, now).subpacket(KEY_FLAGS, &flags.to_octets());
    if backed {
        binding = binding
            .subpacket(EMBEDDED_SIGNATURE, Draft::new(Type::BACK_SIGNATURE, now).sign(subkey, &both).unwrap().body());
    }
    let revocation =
        revoked.then(|| Draft::new(Type::SUBKEY_REVOCATION, now).sign(&mut primary, &both).unwrap().to_packet());
    let binding = binding.sign(&mut primary, &both).unwrap().to_packet();
    [
        key_packet(primary.public(), true).unwrap(),
        direct.to_packet(),
        key_packet(subkey.public(), false).unwrap(),
        binding,
        revocation.unwrap_or_default(),
    ]
    .concat()
}

fn enrol(site: &Site, name: &str, role: &str, certificate: Vec<u8>) {
    site.write("user.pgp", certificate);
    site.run(&format!("access add --dir d {name} --role {role} --cert user.pgp")).ok();
}

fn log_in(server: &Http, proof: &Signature) -> Reply {
    server.post(
        "/.well-known/openpgp/login",
        armor::signatures(std::slice::from_ref(proof))
            .bytes()
            .fold("s=".to_string(), |form, octet| form + &format!("%{octet:02x}")),
    )
}

fn session(server: &Http, reply: &Reply) -> Http {
    server.with("Cookie", reply.header("set-cookie").split(';').next().unwrap())
}

const PUBLIC: &str = "--access authenticated --public-url https://notary.example.org";

#[test]
fn a_proof_works_once_and_only_here_and_now() {
    let site = Site::new("");
    let server = site.serve(PUBLIC);
    let (mut alice, now, here) = (new_key(), authority::now(), Login::new("notary.example.org", "https"));
    // The stranger's name sorts first, and he binds Alice's subkey to become her or to make her him.
    enrol(&site, "a-stranger", "auditor", certificate(&mut alice, KeyFlags::AUTHENTICATE, false, false));
    log_in(&server, &here.sign(&mut alice, now).unwrap()).refuses(401, "back-signature");
    enrol(&site, "alice", "client", certificate(&mut alice, KeyFlags::AUTHENTICATE, true, false));

    let proof = here.sign(&mut alice, now).unwrap();
    let reply = log_in(&server, &proof);
    assert_eq!(reply.json(200), serde_json::json!({"user": "alice", "role": "client"}));
    assert!(reply.header("set-cookie").ends_with("HttpOnly; SameSite=Strict; Secure"));
    server.stop();
    let server = site.serve(PUBLIC);
    session(&server, &reply).stamp().text(201);
    log_in(&server, &proof).refuses(401, "used before");
    let (body, at) = (proof.body(), 6 + usize::from(proof.body()[5]));
    let changed = Signature::from_body([&body[..at], &[0, 3, 2, 100, 0], &body[at + 2..]].concat()).unwrap();
    log_in(&server, &changed).refuses(401, "used before");

    let mut refused = |login: Login<'_>, time, words| {
        log_in(&server.with("Host", "evil.example"), &login.sign(&mut alice, time).unwrap()).refuses(401, words)
    };
    refused(here, now - 125, "more than 120 s");
    refused(here, now + 280, "more than 120 s");
    refused(Login::new("evil.example", "https"), now, "login-hostname");
    refused(Login::new("notary.example.org", "ssh"), now, "login-service");
    refused(here.challenge(b"x"), now, "does not match");
    let document = Draft::new(Type::BINARY, now)
        .notation("login-hostname", "notary.example.org")
        .notation("login-service", "https");
    log_in(&server, &document.sign(&mut alice, b"").unwrap()).refuses(401, "type 0x00");
    log_in(&server, &here.sign(&mut new_key(), now).unwrap()).refuses(401, "not enrolled");
    for (name, flags, revoked, words) in
        [("signer", KeyFlags::SIGN, false, "authentication flag"), ("revoked", KeyFlags::AUTHENTICATE, true, "revoked")]
    {
        let mut key = new_key();
        enrol(&site, name, "client", certificate(&mut key, flags, true, revoked));
        log_in(&server, &here.sign(&mut key, now).unwrap()).refuses(401, words);
    }
}

#[test]
fn sessions_end_and_refuse_other_origins() {
    let site = Site::new("");
    let server = site.serve(PUBLIC);
    let add = || server.bearer(&site.run("access add --dir d ci --role client --token").ok());
    let open = |token: &Http| session(&server, &token.post("/v1/session", ""));
    let token = add();
    let (first, second) = (open(&token), open(&token));
    first.with("Origin", "https://notary.example.org").stamp().text(201);
    first.with("Origin", "https://evil.example").stamp().refuses(403, "origin");
    first.with("Sec-Fetch-Site", "same-site").get("/v1/entries").refuses(403, "origin");
    first.post("/v1/session", "").refuses(401, "token");
    first.attempt("DELETE", "/v1/session", &[]).unwrap().text(204);
    assert_eq!((first.stamp().status, second.stamp().status), (401, 201));
    site.run("access remove --dir d ci").ok();
    let secret = site.run("access add --dir d ci --role client --token").ok();
    assert_eq!((token.stamp().status, second.stamp().status), (401, 401));
    assert_eq!(site.run("access list --dir d").ok().split_whitespace().collect::<Vec<_>>(), ["ci", "client", "token"]);
    server.stop();
    assert_eq!(site.sh(&format!("grep -r -e {} d serve-*", secret.trim())).status, 1);

    site.configure("session_seconds = 1");
    let server = site.serve(PUBLIC);
    let brief = session(&server, &server.bearer(&secret).post("/v1/session", ""));
    eventually("the session expires", || brief.get("/v1/entries").status == 401);
}

#[test]
fn each_route_is_open_to_whom_it_should_be() {
    let site = Site::new("");
    let tokens = ["client", "auditor"]
        .map(|role| site.run(&format!("access add --dir d {role}-user --role {role} --token")).ok());
    let public = ["/", "/page/main.js", "/v1/certificate", "/v1/info", "/log/checkpoint", "/healthz", "/readyz"];
    let for_users = [
        "GET /v1/entries",
        "GET /v1/entries/0",
        "GET /v1/entries/0/proof",
        "GET /log/tile/0/000.p/1",
        "GET /openapi.json",
        "POST /v1/timestamps",
        "POST /v1/confirmations",
        "POST /v1/receipts",
        "POST /v1/verify",
    ];
    for access in ["authenticated", "open"] {
        let server = site.serve(&format!("--access {access}"));
        let [client, auditor] = tokens.each_ref().map(|token| server.bearer(token));
        for path in public {
            server.get(path).text(200);
        }
        for (method, path) in for_users.map(|route| route.split_once(' ').unwrap()) {
            let status = |who: &Http| who.attempt(method, path, &[]).unwrap().status;
            assert_eq!(
                (status(&server) == 401, status(&client) == 401, status(&server.bearer("wrong"))),
                (access != "open", false, 401),
                "{path}"
            );
        }
        assert_eq!([&*server, &client, &auditor].map(|who| who.post("/v1/reports", "").status), [401, 403, 201]);
        assert_eq!(
            [&*server, &client, &auditor].map(|who| who.get("/metrics").status),
            if access == "open" { [200; 3] } else { [401, 403, 200] }
        );
        let entry = format!("/v1/entries/{}", client.stamp().index());
        assert_eq!(auditor.get(&entry).json(200)["requester"], "client-user");
        assert!(
            !client.get(&entry).text(200).contains("client-user")
                && !client.get("/v1/entries").text(200).contains("client-user")
        );
        server.stop();
    }
}

#[test]
fn listening_beyond_loopback_needs_a_choice_and_hides_the_metrics() {
    let site = Site::new("");
    site.run("serve --dir d --listen 0.0.0.0:0").gives(2, "--access");
    // In a network namespace, which has only its own loopback.
    let curl = "curl -s --retry 50 --retry-connrefused --retry-delay 1 -o /dev/null -w '%{http_code} '";
    let script = |options| {
        format!(
            "unshare -Urn sh -c \"ip link set lo up; pgp-notary serve --dir d --listen 0.0.0.0:80 --access open {options} >/dev/null & {curl} 127.0.0.1/metrics; curl -s -o /dev/null -w '%{{http_code}}' 127.0.0.1:81/metrics; kill \\$!; wait\""
        )
    };
    assert_eq!(site.sh(&script("")).ok(), "401 000");
    assert_eq!(site.sh(&script("--metrics-listen 127.0.0.1:81")).ok(), "404 200");
}

#[test]
fn login_takes_a_gnupg_export_with_or_without_a_password() {
    let site = Site::new("");
    let _server = site.serve("--access authenticated");
    site.run("stamp doc").gives(3, "pgp-notary login");
    site.sh("echo s2k-count 65536 >gnupg/gpg-agent.conf; echo secret >password").ok();
    for (name, password, algorithm) in [("alice", "", "ed25519"), ("bob", "secret", "rsa2048")] {
        let gpg = format!("gpg --batch --pinentry-mode loopback --passphrase '{password}'");
        site.sh(&format!("{gpg} --quick-gen-key {name}@example.org {algorithm} cert; {gpg} --quick-add-key $(gpg -k --with-colons {name}@ | awk -F: '/^fpr/ {{print $10}}') {algorithm} auth
            {gpg} -a --export-secret-subkeys {name}@ >{name}.key; gpg -a --export {name}@ | pgp-notary access add --dir d {name} --role client --cert -")).ok();
    }
    site.run("login --key bob.key").gives(2, "--password-file");
    site.sh("pgp-notary login --key bob.key --password-file password; pgp-notary login --key alice.key; pgp-notary login --key alice.key; pgp-notary stamp doc").gives(0, "as bob");
    site.sh("pgp-notary logout; pgp-notary stamp pin").gives(3, "refused (401)");
    site.sh("pgp-notary login --key alice.key --print | curl -sSf --data-urlencode s@- $PGP_NOTARY_SERVER/.well-known/openpgp/login").gives(0, r#""user":"alice""#);
}

#[test]
fn login_takes_a_version_6_subkey_with_a_password() {
    use sequoia_openpgp::{Profile, cert::CertBuilder, serialize::MarshalInto};
    let site = Site::new("");
    let _server = site.serve("--access authenticated");
    let builder = CertBuilder::new().set_profile(Profile::RFC9580).unwrap().add_authentication_subkey();
    let (carol, _) = builder.add_userid("carol").set_password(Some("secret".into())).generate().unwrap();
    site.write("carol.cert", carol.to_vec().unwrap());
    site.write("carol.key", carol.as_tsk().to_vec().unwrap());
    site.sh("echo secret >password; pgp-notary access add --dir d carol --role client --cert carol.cert").ok();
    site.run("login --key carol.key --password-file pin").gives(2, "password is wrong");
    site.run("login --key carol.key --password-file password").gives(0, "as carol");
}

/// Makes `NAME-ca.pem`, and with it `cert.pem` and `key.pem` for localhost.
pub fn tls_certificate(site: &Site, name: &str) {
    let request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    site.sh(&format!("{request} -subj /CN={name} -keyout ca.key -out {name}-ca.pem
        {request} -subj /CN=localhost -CA {name}-ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost,IP:127.0.0.1 -keyout key.pem -out cert.pem")).ok();
}

#[test]
fn tls_certificates_reload_without_a_restart() {
    let site = Site::new("");
    tls_certificate(&site, "old");
    let server = site.serve("--tls-certificate cert.pem --tls-key key.pem");
    site.run("stamp doc").gives(3, "certificate");
    site.sh("pgp-notary stamp --upload doc --ca old-ca.pem; SSL_CERT_FILE=old-ca.pem pgp-notary stamp doc").ok();
    site.sh("echo broken >cert.pem; pgp-notary stamp pin --ca old-ca.pem").ok();
    tls_certificate(&site, "new");
    site.run("stamp admin-pin --ca old-ca.pem").gives(3, "certificate");
    site.sh("curl -sSf --cacert new-ca.pem --data-binary @doc $PGP_NOTARY_SERVER/v1/timestamps | pgp-notary verify doc -e -").ok();
    assert!(server.stop().contains("keeping the old TLS certificate"));
}
