//! Reaching the authority's witnesses, through the proxies and with the TLS roots of the client.

use anyhow::Result;
use pgp_notary_client::unstable::Peer;
use pgp_notary_server::cosigning::{Answer, LARGEST_ANSWER, PATIENCE, Panel, Transport};
use pgp_notary_server::settings::Settings;

struct Http(Peer);

impl Transport for Http {
    fn send(&self, path: &str, body: Option<&str>) -> Result<Answer, String> {
        let (status, body) = self.0.send(path, body)?;
        Ok(Answer { status, body })
    }
}

/// None without the setting `witness_policy`. It makes no contact.
pub fn panel(settings: &Settings) -> Result<Option<Panel>> {
    let Some(path) = &settings.witness_policy else { return Ok(None) };
    let panel = Panel::load(path, |url| Ok(Box::new(Http(Peer::new(url, PATIENCE, LARGEST_ANSWER)?))))?;
    Ok(Some(panel))
}
