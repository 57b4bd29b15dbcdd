-- Two tables beside the log, made when it first has witnesses. A version that does not know them
-- leaves them alone, so they are part of schema version 1.

-- Each witness key's first cosignature on a checkpoint. `witness` is the key's name and ID.
CREATE TABLE cosignatures (size BIGINT NOT NULL, witness TEXT NOT NULL, line TEXT NOT NULL, PRIMARY KEY (size, witness));

-- The checkpoints whose cosignatures reached the quorum of their day.
CREATE TABLE witnessed (size SERIAL_KEY);
