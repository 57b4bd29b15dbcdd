//! The client's commands and library, with tokens.

mod find;
mod pins;
mod stamp;

use crate::*;
use tsa_core::digest::Digest;
use tsa_core::rfc3161::{Request, Token};

const ROUTE: &str = "/v1/rfc3161";

/// An authority in `d` with a token key that is quick to make.
fn authority() -> Site {
    let site = Site::new("");
    site.add_token_key("--algorithm p256");
    site
}

/// Serves a folder, and makes that the server of the client commands.
fn serve(site: &Site, folder: &str) -> Server {
    site.serve_at(0, &format!("--dir {folder}"))
}

/// Puts a mock before `server`, as the server of the client commands. What `change` does not
/// answer itself is passed on, as it leaves it.
fn intercept(site: &Site, server: &Http, mut change: impl FnMut(&mut Asked) -> Option<Reply> + Send + 'static) {
    let server = server.clone();
    site.set("PGP_NOTARY_SERVER", mock(move |mut asked| change(&mut asked).unwrap_or_else(|| asked.pass_to(&server))));
}

/// A reply for the file `name`, got without the client.
fn reply_for(site: &Site, server: &Http, name: &str) -> Vec<u8> {
    server.post(ROUTE, Request::new(Digest::of(&site.read(name))).to_der()).body
}

fn index_of(site: &Site, name: &str) -> u64 {
    Token::read(&site.read(name)).unwrap().index().unwrap()
}

/// The fingerprint of the first token key.
fn token_key(site: &Site) -> String {
    site.events("token-key-added")[0]["key"].as_str().unwrap().into()
}

fn revoke_token_key(site: &Site) {
    site.run(&format!("key revoke --dir d --rfc3161 {}", token_key(site))).ok();
}

/// Makes the log `second.test` in the folder `second`, with a token key.
fn succeed(site: &Site) {
    site.run("init --dir second --origin second.test --succeed d/certificate.asc --primary-key d/primary-key.asc --old-keys retire --reason lost --no-rfc3161").ok();
    site.run("key add --dir second --rfc3161 --algorithm p256").ok();
}

/// Another authority, whose log has the same name.
fn stranger(site: &Site) -> Server {
    site.run("init --dir stranger --origin notary.test --no-rfc3161").ok();
    site.run("key add --dir stranger --rfc3161 --algorithm p256").ok();
    Server::start(site, "pgp-notary serve --dir stranger --listen 127.0.0.1:0")
}

fn lists_events(asked: &Asked) -> bool {
    asked.path.starts_with("/v1/entries?")
}

fn no_events() -> Reply {
    Reply::new(200, r#"{"entries": [], "next": null}"#)
}
