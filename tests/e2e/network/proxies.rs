//! The client takes the way that curl takes, and never a more direct one.

use super::between::*;
use super::proxy::Proxy;
use crate::*;

/// Demands that curl and the client both ask this of the proxy, and get through.
#[track_caller]
fn both_ask(site: &Site, environment: &str, url: &str, proxy: &Proxy, wanted: &[&str]) {
    site.sh(&format!("{environment} curl -sSfg --proxy-cacert front-ca.pem '{url}/healthz'")).ok();
    assert_eq!(proxy.asked(), wanted, "curl, with {environment}");
    stamp(site, environment, url).ok();
    assert_eq!(proxy.asked(), wanted, "the client, with {environment}");
}

#[test]
fn each_kind_of_proxy_is_asked_for_a_plain_server_as_curl_asks() {
    let (site, server) = authority();
    let proxy = Proxy::to(&server.url);
    for (scheme, wanted) in [
        ("", "forward localhost:81"),
        ("HTTP://", "forward localhost:81"),
        ("socks://", "socks4 127.0.0.1:81"),
        ("socks4://", "socks4 127.0.0.1:81"),
        ("socks4a://", "socks4 localhost:81"),
        ("socks5://", "socks5 127.0.0.1:81"),
        ("socks5h://", "socks5 localhost:81"),
    ] {
        both_ask(&site, &format!("ALL_PROXY={scheme}{}/", proxy.address), "http://localhost:81", &proxy, &[wanted]);
    }
}

#[test]
fn an_https_server_is_reached_through_a_tunnel() {
    let (site, server) = authority();
    let (_tls, front) = tls_before(&site, &server.url);
    site.set("CURL_CA_BUNDLE", "front-ca.pem");
    let proxy = Proxy::to(&front);
    for (scheme, wanted) in [("http", "connect localhost:443"), ("socks5h", "socks5 localhost:443")] {
        both_ask(&site, &format!("https_proxy={scheme}://{}", proxy.address), "https://localhost", &proxy, &[wanted]);
    }
}

#[test]
fn a_proxy_is_reached_over_tls() {
    let (site, server) = authority();
    let (_tls, front) = tls_before(&site, &server.url);
    site.set("CURL_CA_BUNDLE", "front-ca.pem");
    for (behind, url, wanted) in [
        (&server.url, "http://localhost:81", "forward localhost:81"),
        (&front, "https://localhost", "connect localhost:443"),
    ] {
        let proxy = Proxy::to(behind);
        let (_tls, secured) = tls_before(&site, &proxy.address);
        both_ask(&site, &format!("ALL_PROXY={secured}"), url, &proxy, &[wanted]);
    }
}

#[test]
fn a_large_upload_goes_through_a_proxy() {
    let (site, server) = authority();
    let proxy = Proxy::to(&server.url);
    site.write("large", vec![b'/'; 3 << 20]);
    site.sh(&format!("http_proxy={} pgp-notary stamp --upload large", proxy.address)).gives(0, "existed by");
    assert_eq!(proxy.asked(), [server.url.replace("http://", "forward ")]);
}

#[test]
fn a_proxy_may_have_an_ipv6_address() {
    let (site, server) = authority();
    let proxy = Proxy::at("[::1]:0", &server.url);
    for (scheme, wanted) in [("http", "forward localhost:81"), ("socks5h", "socks5 localhost:81")] {
        both_ask(&site, &format!("ALL_PROXY='{scheme}://{}'", proxy.address), "http://localhost:81", &proxy, &[wanted]);
    }
}

#[test]
fn a_proxys_login_is_percent_decoded() {
    let (site, server) = authority();
    let proxy = Proxy::to(&server.url);
    for (scheme, wanted) in
        [("http", "forward localhost:81 Basic YUBiOmMvOmQ="), ("socks5h", "socks5 localhost:81 a@b:c/:d")]
    {
        let environment = format!("ALL_PROXY={scheme}://a%40b:c%2F%3Ad@{}", proxy.address);
        both_ask(&site, &environment, "http://localhost:81", &proxy, &[wanted]);
    }
}

#[test]
fn a_proxys_login_does_not_go_through_the_tunnel() {
    let (site, heard) = (stranger(), Heard::default());
    let record = heard.clone();
    let plain = gateway(move |head, _| {
        record.add(format!("{:?}", head.header("proxy-authorization")));
        response(404, "", "")
    });
    let (_tls, front) = tls_before(&site, &plain);
    site.set("PGP_NOTARY_CA", "front-ca.pem");
    for (scheme, url) in [("http", &front), ("socks5h", &plain)] {
        stamp(&site, &format!("ALL_PROXY={scheme}://a:b@{}", Proxy::to(url).address), url).gives(3, "(404)");
        assert_eq!(heard.take(), ["None"]);
    }
}

