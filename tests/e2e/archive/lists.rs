//! Checksum lists as their tools write them.

use super::*;

/// Each script prints a list of `a/one`, whose digest is `$H` in hex and `$B` in base64.
const FORMS: [&str; 21] = [
    "sha256sum -z one",
    "openssl dgst -sha256 one",
    "openssl dgst -sha256 -r one",
    r#"echo "$B  one""#,
    r#"echo "SHA256 (one) = $B""#,
    r#"echo "sha256-$B one""#,
    r#"echo "sha256:$H  one""#,
    r#"printf 'SHA256 hash of one:\r\n%s\r\nCertUtil: -hashfile command completed successfully.\r\n' $H"#,
    r#"printf 'SHA256 hash of file .\\one:\r\n%s\r\nCertUtil: -hashfile command completed successfully.\r\n' "$(sed 's/../& /g' <<<$H)""#,
    r#"printf 'SHA256-Hash von one:\r\n%s\r\nCertUtil: -hashfile-Befehl wurde erfolgreich ausgef\x81hrt.\r\n' $H"#,
    r#"printf 'Hachage SHA256 de one :\r\n%s\r\n' $H"#,
    r#"printf '\r\nAlgorithm   Hash   Path   \r\n---------   ----   ----   \r\nSHA256      %s   C:\\Users\\A B\\one   \r\n\r\n' ${H^^} | iconv -t UTF-16"#,
    r#"printf '\n\e[32;1mAlgorithm \e[0m\e[32;1m Hash \e[0m\e[32;1m Path\e[0m\n---- ---- ----\nSHA256 %s %s\n' ${H^^} $PWD/one"#,
    r#"printf 'Hash  Path\r\n----  ----\r\n%s \\\\host\\share\\one\r\n' ${H^^}"#,
    r#"printf '\r\n\r\nAlgorithm : SHA256\r\nHash      : %s\r\n            %s\r\nPath      : C:\\Users\\o\r\n            ne\r\n' ${H:0:40} ${H:40} | iconv -t UTF-16"#,
    r#"printf '#TYPE Microsoft.Powershell.Utility.FileHash\r\n"Algorithm","Hash","Path"\r\n"SHA256","%s","C:\\a,b\\one"\r\n' ${H^^}"#,
    r#"printf '\xef\xbb\xbf"Algorithm";"Hash";"Path"\r\n"SHA256";"%s";"C:\\one"\r\n' ${H^^}"#,
    r#"printf '{\r\n "Algorithm": "SHA256",\r\n "Hash": "%s",\r\n "Path": "C:\\\\x\\\\one"\r\n}\r\n' ${H^^}"#,
    r#"printf '[{"Hash": "%s", "Path": "one"}]' $H"#,
    r#"printf '%s \t one \r' $H"#,
    r#"printf -- '-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n%s  one\n-----BEGIN PGP SIGNATURE-----\n\nAAAA\n-----END PGP SIGNATURE-----\n' $H"#,
];

fn write_list(site: &Site, script: &str, list: &str) {
    let digests = "H=$(sha256sum one | cut -c-64); B=$(openssl dgst -sha256 -binary one | base64)";
    site.sh(&format!("cd a; {digests}; {script} >{list}")).ok();
}

#[test]
fn each_form_names_the_same_file_and_digest() {
    let (site, _server) = archive();
    for form in FORMS {
        write_list(&site, form, "sums");
        let outcome = site.sh(&format!("rm -f a/one.tlog-proof; pgp-notary stamp --checksums a/sums; pgp-notary verify a/one; pgp-notary verify --checksums a/sums # {form}"));
        assert!(!outcome.gives(0, "1 good").stderr.contains("warning"), "{form}");
    }
}

#[test]
fn a_bare_digest_is_for_the_file_that_the_list_is_named_after() {
    let (site, _server) = stamped();
    for (script, list) in [
        ("echo $H", "one.sha256"),
        ("printf %s ${H^^}", "one.SHA256"),
        ("sha256sum <one", "one.sha256"),
        ("openssl dgst -sha256 <one", "one.sha256"),
        ("openssl dgst -sha256 -r <one", "one.sha256"),
        ("echo $B", "one.sha256.txt"),
        ("echo $H | iconv -t UTF-16", "one.sha256sum"),
    ] {
        write_list(&site, script, list);
        assert_eq!(states(&site, &format!("--checksums a/{list}")), "a/one good");
    }
    write_list(&site, "echo $H", "sums");
    site.run("stamp --checksums a/sums").gives(2, "line 1: the digest has no file name");
}

#[test]
fn a_name_in_any_encoding_finds_its_file() {
    let (site, _server) = archive();
    for (name, encoding) in [
        ("Grüße.txt", "CP1252"),
        ("Grüße.txt", "CP850"),
        ("отчёт.txt", "CP1251"),
        ("отчёт.txt", "CP866"),
        ("表示.txt", "SHIFT_JIS"),
        ("报告.txt", "GBK"),
        ("Grüße.txt", "UTF-16"),
    ] {
        site.sh(&format!(
            "rm -rf b; mkdir b; cd b; echo x >{name}; sha256sum {name} | iconv -f UTF-8 -t {encoding} >sums"
        ))
        .ok();
        site.run("stamp --checksums b/sums").gives(0, &format!("wrote b/{name}.tlog-proof"));
    }
    site.sh("cd b; sha256sum Grüße.txt | sed 's/ü/u\u{308}/' >sums").ok();
    assert_eq!(states(&site, "--checksums b/sums"), "b/Grüße.txt good");
    site.sh(r"cd a; echo x >$'\xe9t\xe9 '; sha256sum *t*\  >../sums; mv ../sums .; pgp-notary stamp --checksums sums; pgp-notary verify $'\xe9t\xe9 '").ok();
}

