//! Other people's programs from PyPI and npm, at the versions that `tests/interop` pins.

mod rfc3161;
mod witnesses;

use crate::*;

/// Puts what `make interop` has installed within reach of the site's commands.
fn install_tools(site: &Site) {
    let tools = binary("pgp-notary").ancestors().nth(2).unwrap().join("interop");
    assert!(tools.join("python/installed").exists(), "{} lacks the tools: run `make interop`", tools.display());
    let path = site.sh("printf %s \"$PATH\"").ok();
    site.set("PATH", format!("{}:{path}", tools.join("python/bin").display()));
    std::os::unix::fs::symlink(tools.join("node_modules"), site.path("node_modules")).unwrap();
}
