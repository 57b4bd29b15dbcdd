//! What witnesses have said of the log's checkpoints.

use super::Value::{Int, Text};
use super::entries::missing;
use super::{Proofs, Result, Store, StoredCheckpoint, Tables};
use std::ops::Range;

const TABLES: Tables = Tables { sql: include_str!("cosignatures.sql"), append_only: &["cosignatures", "witnessed"] };

/// With the log's own two lines, a note stays within what verifiers read.
const MOST_LINES: u64 = 96;

impl Store {
    /// Makes the tables, unless they are there. It needs a transaction.
    pub fn prepare_for_witnesses(&mut self) -> Result<()> {
        if self.has_witnesses()? { Ok(()) } else { self.0.create_tables(&TABLES) }
    }

    /// Keeps a line, with its end, unless that key has cosigned the checkpoint before.
    pub fn add_cosignature(&mut self, size: u64, witness: &str, line: &str) -> Result<()> {
        let sql = "INSERT INTO cosignatures VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
        self.0.execute(sql, &[Int(size), Text(witness), Text(line)]).map(drop)
    }

    /// The keys that have cosigned a checkpoint.
    pub fn cosigners(&mut self, size: u64) -> Result<Vec<String>> {
        self.all("SELECT witness FROM cosignatures WHERE size = $1", &[Int(size)], |row| {
            Ok(row.text(0)?.unwrap_or_default().into())
        })
    }

    pub fn mark_witnessed(&mut self, size: u64) -> Result<()> {
        self.0.execute("INSERT INTO witnessed VALUES ($1) ON CONFLICT DO NOTHING", &[Int(size)]).map(drop)
    }

    /// The size of the latest checkpoint that has reached a quorum, or 0.
    pub fn witnessed_size(&mut self) -> Result<u64> {
        if !self.has_witnesses()? {
            return Ok(0);
        }
        let size = self.one("SELECT size FROM witnessed ORDER BY size DESC LIMIT 1", &[], |row| row.int(0))?;
        Ok(size.unwrap_or(0))
    }

    /// A checkpoint's note, with whatever cosignatures it has.
    pub fn cosigned(&mut self, StoredCheckpoint { size, note }: StoredCheckpoint) -> Result<String> {
        if !self.has_witnesses()? {
            return Ok(note);
        }
        let sql = "SELECT line FROM cosignatures WHERE size = $1 ORDER BY witness LIMIT $2";
        let lines =
            self.all(sql, &[Int(size), Int(MOST_LINES)], |row| Ok(row.text(0)?.unwrap_or_default().to_string()))?;
        Ok(note + &lines.concat())
    }

    /// Like [`Self::proofs`], among the checkpoints that have reached a quorum, of which there is one.
    pub fn witnessed_proofs(&mut self, indexes: Range<u64>, sizes: Range<u64>) -> Result<Proofs> {
        let sql = "SELECT size FROM witnessed WHERE size >= $1 AND size < $2 ORDER BY size LIMIT 1";
        let size = self.one(sql, &[Int(sizes.start), Int(sizes.end)], |row| row.int(0))?;
        let size = size.ok_or_else(|| missing("a witnessed checkpoint"))?;
        let Proofs { checkpoint, paths } = self.proofs(indexes, size..size + 1)?;
        Ok(Proofs { checkpoint: self.cosigned(StoredCheckpoint { size, note: checkpoint })?, paths })
    }

    /// `other` is in a transaction.
    pub fn copy_cosignatures_to(&mut self, other: &mut Store, sizes: Range<u64>) -> Result<()> {
        if !self.has_witnesses()? {
            return Ok(());
        }
        other.prepare_for_witnesses()?;
        let sizes = [Int(sizes.start), Int(sizes.end)];
        // The marks first: a server may be adding lines, and each mark needs all that came before it.
        let sql = "SELECT size FROM witnessed WHERE size >= $1 AND size < $2";
        self.0.query(sql, &sizes, &mut |row| other.mark_witnessed(row.int(0)?))?;
        let sql = "SELECT size, witness, line FROM cosignatures WHERE size >= $1 AND size < $2";
        self.0.query(sql, &sizes, &mut |row| {
            other.add_cosignature(row.int(0)?, row.text(1)?.unwrap_or_default(), row.text(2)?.unwrap_or_default())
        })
    }

    fn has_witnesses(&mut self) -> Result<bool> {
        self.0.has_table("witnessed")
    }
}
