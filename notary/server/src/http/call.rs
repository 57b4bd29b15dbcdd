//! What every request goes through: who asks, whether they may, and the record of it.

use super::cause::{self, Reader};
use super::connection::Connection;
use super::places::{Holder, Places};
use super::rate::Payer;
use super::rfc3161::SIGSTORE_ROUTE;
use super::{Handle, Problem};
use crate::access::{Credential, Identity};
use crate::authority::{Authority, Refusal};
use crate::metrics::METRICS;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::{HttpRequest, HttpResponse, dev};
use base64::prelude::*;
use pgp_notary_api::info::Access;
use pgp_notary_api::problem::Code;
use pgp_notary_api::session::Role;
use pgp_notary_log::Clock as _;
use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

/// The `tracing` target of the line for each request.
pub const REQUEST_TARGET: &str = "pgp_notary::request";
pub const COOKIE: &str = "pgp_notary_session";

const BASIC_CHALLENGE: &str = r#"Basic realm="pgp-notary""#;

pub type Reply = Result<HttpResponse, Problem>;

/// Who may use a route.
#[derive(Clone, Copy, PartialEq)]
pub enum Who {
    /// Anyone, without credentials being looked at and without a rate limit.
    Probes,
    Anyone,
    /// Anyone when access is open, and otherwise users.
    Clients,
    /// The same, for programs that can send only a password or a URL.
    Rfc3161Clients,
    Auditors,
}

pub struct Call {
    pub server: Handle,
    pub request: HttpRequest,
    pub payload: dev::Payload,
    pub user: Option<Identity>,
    pub credential: Option<Credential>,
    /// Why a reply that looks like a success is none, for the request's line.
    pub rejection: Option<&'static str>,
    address: IpAddr,
}

/// Runs `handler` behind the guard. `route` is the pattern, which makes a bounded label.
pub async fn serve(
    server: Handle,
    route: &'static str,
    who: Who,
    request: HttpRequest,
    payload: dev::Payload,
    handler: impl AsyncFnOnce(&mut Call) -> Reply,
) -> HttpResponse {
    let connection = Connection::of(&request);
    if let Some(connection) = &connection
        && !connection.begin_request()
    {
        // It cannot be sent, which is how actix learns that the connection is cut.
        return HttpResponse::BadRequest().finish();
    }
    let started = Instant::now();
    let id = format!("{:016x}", server.next_request.fetch_add(1, Ordering::Relaxed));
    let address = client_address(&request, &server.authority.settings.trusted_proxies);
    let mut call = Call { server, request, payload, user: None, credential: None, rejection: None, address };
    let outcome = match call.admit(who).await {
        Ok(()) => handler(&mut call).await,
        Err(problem) => Err(problem),
    };
    let code = outcome.as_ref().err().map(|problem| problem.code).or(call.rejection);
    let mut response = outcome.unwrap_or_else(|problem| call.explain(problem).response());
    // Java sends a password only when it is asked for one. A browser would prompt its user.
    if who == Who::Rfc3161Clients && response.status() == StatusCode::UNAUTHORIZED && !call.is_from_browser() {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(BASIC_CHALLENGE));
    }

    let (status, elapsed) = (response.status(), started.elapsed());
    METRICS.requests.with_label_values(&[route, status.as_str()]).inc();
    METRICS.request_seconds.with_label_values(&[route]).observe(elapsed.as_secs_f64());
    if who != Who::Probes {
        // The path and the query are left out: they can hold a document's digest.
        let (method, user) = (call.request.method().as_str(), call.requester().map(|name| &**name));
        tracing::info!(target: REQUEST_TARGET, request_id = id, method, route, status = status.as_u16(), code, micros = elapsed.as_micros() as u64, client = %address, user, "request");
    }
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if !headers.contains_key(header::CACHE_CONTROL) {
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
    if let Ok(id) = HeaderValue::try_from(id) {
        headers.insert(HeaderName::from_static("x-request-id"), id);
    }
    match connection {
        Some(connection) => connection.reply(response),
        None => response,
    }
}

