//! Our cosignatures, as another implementation reads them.

use crate::*;

#[test]
#[ignore = "make interop"]
fn tlog_scales_verifies_the_log_and_both_kinds_of_cosignature() {
    let site = Site::new("");
    super::install_tools(&site);
    let _witnesses = site.witnessed_by_authorities(1);
    let note = site.serve("").get("/log/checkpoint?witnessed=true").text(200);
    let policy = tsa_core::log::Policy::parse(&site.read("policy")).unwrap();
    let keys = policy.logs().iter().chain(policy.witnesses().iter().map(|witness| &witness.key));
    let keys: Vec<_> = keys.map(ToString::to_string).collect();
    let check = |keys: &[String]| {
        site.sh(&format!("python {} note {}", repository("tests/oracles/cosignatures.py").display(), keys.join(" ")))
    };

    site.write("note", &note);
    assert_eq!(check(&keys).ok(), "1\n4\n6\n");
    site.write("note", note.replacen("\n1\n", "\n2\n", 1));
    for key in keys {
        check(&[key]).gives(1, "InvalidSignature");
    }
}
