//! A software TPM with a token, from `with-tpm`.

use crate::{Site, repository};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

/// `with-tpm cat`, which ends when its input does.
pub struct Tpm(Child);

impl Tpm {
    /// Starts one for the commands of `site`.
    pub fn start(site: &Site) -> Self {
        let mut command = Command::new(repository("tests/with-tpm"));
        command.args(["sh", "-c", "env | grep -E '^(TPM2|DBUS_SESSION)'; echo; exec cat"]);
        let mut stack = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(stack.stdout.take().unwrap()).lines();
        while let Some((name, value)) = lines.next().expect("the TPM did not start").unwrap().split_once('=') {
            site.set(name, value);
        }
        Self(stack)
    }

    pub fn module() -> String {
        format!("/usr/lib/{}-linux-gnu/pkcs11/libtpm2_pkcs11.so", std::env::consts::ARCH)
    }
}

impl Drop for Tpm {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}
