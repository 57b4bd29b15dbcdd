//! What someone who signs code, PDFs or pictures has at hand: a certified key, and things to sign.

use crate::*;
use base64::prelude::*;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

const ONE_PIXEL: &str = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAAAAAA6fptVAAAACklEQVR4nGNgAAAAAgABSK+kcQAAAABJRU5ErkJggg==";

/// Serves the CRL of the signer's own CA until it is dropped. Strict clients want one for every certificate.
pub struct CrlServer {
    address: SocketAddr,
    is_dropped: Arc<AtomicBool>,
}

/// Writes the files that the recipes name.
pub fn equip(site: &Site) -> CrlServer {
    site.write("app.exe", empty_program());
    site.write("doc.pdf", empty_page());
    site.write("photo.png", BASE64_STANDARD.decode(ONE_PIXEL).unwrap());
    // An empty ZIP file is its last record alone.
    site.write("app.jar", [&b"PK\x05\x06"[..], &[0; 18]].concat());

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    certify(site, address);
    let server = CrlServer { address, is_dropped: Arc::default() };
    let (crl, is_dropped) = (site.read("ca.crl"), server.is_dropped.clone());
    std::thread::spawn(move || {
        for stream in listener.incoming().take_while(|_| !is_dropped.load(Ordering::SeqCst)) {
            // A client that hangs up fails its own test.
            let _ = stream.and_then(|stream| send(&stream, &crl));
        }
    });
    server
}

fn certify(site: &Site, crl_address: SocketAddr) {
    site.write("password", "a-password");
    site.write("ca.cnf", "[ca]\ndefault_ca = own\n[own]\ndatabase = /dev/null\ndefault_md = sha256\n");
    let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    site.sh(&format!(
        "{new} -keyout ca.key -out ca.pem -subj /O=Example/CN=CA -addext keyUsage=critical,keyCertSign,cRLSign
        {new} -keyout signer.key -out signer.pem -subj /O=Example/CN=Signer -CA ca.pem -CAkey ca.key \
            -addext basicConstraints=critical,CA:false -addext keyUsage=critical,digitalSignature,nonRepudiation \
            -addext extendedKeyUsage=codeSigning,emailProtection \
            -addext crlDistributionPoints=URI:http://{crl_address}/ca.crl
        openssl pkcs12 -export -inkey signer.key -in signer.pem -certfile ca.pem -name signer \
            -passout file:password -out signer.p12
        openssl ca -gencrl -config ca.cnf -cert ca.pem -keyfile ca.key -crldays 1 | openssl crl -outform DER -out ca.crl"
    ))
    .ok();
}

fn send(mut stream: &TcpStream, crl: &[u8]) -> std::io::Result<()> {
    for line in BufReader::new(stream).lines() {
        if line?.is_empty() {
            break;
        }
    }
    write!(stream, "HTTP/1.0 200 OK\r\nContent-Type: application/pkix-crl\r\nContent-Length: {}\r\n\r\n", crl.len())?;
    stream.write_all(crl)
}

impl Drop for CrlServer {
    fn drop(&mut self) {
        self.is_dropped.store(true, Ordering::SeqCst);
        // This wakes the thread.
        let _ = TcpStream::connect(self.address);
    }
}

/// The headers of a 32-bit Windows program with no sections.
fn empty_program() -> Vec<u8> {
    let mut program = vec![0; 1024];
    let mut put = |at: usize, field: &[u8]| program[at..at + field.len()].copy_from_slice(field);
    put(0, b"MZ");
    put(60, &[64]); // Where the PE header is.
    put(64, b"PE\0\0\x4c\x01");
    put(84, &[224]); // The size of the optional header.
    put(88, &[0x0b, 0x01]); // Its magic number.
    put(148, &[0, 2]); // The size of all headers.
    put(180, &[16]); // The number of data directories.
    program
}

fn empty_page() -> String {
    let objects = [
        "/Catalog /Pages 2 0 R",
        "/Pages /Kids [3 0 R] /Count 1",
        "/Page /Parent 2 0 R /MediaBox [0 0 595 842] /Resources << >>",
    ];
    let (mut body, mut table) = (String::from("%PDF-1.7\n"), String::from("xref\n0 4\n0000000000 65535 f \n"));
    for (number, object) in (1..).zip(objects) {
        table += &format!("{:010} 00000 n \n", body.len());
        body += &format!("{number} 0 obj\n<< /Type {object} >>\nendobj\n");
    }
    format!("{body}{table}trailer\n<< /Size 4 /Root 1 0 R >>\nstartxref\n{}\n%%EOF\n", body.len())
}
