//! Each fault of TLS comes with its cure.

use super::between::*;
use crate::access::tls_certificate;
use crate::*;

/// An authority under TLS, whose CA is in `own-ca.pem`.
fn secure() -> (Site, Server) {
    let site = Site::new("");
    tls_certificate(&site, "own");
    let server = site.serve("--tls-certificate cert.pem --tls-key key.pem");
    (site, server)
}

#[test]
fn an_unknown_ca_is_explained() {
    let (site, server) = secure();
    stamp(&site, "", &server.url).gives(3, "name that CA's file with --ca or PGP_NOTARY_CA");
}

#[test]
fn the_variables_that_name_a_ca_are_read() {
    let (site, server) = secure();
    for variable in ["PGP_NOTARY_CA", "SSL_CERT_FILE", "CURL_CA_BUNDLE"] {
        stamp(&site, &format!("{variable}=own-ca.pem"), &server.url).ok();
    }
}

#[test]
fn a_named_ca_shuts_out_those_of_the_environment() {
    let (site, server) = secure();
    site.sh("openssl req -x509 -newkey ed25519 -nodes -subj /CN=other -keyout other.key -out other.pem").ok();
    stamp(&site, "CURL_CA_BUNDLE=own-ca.pem PGP_NOTARY_CA=other.pem", &server.url).gives(3, "no trusted CA");
}

#[test]
fn a_missing_file_of_cas_is_named() {
    for variable in ["SSL_CERT_FILE", "CURL_CA_BUNDLE"] {
        stamp(&stranger(), &format!("{variable}=missing.pem"), &format!("https://127.0.0.1:{}", free_port()))
            .gives(3, "cannot read missing.pem");
    }
}

#[test]
fn a_certificate_for_another_name_is_explained() {
    let (site, server) = secure();
    stamp(&site, "PGP_NOTARY_CA=own-ca.pem", &server.url.replace("127.0.0.1", "other.localhost"))
        .gives(3, "is for another name");
}

#[test]
fn a_certificate_out_of_its_time_is_explained() {
    let (site, server) = secure();
    let faked = site.fake_clock();
    for (shift, words) in [("+3d", "has expired"), ("-3d", "is not valid yet")] {
        site.shift_clock(shift);
        stamp(&site, &format!("PGP_NOTARY_CA=own-ca.pem {faked}"), &server.url).gives(3, words);
    }
}

#[test]
fn a_cas_own_certificate_on_a_server_is_explained() {
    let site = Site::new("");
    tls_certificate(&site, "own");
    let server = site.serve("--tls-certificate own-ca.pem --tls-key ca.key");
    stamp(&site, "PGP_NOTARY_CA=own-ca.pem", &server.url).gives(3, "CA:FALSE");
}

#[test]
fn https_to_a_plain_port_is_explained() {
    let (site, server) = authority();
    stamp(&site, "", &server.url.replace("http:", "https:")).gives(3, "write http://");
}

#[test]
fn http_to_a_tls_port_is_explained() {
    let (site, server) = secure();
    stamp(&site, "", &server.url.replace("https:", "http:")).gives(3, "write https://");
}
