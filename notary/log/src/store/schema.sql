-- Schema version 1.

-- One row, which every writer locks. `frontier` is the tree's right edge.
CREATE TABLE head (
    store TEXT NOT NULL,
    size BIGINT NOT NULL,
    frontier BYTES NOT NULL,
    millis BIGINT NOT NULL,
    sealed BIGINT NOT NULL,
    generation BIGINT NOT NULL,
    closed BIGINT NOT NULL,
    commits BIGINT NOT NULL
);

-- `hash` is the leaf's hash, and so level 0 of the tree. `requester` is not part of the leaf.
-- `place` repeats the low bits of `idx`, so that an audit can name a row that was moved whole.
CREATE TABLE entries (idx SERIAL_KEY, place BIGINT NOT NULL, leaf BYTES NOT NULL, hash BYTES NOT NULL, requester TEXT);

-- Every eighth level of the tree above that: `id` is the tile level << 56 | the index.
CREATE TABLE nodes (id SERIAL_KEY, hash BYTES NOT NULL);

CREATE TABLE checkpoints (size SERIAL_KEY, note TEXT NOT NULL);

-- The index by subject and kind. It can be deleted, and is then built again.
CREATE TABLE lookup (id SERIAL_KEY, postings BYTES NOT NULL);

-- The certificate, cards' accounts, users, sessions and used login proofs, as JSON.
-- `expires` is 0 for what does not.
CREATE TABLE state (name TEXT PRIMARY KEY, value TEXT NOT NULL, expires BIGINT NOT NULL);
