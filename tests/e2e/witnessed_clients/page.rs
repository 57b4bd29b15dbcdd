//! The page, in Chromium.

use super::*;

#[test]
fn the_page_shows_witnesses_and_hands_out_their_receipts() {
    let (site, witnesses) = (Site::new(""), ["w1", "<b>w2</b>"].map(Witness::start));
    witnesses[1].go_down();
    site.witnessed_by(&witnesses, 1);
    let server = site.serve("--rate-limit off");
    await_quorum(&server);
    eventually("a witness is failing", || server.get("/v1/info").text(200).contains("failing"));
    site.set("SCREENSHOTS", binary("pgp-notary").with_file_name("screenshots").display());
    site.sh(&format!("node --test-reporter=tap {} {}", repository("tests/browser/witnesses.js").display(), server.url))
        .gives(0, "# pass 3\n");
}
