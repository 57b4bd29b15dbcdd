//! A refused fork as a folder of files in the C2SP formats, which need nothing of ours to check.

use anyhow::{Context, Result};
use pgp_notary_files as files;
use pgp_notary_server::witness::{Fork, LogId};
use std::path::{Path, PathBuf};

/// Gives the fork's own folder, below `parent`. Writing it again changes nothing.
pub fn write(parent: &Path, fork: &Fork) -> Result<PathBuf> {
    let kind = if fork.proven { "fork" } else { "unproven" };
    let log = LogId::of(&fork.cosigned.origin).to_string();
    let folder = parent.join(format!("{kind}-{log:.8}-{}-{:.16}", fork.refused_size, fork.refused_root));
    std::fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
    for (name, text) in [
        ("cosigned.checkpoint", &fork.cosigned.note),
        ("refused.checkpoint", &fork.refused),
        ("refused.request", &fork.request),
        ("log.vkey", &format!("{}\n", fork.keys.join("\n"))),
        ("README", &explanation(fork)),
    ] {
        files::replace(&folder.join(name), files::PUBLIC, text)?;
    }
    Ok(folder)
}

fn explanation(fork: &Fork) -> String {
    let (origin, old, new) = (&fork.cosigned.origin, fork.cosigned.size, fork.refused_size);
    let finding = if !fork.proven {
        format!(
            "The proof in refused.request does not lead from size {old} to size {new}. That alone proves no fork, since anybody can send a bad proof.\nAsk the log for a consistency proof between the two (RFC 9162, section 2.1.4): if it has forked, there is none."
        )
    } else if old == new {
        format!("Both have the size {old}, and their roots differ. So the log has forked.")
    } else {
        format!(
            "The consistency proof in refused.request (RFC 9162, section 2.1.4.2) gives the root of refused.checkpoint for size {new},\nand for size {old} another root than that of cosigned.checkpoint. So the log has forked."
        )
    };
    format!(
        "The log {origin} has signed both checkpoints, which are C2SP signed notes.\nVerify them with its keys: log.vkey has those of refused.checkpoint, and the log's operator publishes them.\n{finding}\n"
    )
}
