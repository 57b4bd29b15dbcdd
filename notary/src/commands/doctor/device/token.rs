//! Trying a PKCS#11 token, with keys that are made for that and destroyed again.

use super::{Report, Trial, time_signatures};
use crate::provision::{algorithm, hsm};
use anyhow::{Context, Result};
use pgp_notary_card::pkcs11::Purpose;
use pgp_notary_card::{Algorithm, Error, SecretString, Token};
use pgp_notary_server::keys::device::{self, Hsm};
use pgp_notary_server::settings::Settings;
use std::time::Instant;

/// The ID and label of a trial key. It is always the same, so that a later trial removes the key
/// of one that was interrupted.
const TRIAL_KEY: &str = "pgp-notary-trial";

pub fn run(hsm: &Hsm, trial: &Trial<'_>, report: &mut Report) -> Result<()> {
    let mut session = device::patiently(|| hsm.open(Purpose::Sign))?;
    let token = session.description();
    report.tell("token", format!("{} {}, firmware {}", token.manufacturer, token.model, token.firmware));
    report.tell("library", token.library.clone());
    let has_serial = hsm::is_serial(&token.serial);
    report.tell("serial", if has_serial { "it has a serial number" } else { "it has no serial number" });
    let limit = token.most_sessions.map_or("no limit".into(), |most| format!("a limit of {most}"));
    let pin = trial.login(&mut session, report)?;
    let offered = session.algorithms()?;
    if offered.is_empty() {
        report.warn("algorithms", "it generates no key of a supported kind, so one must be adopted");
    } else {
        report.tell("algorithms", algorithm::list(&offered));
    }
    drop(session);

    let place = Hsm { id: Some(TRIAL_KEY.into()), id_hex: None, label: None, ..hsm.clone() };
    let wanted = Settings::default().hsm_sessions.get();
    let opened = (0..wanted).map_while(|_| place.open(Purpose::Sign).ok()).collect::<Vec<_>>().len();
    report.tell("sessions", format!("it states {limit}, and opened {opened} of {wanted}"));
    let Some(pin) = pin else { return Ok(()) };

    // Large RSA keys can take minutes, and show nothing that the smallest does not.
    let smallest_rsa =
        offered.iter().filter_map(|one| if let Algorithm::Rsa(bits) = one { Some(*bits) } else { None }).min();
    for algorithm in offered {
        if !matches!(algorithm, Algorithm::Rsa(bits) if Some(bits) != smallest_rsa) {
            let outcome = try_algorithm(&place, algorithm, &pin);
            report.check("trial key", outcome.with_context(|| algorithm.to_string()));
        }
    }
    Ok(())
}

fn try_algorithm(place: &Hsm, algorithm: Algorithm, pin: &SecretString) -> Result<String> {
    let mut session = place.open(Purpose::Manage)?;
    session.login(pin)?;
    hsm::discard(&mut session)?;
    let started = Instant::now();
    let generated = session.generate(algorithm, TRIAL_KEY);
    let made = format!("made in {} ms ({})", started.elapsed().as_millis(), session.template().unwrap_or_default());
    drop(session);

    let material = match generated {
        Ok(material) => material,
        Err(error) => {
            hsm::abandon(place, pin)?;
            return Err(error.into());
        }
    };

    // As a server would find it.
    let mut session = place.open(Purpose::Manage)?;
    let shown = if session.material() == Err(Error::NoKey) { "hidden until login" } else { "shown before login" };
    session.login(pin)?;
    let used = time_signatures(&mut session, &material);
    let facts = session.inspect();
    session.destroy().with_context(|| format!("destroy the key {TRIAL_KEY} with the token's own tools"))?;
    let each = if facts?.pin_for_each_signature { " with the PIN each time" } else { "" };
    Ok(format!("{algorithm}: {made}, {shown}, {}{each}, destroyed", used?))
}
