//! Finding entries by subject and by kind.
//!
//! An index on a random key would slow every append, so the log is cut into segments, and each
//! is indexed once it is full. A segment has one row for each first octet of a subject, listing
//! the next four octets and the entry's offset, and one row that lists its kinds. The last
//! segment is scanned.

use super::Value::{Bytes, Int};
use super::entries::missing;
use super::{Error, Result, Store};
use std::ops::Range;
use tsa_core::log::{Hash, Kind};

pub const SEGMENT: u64 = 1 << 15;
const IDS_A_SEGMENT: u64 = 512;
const KINDS_ROW: u64 = 256;
const SEGMENTS_A_QUERY: u64 = 256;

impl Store {
    /// Indexes the next full segment of the first `size` entries, and tells whether there was one.
    pub fn index_segment(&mut self, size: u64) -> Result<bool> {
        let segment = self.indexed_segments()?;
        let start = segment * SEGMENT;
        if start + SEGMENT > size {
            return Ok(false);
        }
        let mut rows = vec![Vec::new(); KINDS_ROW as usize + 1];
        self.entries(start..start + SEGMENT, |entry| {
            let leaf = entry.parse()?;
            let postings = &mut rows[usize::from(leaf.subject[0])];
            postings.extend_from_slice(&leaf.subject[1..5]);
            postings.extend(((entry.index - start) as u16).to_be_bytes());
            if !rows[KINDS_ROW as usize].contains(&(leaf.kind as u8)) {
                rows[KINDS_ROW as usize].push(leaf.kind as u8);
            }
            Ok::<_, Error>(())
        })?;
        self.begin()?;
        for (id, postings) in (segment * IDS_A_SEGMENT..).zip(&rows) {
            self.0.execute("INSERT INTO lookup VALUES ($1, $2) ON CONFLICT DO NOTHING", &[Int(id), Bytes(postings)])?;
        }
        self.commit()?;
        Ok(true)
    }

    /// The first `limit` indexes in `range` whose entries have this subject and this kind.
    pub fn find(
        &mut self,
        subject: Option<&Hash>,
        kind: Option<Kind>,
        range: Range<u64>,
        limit: usize,
    ) -> Result<Vec<u64>> {
        let row = match (subject, kind) {
            (Some(subject), _) => subject[0].into(),
            (None, Some(_)) => KINDS_ROW,
            (None, None) => return Ok(range.take(limit).collect()),
        };
        let indexed = self.indexed_segments()?;
        let segments = range.start / SEGMENT..indexed.min(range.end.div_ceil(SEGMENT));
        let mut found = Vec::new();
        // Tells whether enough are found.
        let mut scan = |store: &mut Self, part: Range<u64>| {
            let part = part.start.max(range.start)..part.end.min(range.end);
            found.extend(store.scan(subject, kind, part, limit - found.len())?);
            Ok::<_, Error>(found.len() == limit)
        };
        for first in segments.clone().step_by(SEGMENTS_A_QUERY as usize) {
            for (segment, postings) in
                (first..).zip(self.postings(first..segments.end.min(first + SEGMENTS_A_QUERY), row)?)
            {
                if let Some(candidates) = candidates(segment, &postings, subject, kind)
                    && scan(self, candidates)?
                {
                    return Ok(found);
                }
            }
        }
        scan(self, indexed * SEGMENT..range.end)?;
        Ok(found)
    }

    fn indexed_segments(&mut self) -> Result<u64> {
        Ok(self
            .one("SELECT id FROM lookup ORDER BY id DESC LIMIT 1", &[], |row| row.int(0))?
            .map_or(0, |id| id / IDS_A_SEGMENT + 1))
    }

    fn postings(&mut self, segments: Range<u64>, row: u64) -> Result<Vec<Vec<u8>>> {
        let sql = "WITH RECURSIVE wanted (id) AS (SELECT CAST($1 AS BIGINT) UNION ALL SELECT id + 512 FROM wanted WHERE id + 512 < $2)
            SELECT (SELECT postings FROM lookup WHERE lookup.id = wanted.id) FROM wanted ORDER BY id";
        let values = [Int(segments.start * IDS_A_SEGMENT + row), Int(segments.end * IDS_A_SEGMENT)];
        self.all(sql, &values, |row| Ok(row.bytes(0).map_err(|_| missing("a part of the look-up index"))?.to_vec()))
    }

    fn scan(
        &mut self,
        subject: Option<&Hash>,
        kind: Option<Kind>,
        range: Range<u64>,
        limit: usize,
    ) -> Result<Vec<u64>> {
        let (start, end, limit) = (Int(range.start), Int(range.end), Int(limit as u64));
        // An empty prefix matches every kind.
        let kind: Vec<u8> = kind.into_iter().map(|kind| kind as u8).collect();
        match subject {
            Some(subject) => {
                let sql = "SELECT idx FROM entries WHERE idx >= $1 AND idx < $2 AND substr(leaf, 11, 32) = $3
                    AND (length(CAST($4 AS BYTES)) = 0 OR substr(leaf, 2, 1) = $4) ORDER BY idx LIMIT $5";
                self.all(sql, &[start, end, Bytes(subject), Bytes(&kind), limit], |row| row.int(0))
            }
            None => {
                let sql = "SELECT idx FROM entries WHERE idx >= $1 AND idx < $2 AND substr(leaf, 2, 1) = $3 ORDER BY idx LIMIT $4";
                self.all(sql, &[start, end, Bytes(&kind), limit], |row| row.int(0))
            }
        }
    }
}

/// The part of a segment that has to be scanned, from its row for the subject or else its row of kinds.
fn candidates(segment: u64, postings: &[u8], subject: Option<&Hash>, kind: Option<Kind>) -> Option<Range<u64>> {
    let start = segment * SEGMENT;
    let Some(subject) = subject else {
        let has_kind = postings.contains(&(kind? as u8));
        return has_kind.then_some(start..start + SEGMENT);
    };
    let (postings, _) = postings.as_chunks::<6>();
    let matching = postings.iter().filter(|posting| posting[..4] == subject[1..5]);
    let mut indexes = matching.map(|posting| start + u64::from(u16::from_be_bytes([posting[4], posting[5]])));
    let first = indexes.next()?;
    let last = indexes.next_back().unwrap_or(first);
    Some(first..last + 1)
}
