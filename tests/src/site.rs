//! A scratch folder in which commands run, with a home of its own.

use crate::{Cards, Server, Witness, binary, eventually};
use serde_json::Value;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;
use tsa_core::certificate::Keyring;
use tsa_core::log::LogKey;

pub struct Site {
    root: tempfile::TempDir,
    environment: Mutex<BTreeMap<String, String>>,
}

#[derive(Debug)]
pub struct Outcome {
    pub command: String,
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Site {
    pub const SOFTHSM: &str = "--pkcs11-module /usr/lib/softhsm/libsofthsm2.so --pkcs11-token notary --pin-file pin";

    pub fn empty() -> Self {
        let site = Self { root: tempfile::tempdir().unwrap(), environment: Mutex::default() };
        site.set("XDG_CONFIG_HOME", site.path("home").display());
        site.set("GNUPGHOME", site.path("gnupg").display());
        site.set(
            "PATH",
            format!(
                "{}:{}:{}:/usr/sbin",
                site.path("bin").display(),
                binary("pgp-notary").parent().unwrap().display(),
                std::env::var("PATH").unwrap()
            ),
        );
        site.sh("mkdir -m 700 gnupg; umask 077; echo 123456 >pin; echo 12345678 >admin-pin; echo 'a document' >doc")
            .ok();
        site
    }

    /// With an authority in the folder `d`.
    pub fn new(init: &str) -> Self {
        let site = Self::empty();
        site.init(init).ok();
        site
    }

    /// The same, with a token key in software that is quick to make.
    pub fn with_tokens() -> Self {
        let site = Self::new("");
        site.add_token_key("--algorithm p256");
        site
    }

    /// With an authority whose key is on the first card.
    pub fn on_card(cards: &Cards, init: &str) -> Self {
        let site = Self::beside(cards);
        site.init(&format!("--card {} --pin-file pin --admin-pin-file admin-pin {init}", cards.ident(0))).ok();
        site.configure("pin_file = '../pin'");
        site
    }

    /// With no authority yet, and these cards in its readers.
    pub fn beside(cards: &Cards) -> Self {
        let site = Self::empty();
        site.set("PCSCLITE_CSOCK_NAME", cards.socket().display());
        site
    }

    /// Has OpenSC select OpenPGP on the first card and send it these commands. It gives the replies.
    pub fn send_to_card(&self, apdus: &[&str]) -> String {
        self.sh(&format!("opensc-tool -r 0 -c default -s 00A4040006D27600012401 -s {}", apdus.join(" -s "))).ok()
    }

    /// Waits until pcscd has let go of the first card, as it does a moment after its holder is killed.
    pub fn await_free_card(&self) {
        if self.environment.lock().unwrap().contains_key("PCSCLITE_CSOCK_NAME") {
            eventually("the card is free", || {
                self.sh("opensc-tool -r 0 -c default -s 00A4040006D27600012401").status == 0
            });
        }
    }

    /// With an authority whose key is in SoftHSM.
    pub fn on_hsm(init: &str) -> Self {
        let site = Self::with_hsm();
        site.init(&format!("{} {init}", Self::SOFTHSM)).ok();
        site
    }

    /// With an empty token in SoftHSM.
    pub fn with_hsm() -> Self {
        let site = Self::empty();
        site.write("softhsm.conf", format!("directories.tokendir = {}\n", site.path("tokens").display()));
        site.set("SOFTHSM2_CONF", site.path("softhsm.conf").display());
        site.sh("mkdir tokens; softhsm2-util --init-token --free --label notary --pin 123456 --so-pin 12345678").ok();
        site
    }

    /// Makes `pgp-notary` another binary, for the commands that follow.
    #[track_caller]
    pub fn use_binary(&self, path: &Path) {
        self.set("OTHER_BINARY", std::path::absolute(path).unwrap().display());
        // The shell would pass over a link that it cannot run, and take today's binary.
        self.sh(r#"mkdir -p bin; ln -sf "$OTHER_BINARY" bin/pgp-notary; bin/pgp-notary --version"#).ok();
    }

    /// With no token key, which takes long to make. Another binary may not know the flag.
    pub fn init(&self, arguments: &str) -> Outcome {
        let flag = if self.path("bin/pgp-notary").exists() { "" } else { "--no-rfc3161" };
        self.run(&format!("init --dir d --origin notary.test {flag} {arguments}"))
    }

    /// Gives `d` a key for RFC 3161 tokens, and its fingerprint.
    #[track_caller]
    pub fn add_token_key(&self, arguments: &str) -> String {
        let said = self.run(&format!("key add --dir d --rfc3161 {arguments}")).ok();
        said.split_whitespace().nth(1).unwrap().into()
    }

    pub fn configure(&self, lines: &str) {
        self.write("d/notary.toml", format!("{}\n{lines}\n", self.text("d/notary.toml")));
    }

    /// Gives `d` these witnesses. Users get the same rule, with the log's key, in the file `policy`.
    pub fn witnessed_by<'a>(&self, witnesses: impl IntoIterator<Item = &'a Witness>, threshold: usize) {
        self.set_policy(&Witness::policy(witnesses, threshold));
    }

    /// The same with other authorities, which are all needed. They serve until the result is dropped.
    pub fn witnessed_by_authorities(&self, count: usize) -> Vec<(Server, Self)> {
        let (mut witnesses, mut lines, mut groups) = (Vec::new(), String::new(), String::new());
        for number in 1..=count {
            let site = Self::empty();
            site.run(&format!("init --dir d --origin w{number}.test --no-rfc3161")).ok();
            site.run(&format!("witness add --dir d {}", self.log_key())).ok();
            let server = site.serve("");
            let own = site.run(&format!("witness key --dir d --url {}/witness", server.url)).ok();
            groups += &format!(" {}", own.lines().last().unwrap().split(' ').nth(1).unwrap());
            lines += &own;
            witnesses.push((server, site));
        }
        if count > 0 {
            self.set_policy(&format!("{lines}group everyone all{groups}\nquorum everyone\n"));
        }
        witnesses
    }

    fn set_policy(&self, policy: &str) {
        self.write("policy", format!("log {}\n{policy}", self.log_key()));
        if !self.path("d/witnesses.policy").exists() {
            self.configure("witness_policy = 'witnesses.policy'");
        }
        self.write("d/witnesses.policy", policy);
    }

    /// The verifier key of the log in `d`.
    pub fn log_key(&self) -> String {
        let keyring = Keyring::read(&self.read("d/certificate.asc")).unwrap();
        keyring.keys().filter_map(LogKey::of).last().unwrap().to_string()
    }

    /// Serves `d`, and makes that the server of the client commands.
    pub fn serve(&self, arguments: &str) -> Server {
        self.serve_at(0, &format!("--dir d {arguments}"))
    }

    /// The same for any folder, at a port that a later server can take over: the client remembers by address.
    pub fn serve_at(&self, port: u16, arguments: &str) -> Server {
        let server = Server::start(self, &format!("pgp-notary serve --listen 127.0.0.1:{port} {arguments}"));
        self.set("PGP_NOTARY_SERVER", &server.url);
        server
    }

    /// Makes the commands' wall clock follow [`Self::shift_clock`].
    pub fn fake_clock(&self) -> String {
        self.shift_clock("+0");
        let library = format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH);
        assert!(PathBuf::from(&library).exists(), "libfaketime is not installed");
        format!(
            "env LD_PRELOAD={library} FAKETIME_TIMESTAMP_FILE={} FAKETIME_NO_CACHE=1 FAKETIME_DONT_FAKE_MONOTONIC=1",
            self.path("clock").display()
        )
    }

