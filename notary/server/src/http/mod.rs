//! The HTTP server. Handlers only translate between HTTP and the [`Authority`].

mod body;
mod call;
mod cause;
mod connection;
pub mod issue;
mod login;
mod openapi;
mod page;
mod places;
mod problem;
mod rate;
mod read;
pub mod receipts;
mod rfc3161;
mod status;
pub mod tls;
mod verify;
mod witness;
mod work;

pub use call::REQUEST_TARGET;

use crate::authority::Authority;
use crate::random;
use crate::witness::Witness;
use actix_web::http::{Method, header};
use actix_web::{App, HttpRequest, HttpServer, Route, dev, guard, web};
use anyhow::Result;
use call::{Call, Reply, Who};
use connection::Connections;
use parking_lot::Mutex;
use pgp_notary_api::address;
use pgp_notary_api::info::Access;
use pgp_notary_api::limits::KEEP_ALIVE;
use pgp_notary_api::problem::Code;
use places::{Places, Pool};
use problem::Problem;
use std::net::TcpListener;
use std::rc::Rc;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

/// Login proofs that are checked at once. Each keeps one of the store's few readers from the users.
const LOGINS: usize = 2;
/// Threads for reading the store, and for work whose upload has just given up its place.
const SPARE_THREADS: usize = 32;
const METRICS_CONNECTIONS: usize = 64;
const DRAIN_SECONDS: u64 = 30;

/// A worker's own handle, so that workers do not contend for one reference count.
type Handle = Rc<Arc<Server>>;

pub struct Server {
    pub authority: Arc<Authority>,
    pub public_url: url::Url,
    witness: Arc<Witness>,
    access: Access,
    /// Who may read `/metrics` on the main listener, if it is there.
    metrics: Option<Who>,
    limiter: Option<rate::Limiter>,
    /// Enrolled users have places of their own, so that nobody else can keep them out.
    for_users: Places,
    for_strangers: Places,
    logins: Pool,
    /// The last cause that a reply left out.
    withheld: Mutex<String>,
    /// `/openapi.json`, once it was asked for.
    description: OnceLock<web::Bytes>,
    next_request: AtomicU64,
}

impl Server {
    pub fn new(authority: Arc<Authority>, listener: &TcpListener) -> Result<Arc<Self>> {
        let (settings, address) = (&authority.settings, listener.local_addr()?);
        let scheme = if settings.tls_certificate.is_some() { "https" } else { "http" };
        let public_url = address::parse(settings.public_url.as_ref().unwrap_or(&format!("{scheme}://{address}")))?;
        let access = settings.access.unwrap_or(Access::Open);
        // Behind a proxy, a loopback listener is public too.
        let is_private = address.ip().is_loopback() && access == Access::Open && settings.trusted_proxies.is_empty();
        let metrics = match settings.metrics_listen {
            Some(_) => None,
            None if is_private => Some(Who::Probes),
            None => Some(Who::Auditors),
        };
        Ok(Arc::new(Self {
            public_url,
            witness: Witness::new(authority.clone()),
            access,
            metrics,
            limiter: settings.rate_limit.0.map(rate::Limiter::new),
            for_users: Places::new(settings),
            for_strangers: Places::new(settings),
            logins: Pool::new(LOGINS),
            withheld: Mutex::default(),
            description: OnceLock::new(),
            next_request: AtomicU64::new(u64::from_be_bytes(random::octets()?)),
            authority,
        }))
    }

