//! Logging in and out.

use super::body::{Body, Chunks, Form, Limit};
use super::call::COOKIE;
use super::{Call, Problem, Reply};
use crate::access::{self, Credential, Identity, Proof};
use crate::authority::Refusal;
use crate::random;
use actix_web::HttpResponse;
use actix_web::http::header;
use pgp_notary_api::problem::Code;
use pgp_notary_api::session::{LoginForm, Session};
use pgp_notary_log::Clock as _;
use pgp_notary_log::{Job, Transaction};
use tsa_core::authentication::Login;
use tsa_core::input::{self, Limits};

impl From<&Identity> for Session {
    fn from(identity: &Identity) -> Self {
        Self { user: identity.name.to_string(), role: identity.role }
    }
}

/// Log in with OpenPGP (PGAP)
#[utoipa::path(post, path = "/.well-known/openpgp/login",
    request_body(content = LoginForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "The session's cookie is set", body = Session)))]
pub async fn login(call: &mut Call) -> Reply {
    call.ensure_same_origin()?;
    let refused = |cause: &str| Problem::new(Code::LoginRefused, format!("the login is refused: {cause}"));
    let limit = Limit(64 << 10, "a login");
    let text = if Form::is_sent(call) {
        let mut form = Form::open(call, limit, 0)?;
        match form.next(limit).await? {
            Some(mut part) if part.name() == "s" => Some(part.hold(limit.0).await?.0.to_vec()),
            _ => None,
        }
    } else {
        serde_urlencoded::from_bytes(&Body::whole(call, limit).await?).ok().map(|form: LoginForm| form.s.into_bytes())
    };
    let text = text.ok_or_else(|| Problem::new(Code::BadForm, "send the armored proof in the form field `s`"))?;
    let mut limits = Limits::default();
    (limits.signatures, limits.decompressed) = (2, 0);
    let sent = input::read(&text[..], &limits).map_err(|error| Problem::input("the proof", &error))?;
    if sent.parts.iter().any(|part| part.form != input::Form::Detached || part.violation.is_some()) {
        return Err(refused("the proof must be a detached signature"));
    }

    let sent: Vec<_> = sent.signatures().cloned().collect();
    let (url, now) = (call.server.public_url.clone(), call.authority().clock.now().map_err(Refusal::from)? / 1000);
    let prove = move |store: &mut _| {
        access::prove(store, &sent, Login::new(url.host_str().unwrap_or_default(), url.scheme()), now)
    };
    let proof = call.authority().read(prove).await?.map_err(|cause| refused(&cause))?;
    begin(call, proof.identity.clone(), Some(proof))
        .await?
        .ok_or_else(|| refused("this proof was used before, and each works once"))
}

/// Turn a bearer token into a session
#[utoipa::path(post, path = "/v1/session", responses((status = 200, description = "The session's cookie is set", body = Session)))]
pub async fn from_token(call: &mut Call) -> Reply {
    call.ensure_same_origin()?;
    // A session must not be able to prolong itself.
    let identity = call.user.clone().filter(|_| matches!(call.credential, Some(Credential::Token(_))));
    let unknown = || Problem::new(Code::Unauthenticated, "the token is missing or not known");
    begin(call, identity.ok_or_else(unknown)?, None).await?.ok_or_else(unknown)
}

/// Say who is logged in
#[utoipa::path(get, path = "/v1/session", responses((status = 200, description = "The user, or null", body = Option<Session>)))]
pub async fn session(call: &mut Call) -> Reply {
    Ok(HttpResponse::Ok().json(call.user.as_ref().map(Session::from)))
}

/// End the session
#[utoipa::path(delete, path = "/v1/session", responses((status = 204, description = "There is no session any more")))]
pub async fn logout(call: &mut Call) -> Reply {
    if let (Some(credential @ Credential::Session(_)), Some(_)) = (call.credential.clone(), &call.user) {
        let change = Box::new(move |transaction: &mut Transaction<'_>| transaction.store.remove(&credential.name()));
        call.authority().log.commit(Job::Change(change)).await.map_err(Refusal::from)?;
    }
    Ok(HttpResponse::NoContent().insert_header((header::SET_COOKIE, cookie(call, "", 0))).finish())
}

/// Starts a session, unless the proof is spent.
async fn begin(call: &Call, identity: Identity, proof: Option<Proof>) -> Result<Option<HttpResponse>, Problem> {
    let secret = random::token().map_err(Problem::internal)?;
    let lifetime = call.authority().settings.session_seconds.get();
    let (reply, expires) = (Session::from(&identity), call.authority().clock.unchecked() / 1000 + u64::from(lifetime));
    let credential = Credential::Session(secret.clone());
    let change = Box::new(move |transaction: &mut Transaction<'_>| {
        let fresh = match &proof {
            Some(proof) => proof.spend(transaction.store)?,
            None => true,
        };
        if fresh {
            access::start_session(transaction, &identity, &credential, expires)?;
        }
        Ok(fresh)
    });
    let started = call.authority().log.commit(Job::Change(change)).await.map_err(Refusal::from)?.changed();
    Ok(started
        .then(|| HttpResponse::Ok().insert_header((header::SET_COOKIE, cookie(call, &secret, lifetime))).json(reply)))
}

fn cookie(call: &Call, value: &str, seconds: u32) -> String {
    let secure = if call.server.public_url.scheme() == "https" { "; Secure" } else { "" };
    format!("{COOKIE}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}")
}