    pub fn shift_clock(&self, offset: &str) {
        self.write("clock.new", offset);
        std::fs::rename(self.path("clock.new"), self.path("clock")).unwrap();
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.sh(&format!("pgp-notary {arguments}"))
    }

    pub fn sh(&self, script: &str) -> Outcome {
        let output = self.command(script).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Outcome {
            command: script.into(),
            status: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    pub fn command(&self, script: &str) -> Command {
        let mut command = Command::new("bash");
        command.args(["-e", "-o", "pipefail", "-c", script]).current_dir(self.root.path()).stdin(Stdio::null());
        for (name, _) in std::env::vars() {
            if name.starts_with("PGP_NOTARY_") || name.to_lowercase().ends_with("_proxy") {
                command.env_remove(name);
            }
        }
        command.envs(self.environment.lock().unwrap().iter());
        command
    }

    pub fn set(&self, name: &str, value: impl ToString) {
        self.environment.lock().unwrap().insert(name.into(), value.to_string());
    }

    pub fn unset(&self, name: &str) {
        self.environment.lock().unwrap().remove(name);
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    #[track_caller]
    pub fn text(&self, name: &str) -> String {
        String::from_utf8_lossy(&self.read(name)).into_owned()
    }

    /// The fingerprints of the timestamping keys, oldest first.
    pub fn keys(&self) -> Vec<String> {
        self.run("key list --dir d --json").json()["keys"]
            .as_array()
            .unwrap()
            .iter()
            .map(|key| key["fingerprint"].as_str().unwrap().into())
            .collect()
    }

    /// The events of one type in the log.
    pub fn events(&self, name: &str) -> Vec<Value> {
        let all = self.sh("env -u PGP_NOTARY_SERVER pgp-notary log export --dir d --kind event").ok();
        all.lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap()["event"].take())
            .filter(|event| event["type"] == name)
            .collect()
    }

    #[track_caller]
    pub fn audit(&self) -> Value {
        self.run("log audit --dir d --json").json()
    }

    /// Makes a GnuPG key `name`, and exports its certificate to `name.asc`.
    pub fn gpg_key(&self, name: &str, usage: &str) {
        self.sh(&format!("gpg --batch --passphrase '' --quick-gen-key {name}@example.org ed25519 {usage} never; gpg --armor --export {name}@ >{name}.asc")).ok();
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if self.path("gnupg").read_dir().is_ok_and(|mut files| files.next().is_some()) {
            self.sh("gpgconf --kill all");
        }
    }
}

impl Outcome {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, 0, "{self:#?}");
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Demands this exit status, and these words in the output.
    #[track_caller]
    pub fn gives(self, status: i32, words: &str) -> Self {
        assert!(
            self.status == status && (self.stderr.contains(words) || self.stdout.contains(words)),
            "wanted status {status} and {words:?}: {self:#?}"
        );
        self
    }
}