    pub fn listen(self: &Arc<Self>, listener: TcpListener) -> Result<dev::Server> {
        let (settings, server) = (&self.authority.settings, self.clone());
        let workers = std::thread::available_parallelism().map_or(1, usize::from);
        let most = connection::most_at_once(settings);
        let connections = Connections::new(most, settings);
        let threads = 2 * (settings.max_uploads.get() as usize + places::PARSERS) + SPARE_THREADS;
        let http = HttpServer::new(move || App::new().configure(|app| Routes::new(&server, app).all()))
            .workers(workers)
            .max_connections(most.div_ceil(workers))
            .on_connect(move |stream, data| connections.admit(stream, data))
            .worker_max_blocking_threads(threads)
            // So that the handler of a client that has gone is dropped.
            .h1_allow_half_closed(false)
            .tcp_nodelay(true)
            .keep_alive(KEEP_ALIVE)
            .client_request_timeout(connection::HEAD_TIME)
            .shutdown_timeout(DRAIN_SECONDS)
            .disable_signals();
        Ok(match settings.tls_certificate.as_ref().zip(settings.tls_key.as_ref()) {
            Some((certificate, key)) => http.listen_rustls_0_23(listener, tls::server_config(certificate, key)?)?.run(),
            None => http.listen(listener)?.run(),
        })
    }

    pub fn listen_for_metrics(self: &Arc<Self>, listener: TcpListener) -> Result<dev::Server> {
        let server = self.clone();
        let app = move || App::new().configure(|app| Routes::new(&server, app).monitoring(Some(Who::Probes)));
        let connections = Connections::new(METRICS_CONNECTIONS, &self.authority.settings);
        let http = HttpServer::new(app)
            .workers(1)
            .max_connections(METRICS_CONNECTIONS)
            .on_connect(move |stream, data| connections.admit(stream, data))
            .disable_signals();
        Ok(http.listen(listener)?.run())
    }

    /// The address that clients use, with no slash at its end: a route can be appended.
    pub fn base_url(&self) -> &str {
        self.public_url.as_str().trim_end_matches('/')
    }

    /// The address to give to RFC 3161 clients.
    pub fn token_url(&self) -> String {
        format!("{}{}", self.base_url(), rfc3161::ROUTE)
    }

    /// What a proxy has taken off the front of each path, if anything.
    fn base_path(&self) -> &str {
        self.public_url.path().trim_end_matches('/')
    }

    fn input_limits(&self) -> tsa_core::input::Limits {
        let mut limits = tsa_core::input::Limits::default();
        limits.decompressed = self.authority.settings.max_decompressed_bytes;
        limits.cleartext = 16 << 20;
        limits.must_stop = work::must_stop;
        limits
    }
}

/// One worker's routes.
struct Routes<'a> {
    server: Handle,
    app: &'a mut web::ServiceConfig,
}

impl<'a> Routes<'a> {
    fn new(server: &Arc<Server>, app: &'a mut web::ServiceConfig) -> Self {
        Self { server: Rc::new(server.clone()), app }
    }

    fn all(&mut self) {
        use Who::{Anyone, Auditors, Clients, Rfc3161Clients};
        self.post("/v1/timestamps", Clients, issue::timestamps);
        self.post(rfc3161::ROUTE, Rfc3161Clients, rfc3161::token);
        self.post("/v1/receipts", Clients, receipts::receipts);
        self.post("/v1/confirmations", Clients, issue::confirmations);
        self.monitoring(self.server.metrics);
        self.post("/v1/verify", Clients, verify::verify);
        self.post("/v1/reports", Auditors, issue::reports);
        self.get("/v1/certificate", Anyone, status::certificate);
        self.get("/v1/info", Anyone, status::info);
        self.get("/v1/entries", Clients, read::entries);
        self.get("/v1/entries/{index}", Clients, read::entry);
        self.get("/v1/entries/{index}/proof", Clients, read::proof);
        self.get("/log/checkpoint", Anyone, read::checkpoint);
        self.get("/log/tile/{path:.*}", Clients, read::tiles);
        self.post("/witness/add-checkpoint", Anyone, witness::add_checkpoint);
        self.get("/witness/{hash}/checkpoint", Anyone, witness::checkpoint);
        self.post("/.well-known/openpgp/login", Anyone, login::login);
        self.get("/openapi.json", Clients, openapi::description);
        self.rest_of_rfc3161();
        self.root();
        self.get("/page/{file}", Who::Probes, page::file);
        let path = "/v1/session";
        let session = [
            self.guarded(path, Anyone, login::session),
            self.guarded(path, Anyone, login::from_token),
            self.guarded(path, Anyone, login::logout),
        ];
        self.resource(path, [Method::GET, Method::POST, Method::DELETE].into_iter().zip(session).collect());
    }

