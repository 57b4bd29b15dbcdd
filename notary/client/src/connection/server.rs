//! One address of the authority, and the credentials that are for it alone.

use super::link::{Link, Outcome};
use super::patience::Retry;
use super::redirect::{MOST_REDIRECTS, Redirect};
use super::reply::Reply;
use super::request::Request;
use super::{basic, fault, refusal};
use crate::config::{Address, Config};
use crate::error::{Error, Result};
use pgp_notary_api::problem::Code;
use pgp_notary_files::secret;
use secrecy::{ExposeSecret, SecretString};
use std::cell::RefCell;
use std::path::PathBuf;
use ureq::http::{HeaderMap, HeaderValue, header};
use url::Url;

pub(super) struct Server {
    /// The address that the user gave, with no password. A redirect does not change it.
    pub name: String,
    /// What its session's file is named after.
    pub session: String,
    /// For a gateway.
    basic: Option<SecretString>,
    /// To where the last redirect led, so that a document is not first sent to the old address.
    link: RefCell<Link>,
}

pub(super) enum Answer {
    Good(Reply),
    /// Another server, or a later try, may give a good one.
    Failed {
        cause: String,
        retry: Retry,
    },
}

impl Server {
    /// It makes no contact.
    pub fn new(config: &Config, address: Address) -> Result<Self> {
        let mut basic = None;
        if let Some(whole) = &address.with_password {
            basic = Url::parse(whole.expose_secret()).ok().and_then(|url| basic::header(&url));
            rename(config.home.session(whole.expose_secret()), config.home.session(&address.with_user));
        }
        Ok(Self {
            name: address.name,
            session: address.with_user,
            basic,
            link: RefCell::new(Link::new(config, address.url)?),
        })
    }

    /// An error is one that no other server would mend.
    pub fn ask(&self, config: &Config, request: &Request<'_>) -> Result<Answer> {
        let outcome = self.send_and_follow(config, request)?;
        let link = self.link.borrow();
        let reply = match outcome {
            Ok(reply) => reply,
            Err(error) => {
                let cause = format!("cannot reach {}: {}", self.name, fault::explain(&error, &link));
                return Ok(Answer::Failed { cause, retry: fault::retry(&error) });
            }
        };
        if let Some(what) = refusal::interception(&reply, &link) {
            // A proxy that cannot connect says no more than a refused connection does.
            let retry = if reply.status >= 500 { Retry::IfInvited } else { Retry::Never };
            return Ok(Answer::Failed { cause: format!("cannot reach {}: {what}", self.name), retry });
        }
        if (200..300).contains(&reply.status) {
            return Ok(Answer::Good(reply));
        }
        let refused = refusal::explain(&self.name, &reply, &link);
        // Every node has the same witnesses, and whoever asked for them knows how long to wait.
        if matches!(&refused, Error::Refused { code: Some(code), .. } if code == Code::Unwitnessed.name()) {
            return Err(refused);
        }
        match refusal::retry(&reply) {
            Some(retry) => Ok(Answer::Failed { cause: refused.to_string(), retry }),
            None => Err(refused),
        }
    }

    fn send_and_follow(&self, config: &Config, request: &Request<'_>) -> Result<Outcome> {
        let credentials = self.credentials(config)?;
        let mut followed = 0;
        loop {
            let link = self.link.borrow();
            let outcome = link.send(config, request, &credentials)?;
            let Ok(reply) = &outcome else { return Ok(outcome) };
            let Some(redirect) = Redirect::of(reply, &link, request) else { return Ok(outcome) };
            let base = redirect.follow(&self.name, &link.base, request)?;
            if followed == MOST_REDIRECTS {
                return Err(redirect.refuse(&self.name, "the redirects do not end: tell its operator"));
            }
            followed += 1;
            drop(link);
            self.link.replace(Link::new(config, base)?);
        }
    }

    /// A token takes the header that a gateway's password would have. A session needs another.
    fn credentials(&self, config: &Config) -> Result<HeaderMap> {
        let mut headers = HeaderMap::new();
        if let Some(token) = &config.token {
            headers.insert(header::AUTHORIZATION, value(&format!("Bearer {}", token.expose_secret()))?);
            return Ok(headers);
        }
        if let Some(basic) = &self.basic {
            headers.insert(header::AUTHORIZATION, value(basic.expose_secret())?);
        }
        if let Ok(path) = config.home.session(&self.session)
            && let Ok(cookie) = secret::from_file(&path)
        {
            headers.insert(header::COOKIE, value(cookie.expose_secret())?);
        }
        Ok(headers)
    }
}

fn value(secret: &str) -> Result<HeaderValue> {
    match HeaderValue::from_str(secret) {
        Ok(value) if secret.is_ascii() => Ok(value),
        _ => Err(Error::BadHeader { cause: "a credential must be one line of ASCII".into() }),
    }
}

/// Takes the password out of a session's name. A pin keeps its name, or an older client would lose it.
fn rename(old: Result<PathBuf>, new: Result<PathBuf>) {
    if let (Ok(old), Ok(new)) = (old, new)
        && std::fs::hard_link(&old, new).is_ok()
    {
        let _ = std::fs::remove_file(old);
    }
}
