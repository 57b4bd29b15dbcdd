//! A server that says what a test tells it to.

use crate::{Http, Reply};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

/// A request to a mock.
pub struct Asked {
    pub method: String,
    /// With its query.
    pub path: String,
    pub body: Vec<u8>,
}

/// Serves on loopback until the tests end, and gives the address.
pub fn mock(mut answer: impl FnMut(Asked) -> Reply + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            let mut stream = BufReader::new(stream.unwrap());
            let head: Vec<_> =
                (&mut stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            let mut body = vec![0; length.unwrap_or(0)];
            if head.is_empty() || stream.read_exact(&mut body).is_err() {
                continue;
            }
            let words: Vec<_> = head[0].split(' ').collect();
            let reply = answer(Asked { method: words[0].into(), path: words[1].into(), body });

            let mut head = format!("HTTP/1.1 {} Mock\r\nConnection: close\r\n", reply.status);
            if reply.headers.contains_key("retry-after") {
                head += &format!("Retry-After: {}\r\n", reply.header("retry-after"));
            }
            head += &format!("Content-Length: {}\r\n\r\n", reply.body.len());
            // The client may have given up.
            let _ = stream.get_mut().write_all(&[head.as_bytes(), &reply.body].concat());
        }
    });
    url
}

impl Asked {
    /// What a real server says to it.
    pub fn pass_to(&self, server: &Http) -> Reply {
        server.attempt(&self.method, &self.path, &self.body).unwrap()
    }
}

impl Reply {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, headers: Default::default(), body: body.into() }
    }
}
