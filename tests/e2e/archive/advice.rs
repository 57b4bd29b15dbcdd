//! A verdict that is not valid says what to do.

use super::*;

#[test]
fn a_confirmed_signature_beside_the_file_suggests_its_author() {
    let (site, _server) = archive();
    site.gpg_key("alice", "sign");
    site.sh("gpg -b a/one; pgp-notary stamp doc").ok();
    assert!(!site.run("verify a/one").stderr.contains("--signer"));
    site.run("confirm a/one.sig").ok();
    site.run("verify a/one").gives(2, "a/one.sig lies beside the file").gives(2, "--signer");
    site.run("verify a").gives(1, "--signer");
    assert!(!site.run("verify a/one --signer alice.asc").gives(0, "signed by").stderr.contains("lies beside"));
}

#[test]
fn a_new_key_of_a_trusted_log_suggests_an_update() {
    let (site, _server) = stamped();
    site.sh("cp d/certificate.asc old.asc; pgp-notary key rotate --dir d").ok();
    eventually("the new key seals", || {
        site.sh("rm -f doc.tlog-proof; XDG_CONFIG_HOME=$PWD/other pgp-notary stamp doc").ok();
        site.run("verify doc").status == 1
    });
    site.run("verify doc").gives(1, "the log notary.test is trusted").gives(1, "`pgp-notary trust update`");
    site.run("verify doc a").gives(1, "trust update");
    site.run("verify doc --cert old.asc").gives(1, "a fresh copy");
    site.run("init --dir e --origin other.test --no-rfc3161").ok();
    assert!(
        !site.run("verify doc --cert e/certificate.asc").gives(1, "unknown-issuer").stdout.contains("trust update")
    );
}

#[test]
fn other_line_ends_or_a_mark_are_named_and_stay_invalid() {
    let (site, _server) = archive();
    let (ends, mark) = ("other line ends", "byte-order mark");
    for (stamped, shown, wanted) in [
        ("a\nb\n", "a\r\nb\r\n", vec![ends]),
        ("a\r\nb\r\n", "a\nb\n", vec![ends]),
        ("a\nb", "a\nb\n", vec![ends]),
        ("a\nb\n", "\u{feff}a\nb\n", vec![mark]),
        ("\u{feff}a\r\nb", "a\r\nb", vec![mark]),
        ("a\nb\n", "\u{feff}a\r\nb\r\n", vec![ends, mark]),
        ("a\nb\n", "a\r\nc\r\n", vec![]),
    ] {
        for flags in ["", "--upload"] {
            site.write("text", stamped);
            site.sh(&format!("rm -f text.*; pgp-notary stamp {flags} text")).ok();
            site.write("text", shown);
            for arguments in ["text", "text pin"] {
                let said = site.run(&format!("verify {arguments}")).gives(1, "").stdout;
                assert_eq!(
                    [ends, mark].into_iter().filter(|it| said.contains(it)).collect::<Vec<_>>(),
                    wanted,
                    "{said}"
                );
            }
        }
    }
}
