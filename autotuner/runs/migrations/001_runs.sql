CREATE TABLE runs (
    id TEXT PRIMARY KEY,
    loop TEXT NOT NULL,
    kind TEXT NOT NULL,
    status TEXT NOT NULL,
    result TEXT NOT NULL,
    abort_reason TEXT
);
CREATE INDEX runs_by_loop ON runs (loop);
CREATE INDEX runs_under_way ON runs (status) WHERE status = 'running';

-- One row for each loop that a run holds. While `owes` is set, `ledger` says what is to be put back.
CREATE TABLE holds (
    run TEXT NOT NULL REFERENCES runs (id) ON DELETE CASCADE,
    loop TEXT NOT NULL,
    config TEXT NOT NULL,
    ledger TEXT,
    owes INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (run, loop)
);
CREATE INDEX holds_that_owe ON holds (owes) WHERE owes;

-- Every write, recorded before it was sent.
CREATE TABLE writes (
    run TEXT NOT NULL REFERENCES runs (id) ON DELETE CASCADE,
    loop TEXT NOT NULL,
    unix_time REAL NOT NULL,
    role TEXT NOT NULL,
    value REAL NOT NULL
);
CREATE INDEX writes_by_run ON writes (run);

-- Rows of six little-endian doubles: time, PV, SP, OP, the time that OP took effect, and 1 in automatic.
CREATE TABLE samples (
    run TEXT NOT NULL REFERENCES runs (id) ON DELETE CASCADE,
    loop TEXT NOT NULL,
    rows BLOB NOT NULL
);
CREATE INDEX samples_by_run ON samples (run, loop);
