//! `witness list`: the logs, how far each is cosigned, and the forks that were refused.

use super::evidence;
use crate::options::Dir;
use crate::terminal::{self, note, say, warn};
use anyhow::Result;
use pgp_notary_log::store::{self, Store};
use pgp_notary_server::witness::{self, Fork, Forks, Listed, LogId, PublicKeys, Record, Seen};
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::path::PathBuf;
use tsa_core::log::VerifierKey;
use tsa_core::time::rfc3339;

/// List the witnessed logs, with their sizes and any refused forks
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Write each refused fork below this folder, as files that others can check
    #[arg(long, value_name = "DIR")]
    evidence: Option<PathBuf>,
}

struct Log {
    origin: String,
    /// Empty once it is removed.
    keys: Vec<String>,
    seen: Option<Seen>,
    forks: Vec<Fork>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let site = self.dir.open()?;
        let mut store = site.store()?;
        let (logs, trouble) = (logs(&mut store)?, witness::check(&mut store, &site.folder)?);
        let trouble = trouble.map(|trouble| trouble.to_string());
        if self.json {
            let keys: Vec<_> =
                PublicKeys::load(&mut store)?.map(|keys| vec![keys.ed25519, keys.ml_dsa_44]).unwrap_or_default();
            let logs: Vec<_> = logs.iter().map(Log::to_json).collect();
            terminal::json(&json!({"keys": keys, "problem": trouble, "logs": logs}))?;
        } else if logs.is_empty() {
            note!("No log is witnessed: `pgp-notary witness add VKEY` adds one.");
        } else {
            for log in &logs {
                log.print();
            }
        }
        if let Some(trouble) = &trouble {
            warn(trouble);
        }

        let forks: Vec<_> = logs.iter().flat_map(|log| &log.forks).collect();
        match &self.evidence {
            Some(_) if forks.is_empty() => note!("No fork was refused, so nothing is written."),
            Some(folder) => {
                for fork in forks {
                    note!("Wrote {}", evidence::write(folder, fork)?.display());
                }
            }
            None if forks.is_empty() => {}
            None => note!("`pgp-notary witness list --evidence DIR` writes the forks as files that others can check."),
        }
        Ok(())
    }
}

/// With those that were removed, whose sizes are kept.
fn logs(store: &mut Store) -> store::Result<Vec<Log>> {
    let mut origins: BTreeSet<_> = Listed::all(store)?.into_iter().map(|listed| listed.origin).collect();
    origins.extend(Seen::all(store)?.into_iter().map(|seen| seen.origin));
    let mut logs = Vec::new();
    for origin in origins {
        let id = LogId::of(&origin);
        logs.push(Log {
            origin,
            keys: Listed::load(store, &id)?.map(|listed| listed.keys).unwrap_or_default(),
            seen: Seen::load(store, &id)?,
            forks: Forks::load(store, &id)?.unwrap_or_default().0,
        });
    }
    Ok(logs)
}

impl Log {
    fn print(&self) {
        say!("{}{}", self.origin, if self.keys.is_empty() { "  (removed)" } else { "" });
        for key in self.keys.iter().filter_map(|key| VerifierKey::parse(key).ok()) {
            say!("  key       {} ({})", key.label(), key.typ().algorithm());
        }
        match &self.seen {
            Some(seen) => say!("  cosigned  size {}, at {}", seen.size, rfc3339(seen.time)),
            None => say!("  cosigned  nothing yet"),
        }
        for fork in &self.forks {
            let (refused, cosigned, time) = (fork.refused_size, fork.cosigned.size, rfc3339(fork.time));
            if fork.proven {
                say!("  FORK      its size {refused} contradicts its size {cosigned}; refused at {time}");
            } else {
                say!(
                    "  unproven  the proof from size {cosigned} to {refused} failed, at {time}: a fork, or a bad proof"
                );
            }
        }
    }

    fn to_json(&self) -> Value {
        let fork = |fork: &Fork| {
            json!({
                "proven": fork.proven,
                "time": rfc3339(fork.time),
                "cosigned": {"size": fork.cosigned.size, "root": hex::encode(fork.cosigned.root)},
                "refused": {"size": fork.refused_size, "root": fork.refused_root},
            })
        };
        json!({
            "origin": self.origin,
            "hash": LogId::of(&self.origin).to_string(),
            "keys": self.keys,
            "removed": self.keys.is_empty(),
            "size": self.seen.as_ref().map(|seen| seen.size),
            "root": self.seen.as_ref().map(|seen| hex::encode(seen.root)),
            "time": self.seen.as_ref().map(|seen| rfc3339(seen.time)),
            "forks": self.forks.iter().map(fork).collect::<Vec<_>>(),
        })
    }
}
