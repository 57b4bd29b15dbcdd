//! Gateways and networks that misbehave as a test tells them to.

use crate::access::tls_certificate;
use crate::*;
use pgp_notary_client::Config;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// What a listener was sent, for a test to look at.
#[derive(Clone, Default)]
pub struct Heard(Arc<Mutex<Vec<String>>>);

/// The line and the headers of a request.
pub struct Head(pub String);

impl Heard {
    pub fn add(&self, text: impl Into<String>) {
        self.0.lock().unwrap().push(text.into());
    }

    /// All since the last call.
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

impl Head {
    /// None if the peer closes the connection first. It reads nothing past the head.
    pub fn read(stream: &mut TcpStream) -> Option<Self> {
        let (mut head, mut byte) = (Vec::new(), [0]);
        while !head.ends_with(b"\r\n\r\n") {
            stream.read_exact(&mut byte).ok()?;
            head.push(byte[0]);
        }
        Some(Self(String::from_utf8(head).unwrap()))
    }

    pub fn method(&self) -> &str {
        self.0.split(' ').next().unwrap()
    }

    pub fn target(&self) -> &str {
        self.0.split(' ').nth(1).unwrap()
    }

    pub fn header(&self, wanted: &str) -> Option<&str> {
        let mut headers = self.0.lines().filter_map(|line| line.split_once(": "));
        headers.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    }

    pub fn body(&self, stream: &mut TcpStream) -> Vec<u8> {
        let mut body = vec![0; self.header("content-length").map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body).unwrap();
        body
    }

    /// What a real server says to it at `path`.
    pub fn pass_to(&self, server: &Http, path: &str, body: &[u8]) -> Reply {
        let mut server = server.clone();
        for name in ["content-type", "authorization", "cookie"] {
            if let Some(value) = self.header(name) {
                server = server.with(name, value);
            }
        }
        server.attempt(self.method(), path, body).unwrap()
    }
}

pub fn authority() -> (Site, Server) {
    let site = Site::new("");
    let server = site.serve("");
    (site, server)
}

/// For a client that never gets as far as an authority.
pub fn stranger() -> Site {
    Site::empty()
}

pub fn config(site: &Site, url: &str) -> Config {
    Config::new().server(url).home(site.path("home/pgp-notary")).max_wait(Duration::ZERO)
}

/// Stamps `doc` and keeps no evidence, so that it can be done again.
pub fn stamp(site: &Site, environment: &str, url: &str) -> Outcome {
    site.sh(&format!("{environment} pgp-notary stamp doc -o - --max-wait 0 --server '{url}'"))
}

pub fn port_of(url: &str) -> u16 {
    url.rsplit(':').next().unwrap().parse().unwrap()
}

/// Gives each connection a thread, until the tests end. It returns the host and the port.
pub fn listen_at(address: &str, serve: impl Fn(TcpStream) + Send + Sync + 'static) -> String {
    let listener = TcpListener::bind(address).unwrap();
    let (address, serve) = (listener.local_addr().unwrap(), Arc::new(serve));
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            let serve = serve.clone();
            std::thread::spawn(move || serve(stream.unwrap()));
        }
    });
    address.to_string()
}

pub fn listen(serve: impl Fn(TcpStream) + Send + Sync + 'static) -> String {
    format!("http://{}", listen_at("127.0.0.1:0", serve))
}

/// Answers one request on each connection with the bytes that `answer` gives.
pub fn gateway(answer: impl Fn(&Head, &[u8]) -> Vec<u8> + Send + Sync + 'static) -> String {
    listen(move |mut stream| {
        let Some(head) = Head::read(&mut stream) else { return };
        let body = head.body(&mut stream);
        let _ = stream.write_all(&answer(&head, &body));
    })
}

/// Each of `headers` ends with CR LF.
pub fn response(status: u16, headers: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    let length = body.as_ref().len();
    let head = format!("HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {length}\r\n{headers}\r\n");
    [head.as_bytes(), body.as_ref()].concat()
}

pub fn relayed(reply: &Reply) -> Vec<u8> {
    let mut headers = String::new();
    if reply.headers.contains_key("set-cookie") {
        headers = format!("Set-Cookie: balancer=1\r\nSet-Cookie: {}\r\n", reply.header("set-cookie"));
    }
    response(reply.status, &headers, &reply.body)
}

pub fn page(status: u16, title: &str) -> Vec<u8> {
    let html = format!("<!DOCTYPE html>\n<html><head><title>{title}</title></head><body><h1>Oops</h1></body></html>");
    response(status, "Content-Type: text/html\r\n", html)
}

/// Copies bytes both ways until either side ends.
pub fn splice(mut one: TcpStream, mut other: TcpStream) {
    let (mut from, mut to) = (one.try_clone().unwrap(), other.try_clone().unwrap());
    std::thread::spawn(move || {
        let _ = std::io::copy(&mut from, &mut to);
        let _ = to.shutdown(std::net::Shutdown::Write);
    });
    let _ = std::io::copy(&mut other, &mut one);
    let _ = one.shutdown(std::net::Shutdown::Both);
}

/// HAProxy with TLS before a plain port. Its CA is in `front-ca.pem`.
pub fn tls_before(site: &Site, plain: &str) -> (Process, String) {
    if !site.path("front-ca.pem").exists() {
        tls_certificate(site, "front");
    }
    let (port, behind) = (free_port(), port_of(plain));
    let timeouts = "timeout connect 90s\n timeout client 90s\n timeout server 90s";
    let settings =
        format!("listen tls\n {timeouts}\n bind 127.0.0.1:{port} ssl crt both.pem\n server s 127.0.0.1:{behind}\n");
    site.write("haproxy.cfg", settings);
    let command = "cat cert.pem key.pem >both.pem; exec haproxy -q -n 50 -db -f haproxy.cfg";
    let process = Process(site.command(command).spawn().unwrap());
    eventually("HAProxy listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    (process, format!("https://127.0.0.1:{port}"))
}

#[track_caller]
pub fn assert_hides(outcome: &Outcome, secret: &str) {
    assert!(!outcome.stdout.contains(secret) && !outcome.stderr.contains(secret), "{outcome:#?}");
}