impl Call {
    pub fn authority(&self) -> &Arc<Authority> {
        &self.server.authority
    }

    pub fn requester(&self) -> Option<&Arc<str>> {
        self.user.as_ref().map(|user| &user.name)
    }

    pub fn is_auditor(&self) -> bool {
        self.user.as_ref().is_some_and(|user| user.role == Role::Auditor)
    }

    /// The places that this request may take.
    pub fn places(&self) -> &Places {
        if self.user.is_some() { &self.server.for_users } else { &self.server.for_strangers }
    }

    pub fn holder(&self) -> Holder {
        if self.user.is_some() {
            return Holder::Known;
        }
        Holder::at(self.address, &self.authority().settings.trusted_proxies)
    }

    pub fn reader(&self) -> Reader {
        let is_local = self.request.peer_addr().is_some_and(|peer| peer.ip().to_canonical().is_loopback());
        let headers = self.request.headers();
        let is_forwarded = headers.contains_key(header::X_FORWARDED_FOR) || headers.contains_key(header::FORWARDED);
        if self.is_auditor() || (is_local && !is_forwarded) { Reader::Operator } else { Reader::Stranger }
    }

    /// An octet that is not text does not hide the rest of the value.
    pub fn header(&self, name: impl header::AsHeaderName) -> Option<Cow<'_, str>> {
        self.request.headers().get(name).map(|value| String::from_utf8_lossy(value.as_bytes()))
    }

    pub fn query<T: serde::de::DeserializeOwned>(&self) -> Result<T, Problem> {
        serde_urlencoded::from_str(self.request.query_string())
            .map_err(|error| Problem::new(Code::BadQuery, format!("the query is wrong: {error}")))
    }

    /// Charges for a request that turns out to hold `count` digests or signatures.
    pub fn charge_for(&self, count: usize) -> Result<(), Problem> {
        if count > 1 { self.charge(u32::try_from(count).unwrap_or(u32::MAX), 1) } else { Ok(()) }
    }

    /// Refuses what a page of another origin made a browser send.
    pub fn ensure_same_origin(&self) -> Result<(), Problem> {
        let ours = self.server.public_url.origin().ascii_serialization();
        let foreign = self.header(header::ORIGIN).is_some_and(|origin| origin != ours)
            || matches!(self.header("sec-fetch-site").as_deref(), Some("cross-site" | "same-site"));
        if foreign {
            return Err(Problem::new(
                Code::CrossOrigin,
                format!("sessions work only from the origin {ours} (public_url)"),
            ));
        }
        Ok(())
    }

    /// Words a refusal for this reader, and logs what that leaves out.
    pub fn tell(&self, refusal: &Refusal) -> String {
        let whole = refusal.to_string();
        let Some(summary) = cause::summary(refusal, self.reader()) else { return whole };
        // A fault lasts for many requests, and needs one line.
        let mut last = self.server.withheld.lock();
        if *last != whole {
            tracing::warn!("refusing requests: {whole}");
            *last = whole;
        }
        summary.into()
    }

    fn explain(&self, mut problem: Problem) -> Problem {
        match problem.refusal.take() {
            Some(refusal) => problem.with_detail(self.tell(&refusal)),
            None => problem,
        }
    }

    fn is_from_browser(&self) -> bool {
        matches!(self.credential, Some(Credential::Session(_))) || self.header("sec-fetch-site").is_some()
    }

    async fn admit(&mut self, who: Who) -> Result<(), Problem> {
        if who == Who::Probes {
            return Ok(());
        }
        self.credential = self.find_credential(who);
        if let Some(credential) = self.credential.clone() {
            let now = self.authority().clock.unchecked() / 1000;
            self.user = self.authority().read(move |store| credential.identify(store, now)).await?;
        }
        self.charge(1, 0)?;
        let unknown = |detail| Err(Problem::new(Code::Unauthenticated, detail));
        match (&self.credential, &self.user) {
            (Some(Credential::Session(_)), Some(_)) => self.ensure_same_origin()?,
            (Some(Credential::Token(_)), None) if who != Who::Anyone => {
                return unknown("the token is not known: it may have been removed, or suspended after a restore");
            }
            _ => {}
        }
        match who {
            Who::Probes | Who::Anyone => Ok(()),
            Who::Clients | Who::Rfc3161Clients if self.server.access == Access::Open => Ok(()),
            Who::Rfc3161Clients if self.user.is_none() => unknown(
                "this needs an enrolled user: send a token as a bearer token, as the password of HTTP Basic, or as ?token=",
            ),
            _ if self.user.is_none() => {
                unknown("this needs an enrolled user: send a bearer token, or run `pgp-notary login`")
            }
            Who::Auditors if !self.is_auditor() => Err(Problem::new(Code::Forbidden, "this is for auditors only")),
            _ => Ok(()),
        }
    }

    fn find_credential(&self, who: Who) -> Option<Credential> {
        let mut token = self.authorization("bearer");
        if who == Who::Rfc3161Clients {
            token = token.or_else(|| self.token_in_query()).or_else(|| self.token_as_password());
        }
        token.map(Credential::Token).or_else(|| self.session())
    }

    fn authorization(&self, wanted: &str) -> Option<String> {
        let value = self.header(header::AUTHORIZATION)?;
        let (scheme, rest) = value.split_once(' ')?;
        scheme.eq_ignore_ascii_case(wanted).then(|| rest.trim().into())
    }

    fn token_in_query(&self) -> Option<String> {
        let mut pairs = url::form_urlencoded::parse(self.request.query_string().as_bytes());
        let (_, token) = pairs.find(|(name, _)| name == "token")?;
        // Sigstore's clients add their path to the end of an address, query and all.
        Some(token.strip_suffix(SIGSTORE_ROUTE).unwrap_or(&token).into())
    }

    /// RFC 7617, with any user's name. Under open access, a password is rather meant for a proxy.
    fn token_as_password(&self) -> Option<String> {
        if self.server.access == Access::Open {
            return None;
        }
        let pair = BASE64_STANDARD.decode(self.authorization("basic")?).ok()?;
        Some(String::from_utf8_lossy(&pair).split_once(':')?.1.trim().into())
    }

    fn session(&self) -> Option<Credential> {
        let lines = self.request.headers().get_all(header::COOKIE);
        let mut cookies = lines.flat_map(|line| line.as_bytes().split(|&octet| octet == b';'));
        let session =
            cookies.find_map(|cookie| str::from_utf8(cookie).ok()?.trim().strip_prefix(COOKIE)?.strip_prefix('='))?;
        Some(Credential::Session(session.into()))
    }

    fn charge(&self, cost: u32, paid: u32) -> Result<(), Problem> {
        let Some(limiter) = &self.server.limiter else { return Ok(()) };
        let payer = match self.requester() {
            Some(name) => Payer::User(name.clone()),
            None => Payer::at(self.address),
        };
        limiter.charge(&payer, cost, paid, Instant::now())
    }
}

/// The last address in `X-Forwarded-For` that a trusted proxy did not come from. What stands
/// before it is the client's own claim.
fn client_address(request: &HttpRequest, proxies: &[ipnet::IpNet]) -> IpAddr {
    let mut client = request.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip().to_canonical());
    if proxies.is_empty() {
        return client;
    }
    // As octets, since a proxy appends to a line that the client began.
    let lines = request.headers().get_all(header::X_FORWARDED_FOR);
    let hops: Vec<_> = lines.flat_map(|line| line.as_bytes().split(|&octet| octet == b',')).collect();
    for hop in hops.into_iter().rev() {
        let Ok(hop) = str::from_utf8(hop.trim_ascii()) else { break };
        match hop.parse::<IpAddr>().or(hop.parse::<SocketAddr>().map(|socket| socket.ip())) {
            Ok(address) if proxies.iter().any(|proxy| proxy.contains(&client)) => client = address.to_canonical(),
            _ => break,
        }
    }
    client
}
