-- Two tables beside the log, made when it first has witnesses. A version that does not know them
-- runs beside them, so the schema's version stays 1; but it leaves them out of its copies.

-- Each witness key's first cosignature on a checkpoint. `witness` is the key's name and ID.
CREATE TABLE cosignatures (size BIGINT NOT NULL, witness TEXT NOT NULL, line TEXT NOT NULL, PRIMARY KEY (size, witness));

-- The checkpoints whose cosignatures reached the quorum of their day.
CREATE TABLE witnessed (size SERIAL_KEY);