    fn rest_of_rfc3161(&mut self) {
        self.post("/v1/rfc3161/", Who::Rfc3161Clients, rfc3161::token);
        self.post(rfc3161::SIGSTORE_ROUTE, Who::Rfc3161Clients, rfc3161::sigstore_token);
        self.get("/api/v1/timestamp/certchain", Who::Anyone, rfc3161::sigstore_chain);
        self.get("/v1/rfc3161/chain", Who::Anyone, rfc3161::chain);
        self.get("/v1/rfc3161/root", Who::Anyone, rfc3161::root);
        self.get("/v1/rfc3161/crl", Who::Anyone, rfc3161::crl);
        self.get("/v1/rfc3161/ready", Who::Probes, rfc3161::ready);
    }

    /// The page, and RFC 3161 for a client that was given only the host.
    fn root(&mut self) {
        let is_query = guard::fn_guard(|context| rfc3161::is_query(context.head().headers()));
        let token = self.guarded("/", Who::Rfc3161Clients, rfc3161::token).method(Method::POST).guard(is_query);
        let other = async |call: &mut Call| match rfc3161::legacy(call).await {
            Some(rejection) => Ok(rejection),
            None => not_allowed("GET, HEAD", "GET, HEAD, and POST with the Content-Type application/timestamp-query"),
        };
        let mut resource = web::resource("/").route(token).default_service(self.guarded("other", Who::Probes, other));
        for method in [Method::GET, Method::HEAD] {
            resource = resource.route(self.guarded("/", Who::Probes, page::file).method(method));
        }
        self.app.service(resource);
    }

    fn monitoring(&mut self, metrics: Option<Who>) {
        self.get("/healthz", Who::Probes, status::healthz);
        self.get("/readyz", Who::Probes, status::readyz);
        if let Some(who) = metrics {
            self.get("/metrics", who, status::metrics);
        }
        let unknown = async |call: &mut Call| {
            let base = call.server.base_path();
            Err(Problem::not_found(format!("there is no such route: {base}/openapi.json lists them")))
        };
        self.app.default_service(self.guarded("other", Who::Probes, unknown));
    }

    fn get(&mut self, path: &'static str, who: Who, handler: impl AsyncFn(&mut Call) -> Reply + Copy + 'static) {
        self.resource(
            path,
            [Method::GET, Method::HEAD].map(|method| (method, self.guarded(path, who, handler))).into(),
        );
    }

    fn post(&mut self, path: &'static str, who: Who, handler: impl AsyncFn(&mut Call) -> Reply + Copy + 'static) {
        self.resource(path, vec![(Method::POST, self.guarded(path, who, handler))]);
    }

    fn resource(&mut self, path: &'static str, routes: Vec<(Method, Route)>) {
        let allowed: Rc<str> = routes.iter().map(|(method, _)| method.as_str()).collect::<Vec<_>>().join(", ").into();
        let other_method = async move |_: &mut Call| not_allowed(&allowed, &allowed);
        let mut resource = web::resource(path).default_service(self.guarded("other", Who::Probes, other_method));
        for (method, route) in routes {
            resource = resource.route(route.method(method));
        }
        self.app.service(resource);
    }

    fn guarded(
        &self,
        route: &'static str,
        who: Who,
        handler: impl AsyncFn(&mut Call) -> Reply + Clone + 'static,
    ) -> Route {
        let server = self.server.clone();
        web::to(move |request: HttpRequest, payload: web::Payload| {
            call::serve(server.clone(), route, who, request, payload.into_inner(), handler.clone())
        })
    }
}

/// The reply to a method that a route lacks. `described` is the same as `allowed`, for a person.
fn not_allowed(allowed: &str, described: &str) -> Reply {
    let mut response = Problem::new(Code::MethodNotAllowed, format!("this route takes {described}")).response();
    response.headers_mut().insert(header::ALLOW, allowed.parse().map_err(Problem::internal)?);
    Ok(response)
}