#[test]
fn the_variable_that_curl_prefers_counts() {
    let (site, server) = authority();
    let (_tls, front) = tls_before(&site, &server.url);
    site.set("CURL_CA_BUNDLE", "front-ca.pem");
    for (behind, url, order) in [
        (&server.url, "http://localhost:443", ["https_proxy", "HTTP_PROXY", "ALL_PROXY", "all_proxy", "http_proxy"]),
        (&front, "https://localhost", ["http_proxy", "ALL_PROXY", "all_proxy", "HTTPS_PROXY", "https_proxy"]),
    ] {
        let proxy = Proxy::to(behind);
        for best in 2..order.len() {
            let losers: Vec<_> = order[..best].iter().map(|name| format!("{name}=ftp://unused")).collect();
            let environment = format!("{} {}=socks5h://{}", losers.join(" "), order[best], proxy.address);
            both_ask(&site, &environment, url, &proxy, &["socks5 localhost:443"]);
        }
    }
}

#[test]
fn a_variable_that_curl_passes_over_still_prevents_a_direct_connection() {
    let site = stranger();
    let proxy = format!("127.0.0.1:{}", free_port());
    for (scheme, variable) in [("http", "HTTP_PROXY"), ("http", "HTTPS_PROXY"), ("https", "http_proxy")] {
        stamp(&site, &format!("{variable}={proxy}"), &format!("{scheme}://localhost:{}", free_port()))
            .gives(3, &format!("the proxy http://{proxy} in {variable} refused the connection"));
    }
}

#[test]
fn a_proxy_without_a_port_has_that_of_its_scheme() {
    let site = stranger();
    for (value, wanted) in [
        ("localhost", "http://localhost:80"),
        ("http://localhost:80", "http://localhost:80"),
        ("https://localhost", "https://localhost:443"),
        ("socks5://localhost", "socks5://localhost:1080"),
    ] {
        let environment = format!("ALL_PROXY={value} unshare -Urn");
        stamp(&site, &environment, "http://127.0.0.1").gives(3, &format!("the proxy {wanted} in"));
    }
}

#[test]
fn no_proxy_is_read_as_curl_reads_it() {
    let (site, server) = authority();
    let (proxy, port) = (Proxy::to(&server.url), port_of(&server.url));
    site.set("ALL_PROXY", format!("socks5h://{}", proxy.address));
    let (name, number) = (format!("http://a.localhost:{port}"), &server.url);
    for list in ["*", "localhost", ".localhost", ".a.localhost", "A.LOCALHOST.", "x , a.localhost"] {
        both_ask(&site, &format!("no_proxy='{list}'"), &name, &proxy, &[]);
    }
    for environment in ["NO_PROXY=127.0.0.1", "no_proxy='x 127.0.0.0/8'"] {
        both_ask(&site, environment, number, &proxy, &[]);
    }
    for environment in ["no_proxy=host", "no_proxy=127.0.0.1", "no_proxy=,.,", "no_proxy=x NO_PROXY='*'"] {
        both_ask(&site, environment, &name, &proxy, &[&format!("socks5 a.localhost:{port}")]);
    }
    for environment in ["no_proxy=0.1", "no_proxy=localhost", "no_proxy=127.0.1.0/24"] {
        both_ask(&site, environment, number, &proxy, &[&format!("socks5 127.0.0.1:{port}")]);
    }
}

#[test]
fn no_proxy_takes_stars_and_ipv6_networks() {
    let site = stranger();
    site.set("ALL_PROXY", "ftp://unused");
    for (list, host) in [
        ("x,*", "localhost"),
        ("*.localhost", "a.localhost"),
        ("127.*", "127.0.0.1"),
        ("[::1]", "[::1]"),
        ("::/64", "[::1]"),
    ] {
        stamp(&site, &format!("no_proxy='{list}'"), &format!("http://{host}:{}", free_port())).gives(3, "it refused");
    }
}

/// The commands run in a network of their own, where a look-up would show but reach nothing.
#[test]
fn a_name_that_is_for_the_proxy_is_not_looked_up() {
    let site = stranger();
    let looks_up = |proxy: &str, url: &str| {
        stamp(&site, &format!("ALL_PROXY={proxy} unshare -Urn strace -fo trace -e trace=%file"), url)
            .gives(3, "cannot reach");
        site.text("trace").contains("/etc/resolv.conf")
    };
    assert!(looks_up("socks5://127.0.0.1", "http://notary.test"));
    for proxy in ["http://127.0.0.1", "socks4a://127.0.0.1", "socks5h://127.0.0.1"] {
        assert!(!looks_up(proxy, "http://notary.test") && !looks_up(proxy, "https://notary.test"), "{proxy}");
    }
    for proxy in ["", "socks4://127.0.0.1", "socks5://127.0.0.1"] {
        assert!(!looks_up(proxy, "http://notary.ONION."), "{proxy}");
    }
}

#[test]
fn an_onion_name_goes_to_any_socks_proxy() {
    let (site, server) = authority();
    let proxy = Proxy::to(&server.url);
    stamp(&site, &format!("ALL_PROXY=socks5://{}", proxy.address), "http://notary.onion").ok();
    assert_eq!(proxy.asked(), ["socks5 notary.onion:80"]);
}

#[test]
fn the_library_uses_the_proxy_too() {
    let (site, server) = authority();
    let proxy = Proxy::to(&server.url);
    let example = format!("{} http://localhost:81 d/certificate.asc doc", binary("examples/stamp").display());
    site.sh(&format!("ALL_PROXY=socks5h://{} {example}", proxy.address)).gives(0, "doc existed by");
    assert_eq!(proxy.asked(), ["socks5 localhost:81"]);
}
