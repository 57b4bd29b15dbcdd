//! Having this log's checkpoints cosigned: its witnesses, and the log's side of C2SP `tlog-witness`.
//! The running authority's part is `authority::witnesses`.

mod contact;
mod inquiry;
mod panel;
mod standing;

pub use contact::{Answer, Contact, Cosignature, LARGEST_ANSWER, PATIENCE, Reply, Shown, Transport};
pub use inquiry::Knowledge;
pub use panel::Panel;
pub use standing::Standings;
