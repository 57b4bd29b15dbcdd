//! Logging in and out.

use super::body::{Body, Chunks, Form, Limit, SMALL_BODY};
use super::call::COOKIE;
use super::{Call, Problem, Reply};
use crate::access::BadProof;
use crate::access::{self, Credential, Identity, Proof};
use crate::authority::Refusal;
use crate::{keys, random};
use actix_web::HttpResponse;
use actix_web::http::header;
use pgp_notary_api::problem::Code;
use pgp_notary_api::session::{LoginForm, Session};
use pgp_notary_log::Clock as _;
use pgp_notary_log::{Job, Transaction};
use std::sync::Arc;
use tsa_core::authentication::Login;
use tsa_core::input::{self, Limits};

/// Log in with OpenPGP (PGAP)
#[utoipa::path(post, path = "/.well-known/openpgp/login",
    request_body(content = LoginForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "The session's cookie is set", body = Session)))]
pub async fn login(call: &mut Call) -> Reply {
    call.ensure_same_origin()?;
    let text = read_proof(call).await?;
    let mut limits = Limits::default();
    limits.signatures = 2;
    limits.decompressed = 0;
    let sent = input::read(&text[..], &limits).map_err(|error| Problem::input("the proof", &error))?;
    if sent.parts.iter().any(|part| part.form != input::Form::Detached || part.violation.is_some()) {
        return Err(refused(BadProof::NotDetached));
    }

    let sent: Vec<_> = sent.signatures().cloned().collect();
    let place = call.server.logins.wait(&call.holder(), call.authority().settings.deadline()).await;
    let place = place.map_err(|full| full.problem("logins at once"))?;
    let server = Arc::clone(&call.server);
    let fingerprint = keys::certificate(&call.authority().keys.current().keyring).primary().fingerprint();
    let now = call.authority().clock.now().map_err(Refusal::from)? / 1000;
    let prove = move |store: &mut _| {
        // It is held until the check ends, even if the client has gone.
        let _place = &place;
        let (url, names) = (&server.public_url, [fingerprint.as_str(), server.base_url()]);
        let login = Login::new(url.host_str().unwrap_or_default(), url.scheme()).audience(&names);
        access::prove(store, &sent, login, now)
    };
    let proof = call.authority().read(prove).await?.map_err(refused)?;
    begin(call, proof.identity.clone(), Some(proof)).await
}

async fn read_proof(call: &mut Call) -> Result<Vec<u8>, Problem> {
    let limit = Limit { bytes: SMALL_BODY, what: "a login" };
    if Form::is_sent(call) {
        let mut form = Form::open(call, limit, 0)?;
        if let Some(mut part) = form.next(limit).await?
            && part.name() == "s"
        {
            return Ok(part.hold(limit.bytes).await?.bytes.to_vec());
        }
    } else if let Ok(form) = serde_urlencoded::from_bytes::<LoginForm>(&Body::whole(call, limit).await?) {
        return Ok(form.s.into_bytes());
    }
    Err(Problem::new(Code::BadForm, "send the armored proof in the form field `s`"))
}

fn refused(cause: BadProof) -> Problem {
    Problem::new(Code::LoginRefused, format!("the login is refused: {cause}"))
}

/// Turn a bearer token into a session
#[utoipa::path(post, path = "/v1/session", responses((status = 200, description = "The session's cookie is set", body = Session)))]
pub async fn from_token(call: &mut Call) -> Reply {
    call.ensure_same_origin()?;
    // A session must not be able to prolong itself.
    let (Some(Credential::Token(_)), Some(identity)) = (&call.credential, &call.user) else {
        return Err(Problem::new(Code::Unauthenticated, "the token is missing or not known"));
    };
    begin(call, identity.clone(), None).await
}

/// Say who is logged in
#[utoipa::path(get, path = "/v1/session", responses((status = 200, description = "The user, or null", body = Option<Session>)))]
pub async fn session(call: &mut Call) -> Reply {
    Ok(HttpResponse::Ok().json(call.user.as_ref().map(session_of)))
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
async fn begin(call: &Call, identity: Identity, proof: Option<Proof>) -> Reply {
    let secret = random::token().map_err(Problem::internal)?;
    let lifetime = call.authority().settings.session_seconds.get();
    let expires = call.authority().clock.unchecked() / 1000 + u64::from(lifetime);
    let reply = session_of(&identity);
    let credential = Credential::Session(secret.clone());
    let start = Box::new(move |transaction: &mut Transaction<'_>| {
        if let Some(proof) = &proof
            && !proof.spend(transaction.store)?
        {
            return Ok(false);
        }
        access::start_session(transaction, &identity, &credential, expires)?;
        Ok(true)
    });
    let committed = call.authority().log.commit(Job::Change(start)).await.map_err(Refusal::from)?;
    if !committed.changed() {
        return Err(refused(BadProof::Spent));
    }
    Ok(HttpResponse::Ok().insert_header((header::SET_COOKIE, cookie(call, &secret, lifetime))).json(reply))
}

fn session_of(identity: &Identity) -> Session {
    Session { user: identity.name.to_string(), role: identity.role }
}

fn cookie(call: &Call, value: &str, seconds: u32) -> String {
    let secure = if call.server.public_url.scheme() == "https" { "; Secure" } else { "" };
    let path = match call.server.base_path() {
        "" => "/",
        path => path,
    };
    format!("{COOKIE}={value}; Path={path}; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}")
}