#[test]
fn paths_of_windows_keep_the_folders_that_tell_files_apart() {
    let (site, _server) = archive();
    let line = |name: &str, content| format!("SHA256 {} C:\\release\\{name}\r\n", &sha256(content)[7..]);
    site.write("a/sums", format!("Algorithm Hash Path\r\n{}", line(r"sub\three", "3\n")));
    site.run("stamp --checksums a/sums").gives(0, "wrote a/sub/three.tlog-proof");
    site.write("a/sums", format!("Algorithm Hash Path\r\n{}{}", line(r"x\app", "x"), line(r"y\app", "y")));
    site.run("stamp --checksums a/sums").gives(0, "a/x/app.tlog-proof").gives(0, "a/y/app.tlog-proof");
}

#[test]
fn a_list_that_cannot_be_used_says_why() {
    let (site, server) = archive();
    let size = server.size();
    for (script, words) in [
        (
            r"printf 'Algorithm Hash Path\n--- --- ---\nSHA256 %s C:\\Users\\lo...\n' $H | sed 2d",
            "line 2: PowerShell has cut it",
        ),
        (r"printf 'SHA1 hash of one:\n%s\n' ${H:0:40}", "\"SHA1\" is not supported"),
        ("echo 'SHA256 hash of one:'", "no digest follows"),
        ("echo 'CertUtil: -hashfile command FAILED: 0x80070002'", "line 1"),
        (r#"echo "SHA512 (one) = $B""#, "wrong length"),
        (r#"printf '%s  C:\\..\\..\\x\n%s  C:\\y\n' $H $H"#, "leads out of"),
        ("echo '{\"a\": 1}'", "has no Hash"),
        ("echo $H  .", "no name of a file"),
    ] {
        write_list(&site, script, "sums");
        site.run("stamp --checksums a/sums").gives(2, words);
    }
    assert_eq!(server.size(), size);
}

#[test]
fn a_file_with_another_digest_than_its_line_is_warned_of_and_not_good() {
    let (site, _server) = archive();
    site.sh("cd a; sha256sum one two >sums; echo new >one").ok();
    let warning = format!("warning: a/one has the digest {}, and not {}", sha256("new\n"), sha256("1\n"));
    assert_eq!(site.run("stamp --checksums a/sums").gives(0, &warning).stderr.matches("warning").count(), 1);
    site.run("stamp a/one").ok();
    assert_eq!(states(&site, "--checksums a/sums"), "a/one changed, a/two good");
}

#[test]
fn a_new_list_gets_receipts_for_its_new_digests() {
    let (site, _server) = archive();
    site.sh("cd a; sha256sum one two >sums; pgp-notary stamp --checksums sums; echo new >one; sha256sum one two >sums; rm one two").ok();
    assert_eq!(states(&site, "--checksums a/sums"), "a/one changed, a/two good");
    site.run("stamp --checksums a/sums").gives(0, "wrote a/one.tlog-proof.2");
    assert_eq!(states(&site, "--checksums a/sums"), "a/one good, a/two good");
    site.run("verify --checksums a/sums").gives(0, "only its digests were checked");
    assert_eq!(states(&site, "--checksums a/sums --exclude one"), "a/two good");
}

#[test]
fn a_file_under_another_spelling_is_not_taken_for_absent() {
    let (site, _server) = archive();
    site.sh(r"cd a; sha256sum one two | sed 's/one/ONE/; s/two/twé/' >sums; mv two $'tw\xe9'; pgp-notary stamp --checksums sums").ok();
    assert_eq!(states(&site, "--checksums a/sums"), "a/ONE missing, a/twé missing");
}

#[test]
fn each_line_for_one_file_is_stamped() {
    let (site, _server) = archive();
    site.sh("cd a; sha256sum one >sums; echo new >one; sha512sum one >>sums; pgp-notary stamp --checksums sums").ok();
    site.sh("pgp-notary verify a/one; rm a/one; pgp-notary verify --checksums a/sums").gives(0, "2 good");
}

#[test]
fn a_listed_file_is_missing_unless_the_list_came_alone() {
    let (site, _server) = stamped();
    site.sh("cd a; sha256sum one two >sums; rm one").ok();
    assert_eq!(states(&site, "--checksums a/sums"), "a/one missing, a/two good");
    assert_eq!(states(&site, "--checksums a/sums --exclude two"), "a/one missing");
    site.sh("cd a; rm two; ln -s nowhere two").ok();
    assert_eq!(states(&site, "--checksums a/sums"), "a/one missing, a/two missing");
}

#[test]
fn a_list_that_is_named_after_a_file_does_not_pass_for_another() {
    let (site, _server) = stamped();
    site.sh("cd a; sha256sum one >app.sha256; echo tampered >app; rm one").ok();
    assert_eq!(states(&site, "--checksums a/app.sha256"), "a/one missing");
}
