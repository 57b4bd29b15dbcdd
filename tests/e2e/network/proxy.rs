//! A proxy of every kind, which takes each connection to one loopback port, whatever was asked for.

use super::between::{Head, Heard, listen_at, port_of, splice};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};

pub struct Proxy {
    /// Its host and port.
    pub address: String,
    /// For each connection its kind, the server that was asked for, and any login.
    pub heard: Heard,
}

impl Proxy {
    pub fn to(server: &str) -> Self {
        Self::at("127.0.0.1:0", server)
    }

    pub fn at(address: &str, server: &str) -> Self {
        let (heard, port) = (Heard::default(), port_of(server));
        let record = heard.clone();
        let address = listen_at(address, move |mut client| {
            let mut first = [0];
            if client.peek(&mut first).unwrap_or(0) == 0 {
                return;
            }
            let mut server = TcpStream::connect(("127.0.0.1", port)).unwrap();
            record.add(match first[0] {
                4 => socks4(&mut client),
                5 => socks5(&mut client),
                _ => http(&mut client, &mut server),
            });
            splice(client, server);
        });
        Self { address, heard }
    }

    /// What was asked of it since the last call, without repeats.
    pub fn asked(&self) -> Vec<String> {
        let mut asked = self.heard.take();
        asked.dedup();
        asked
    }
}

pub fn take(stream: &mut TcpStream, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    stream.read_exact(&mut bytes).unwrap();
    bytes
}

fn counted(stream: &mut TcpStream) -> Vec<u8> {
    let count = take(stream, 1)[0];
    take(stream, count.into())
}

fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap()
}

fn until_zero(stream: &mut TcpStream) -> String {
    text(std::iter::repeat_with(|| take(stream, 1)[0]).take_while(|byte| *byte != 0).collect())
}

fn ipv4(stream: &mut TcpStream) -> Ipv4Addr {
    <[u8; 4]>::try_from(take(stream, 4)).unwrap().into()
}

fn port(stream: &mut TcpStream) -> u16 {
    u16::from_be_bytes(take(stream, 2).try_into().unwrap())
}

fn socks4(client: &mut TcpStream) -> String {
    take(client, 2);
    let (port, address, _user) = (port(client), ipv4(client), until_zero(client));
    let host = if address.octets()[0] == 0 { until_zero(client) } else { address.to_string() };
    client.write_all(&[0, 90, 0, 0, 0, 0, 0, 0]).unwrap();
    format!("socks4 {host}:{port}")
}

fn socks5(client: &mut TcpStream) -> String {
    take(client, 1);
    let mut login = String::new();
    if counted(client).contains(&2) {
        client.write_all(&[5, 2]).unwrap();
        take(client, 1);
        login = format!(" {}:{}", text(counted(client)), text(counted(client)));
        client.write_all(&[1, 0]).unwrap();
    } else {
        client.write_all(&[5, 0]).unwrap();
    }
    let host = if take(client, 4)[3] == 3 { text(counted(client)) } else { ipv4(client).to_string() };
    let port = port(client);
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).unwrap();
    format!("socks5 {host}:{port}{login}")
}

fn http(client: &mut TcpStream, server: &mut TcpStream) -> String {
    let head = Head::read(client).unwrap();
    let login = head.header("proxy-authorization").map(|login| format!(" {login}")).unwrap_or_default();
    if head.method() == "CONNECT" {
        client.write_all(b"HTTP/1.0 200 Connection established\r\n\r\n").unwrap();
        return format!("connect {}{login}", head.target());
    }
    let (host, _) = head.target().strip_prefix("http://").unwrap().split_once('/').unwrap();
    server.write_all(head.0.replacen(&format!("http://{host}"), "", 1).as_bytes()).unwrap();
    format!("forward {host}{login}")
}
