//! Opening a connection: directly, or through a proxy and then never directly.

use super::proxy::{is_onion, speaks_http};
use super::wire::{Forwarded, Listening};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use ureq::Error;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    ConnectProxyConnector, ConnectionDetails, Connector, NextTimeout, RustlsConnector, SocksConnector, TcpConnector,
    Transport,
};

type Wire = Box<dyn Transport>;

/// What went wrong before the proxy had opened the way to the server.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(super) struct AtProxy(pub Error);

#[derive(Debug, Default)]
pub(super) struct Dialer {
    tls: RustlsConnector,
    /// Set for each new connection. A request that leaves it unset went over an old one.
    pub has_dialed: Arc<AtomicBool>,
}

/// Looks names up, but for those that no name server may answer.
#[derive(Debug)]
pub(super) struct Names;

impl Connector for Dialer {
    type Out = Wire;

    fn connect(&self, details: &ConnectionDetails, _: Option<()>) -> Result<Option<Wire>, Error> {
        self.has_dialed.store(true, Ordering::Relaxed);
        let wire = match details.config.proxy() {
            Some(proxy) => self.through(proxy, details).map_err(|error| Error::Other(Box::new(AtProxy(error))))?,
            None => open(&TcpConnector::default(), details)?,
        };
        self.secure(wire, details).map(Some)
    }
}

impl Dialer {
    fn through(&self, proxy: &ureq::Proxy, details: &ConnectionDetails) -> Result<Wire, Error> {
        if !speaks_http(proxy.protocol()) {
            return open(&SocksConnector::default(), details);
        }
        if details.needs_tls() {
            return open(&ConnectProxyConnector::default(), details);
        }
        // Many proxies allow CONNECT only to port 443, so they get a plain request itself.
        let to_proxy = ConnectionDetails {
            uri: proxy.uri(),
            addrs: details.resolver.resolve(proxy.uri(), details.config, details.timeout)?,
            current_time: details.current_time.clone(),
            run_connector: details.run_connector.clone(),
            register_shutdown: details.register_shutdown.clone(),
            ..*details
        };
        let wire = self.secure(open(&TcpConnector::default(), &to_proxy)?, &to_proxy)?;
        let authority = details.uri.authority().ok_or(Error::ConnectionFailed)?;
        Ok(Box::new(Forwarded::new(wire, format!("http://{authority}"))))
    }

    /// Adds TLS if the address is https.
    fn secure(&self, wire: Wire, details: &ConnectionDetails) -> Result<Wire, Error> {
        Ok(Box::new(self.tls.connect(details, Some(wire))?.ok_or(Error::ConnectionFailed)?))
    }
}

fn open(connector: &impl Connector, details: &ConnectionDetails) -> Result<Wire, Error> {
    let wire = connector.connect(details, None)?.ok_or(Error::ConnectionFailed)?;
    Ok(Box::new(Listening::new(Box::new(wire))))
}

impl Resolver for Names {
    fn resolve(&self, uri: &Uri, config: &Config, timeout: NextTimeout) -> Result<ResolvedSocketAddrs, Error> {
        let host = uri.host().unwrap_or_default().trim_end_matches('.');
        if is_onion(host) {
            return Err(Error::HostNotFound);
        }
        // RFC 6761, section 6.3.
        if host == "localhost" || host.ends_with(".localhost") {
            let port = uri.port_u16().unwrap_or(if uri.scheme_str() == Some("https") { 443 } else { 80 });
            let mut addresses = self.empty();
            addresses.push(SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
            addresses.push(SocketAddr::from((Ipv6Addr::LOCALHOST, port)));
            return Ok(addresses);
        }
        let mut addresses =
            DefaultResolver::default().resolve(uri, config, timeout).map_err(|_| Error::HostNotFound)?;
        // A SOCKS proxy is given only the first address, and may have no IPv6.
        if config.proxy().is_some_and(ureq::Proxy::resolve_target) {
            addresses.sort_by_key(SocketAddr::is_ipv6);
        }
        Ok(addresses)
    }
}
