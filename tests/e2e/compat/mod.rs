//! Today's binary beside the released one, which `RELEASED_BINARY` names: `make compat`.

mod across;
mod client_files;
mod mishaps;
mod names;
mod server_data;

use crate::*;
use std::path::PathBuf;

#[derive(Clone, Copy, Debug)]
enum Version {
    Released,
    Today,
}

use Version::{Released, Today};

/// Makes `pgp-notary` that version, for the commands that follow.
fn switch(site: &Site, version: Version) {
    let path = match version {
        Released => PathBuf::from(std::env::var("RELEASED_BINARY").expect("RELEASED_BINARY is not set")),
        Today => binary("pgp-notary"),
    };
    site.use_binary(&path);
}

/// An authority that `version` made, with a token for the auditor `audrey` in `token`, and a key
/// for the client `alice` in `alice.key`. She has signed `doc`.
fn authority(version: Version, init: &str) -> Site {
    let site = Site::empty();
    switch(&site, version);
    site.init(init).ok();
    site.gpg_key("alice", "sign,auth");
    site.sh("gpg --detach-sign doc; gpg --armor --export-secret-keys >alice.key").ok();
    site.run("access add --dir d alice --role client --cert alice.asc").ok();
    site.run("access add --dir d audrey --role auditor --token >token").ok();
    site
}

/// An authority that `version` made, with its key on the first card.
fn on_card(version: Version, cards: &Cards) -> Site {
    let site = Site::empty();
    switch(&site, version);
    site.set("PCSCLITE_CSOCK_NAME", cards.socket().display());
    site.init("--card auto --pin-file pin --admin-pin-file admin-pin").ok();
    site.configure("pin_file = '../pin'");
    site
}

/// Demands that the mirror holds the server's checkpoint, and these of its tiles.
#[track_caller]
fn assert_mirrored(site: &Site, server: &Server, tiles: &[&str]) {
    assert_eq!(site.text("mirror/checkpoint"), server.get("/log/checkpoint").text(200));
    for tile in tiles {
        assert_eq!(site.read(&format!("mirror/tile/{tile}")), server.get(&format!("/log/tile/{tile}")).body, "{tile}");
    }
}
