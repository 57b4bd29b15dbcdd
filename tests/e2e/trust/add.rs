//! What `trust add` takes, and what it keeps.

use super::*;

#[test]
fn a_downloader_verifies_after_adding_either_address() {
    let site = Site::empty();
    let d = notary(&site, "d");
    site.run("verify d.txt").gives(2, "pgp-notary trust add");
    for path in ["", "/", "/v1/certificate"] {
        site.sh("rm -rf home").ok();
        d.add_from(&site, &format!("{}{path}", d.url)).gives(0, &format!("Added {}", d.fingerprint));
        site.run("verify d.txt").gives(0, "existed by");
        assert_eq!(list(&site)[0]["addresses"][0], d.url);
    }
}

#[test]
fn a_fingerprint_is_taken_as_people_paste_it() {
    for init in ["", "--profile rfc9580"] {
        let site = Site::new(init);
        let whole = fingerprint(&site, "d");
        let groups: Vec<_> = whole.as_bytes().chunks(4).map(String::from_utf8_lossy).collect();
        for text in [whole.to_lowercase(), format!("0x{whole}"), groups.join("  "), groups.join("\u{a0}") + "\r\n"] {
            site.run(&format!("trust add d/certificate.asc --fingerprint '{text}'")).gives(0, &whole);
        }
    }
}

#[test]
fn less_than_the_primary_keys_whole_fingerprint_is_refused_with_the_cause() {
    let site = Site::new("--profile rfc9580");
    let whole = fingerprint(&site, "d");
    for (text, cause) in [
        (&whole[..16], "key ID"),
        (&whole[..39], "39 hex digits"),
        (&whole[..40], "only the beginning"),
        (&site.keys()[0], "subkey"),
        ("ü", "no hex digit"),
        ("", "0 hex digits"),
    ] {
        site.run(&format!("trust add d/certificate.asc --fingerprint '{text}'")).gives(2, cause);
    }
    assert!(!site.path("home").exists());
}

#[test]
fn a_mismatch_exits_1_and_stores_nothing() {
    let site = Site::empty();
    let d = notary(&site, "d");
    for source in [&d.url, "d/certificate.asc"] {
        site.run(&format!("trust add {source} --fingerprint {}", "AB".repeat(20))).gives(1, "nothing was added");
    }
    assert!(!site.path("home").exists());
}

#[test]
fn only_the_named_one_of_several_certificates_is_kept() {
    let site = Site::empty();
    let (d, _e) = (notary(&site, "d"), notary(&site, "e"));
    site.sh("cat e/certificate.asc d/certificate.asc >both; gpg -q --import both; gpg --export >ring").ok();
    let both = site.read("both");
    let url = mock(move |_| Reply::new(200, both.clone()));
    for source in ["both", "- <both", "ring", "gnupg/pubring.kbx", &url] {
        site.sh("rm -rf home").ok();
        d.add_from(&site, source).ok();
        site.run("verify d.txt").ok();
        site.run("verify e.txt").gives(1, "issuer stage");
    }
}

#[test]
fn armor_may_have_been_through_an_editor() {
    let site = Site::new("");
    let text = format!("Our key:\n\n{}\nRegards", site.text("d/certificate.asc")).replace('\n', " \r\n");
    site.write("pasted", format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    site.run(&format!("trust add pasted --fingerprint {}", fingerprint(&site, "d"))).gives(0, "Added");
}

#[test]
fn a_secret_key_is_never_stored() {
    let site = Site::new("");
    site.run(&format!("trust add d/primary-key.asc --fingerprint {}", fingerprint(&site, "d"))).ok();
    let packets = site.sh("gpg --list-packets home/pgp-notary/authorities/*").ok();
    assert!(packets.contains(":public key packet:") && !packets.contains(":secret"), "{packets}");
}

#[test]
fn an_older_copy_loses_no_revocation() {
    let site = Site::empty();
    let d = notary(&site, "d");
    let key = revoke(&site, &d);
    d.add_from(&site, "new.asc").gives(0, &format!("{key} is revoked"));
    d.add_from(&site, "old.asc").gives(0, "Already added");
    site.run("verify d.txt").gives(1, "compromised");
}

#[test]
fn a_revocation_certificate_counts_for_its_own_authority_only() {
    let site = Site::empty();
    let (d, _e) = (notary(&site, "d"), notary(&site, "e"));
    d.add(&site).ok();
    site.sh("for one in d e; do sed 's/^:-----/-----/' $one/revocation.asc >$one.rev; done").ok();
    d.add_from(&site, "e.rev").gives(2, "none of the certificates");
    d.add_from(&site, "d.rev").gives(0, &format!("{} is revoked", d.fingerprint));
    site.run("verify d.txt").gives(1, "compromised");
}

#[test]
fn an_address_that_is_pinned_to_another_authority_is_not_taken_over() {
    let site = Site::empty();
    let (d, e) = (notary(&site, "d"), notary(&site, "e"));
    d.pin(&site).ok();
    site.sh("cp e/certificate.asc home/pgp-notary/pins/http*").ok();
    d.add(&site).gives(1, &format!("pgp-notary trust remove {}", e.fingerprint));
    site.run(&format!("trust remove {}", e.fingerprint)).ok();
    d.add(&site).ok();
}

#[test]
fn a_host_without_a_scheme_is_explained() {
    let site = Site::empty();
    site.run(&format!("trust add localhost --fingerprint {}", "AB".repeat(20))).gives(2, "begins with https://");
}

#[test]
fn programs_at_once_lose_no_revocation() {
    let site = Site::empty();
    let d = notary(&site, "d");
    revoke(&site, &d);
    let add = format!("pgp-notary trust add {{}}.asc --fingerprint {}", d.fingerprint);
    site.sh(&format!("printf '%s\\n' old old old new old old old old | xargs -P 8 -I {{}} {add}")).ok();
    site.run("verify d.txt").gives(1, "compromised");
}
