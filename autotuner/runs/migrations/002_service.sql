-- Secrets are kept as SHA-256 digests only. Times are Unix times.
CREATE TABLE tokens (
    name TEXT PRIMARY KEY,
    role TEXT NOT NULL,
    digest TEXT NOT NULL UNIQUE,
    created REAL NOT NULL,
    expires REAL
);

CREATE TABLE sessions (
    digest TEXT PRIMARY KEY,
    name TEXT NOT NULL REFERENCES tokens (name) ON DELETE CASCADE,
    expires REAL NOT NULL
);

CREATE TABLE audit (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    unix_time REAL NOT NULL,
    who TEXT NOT NULL,
    origin TEXT NOT NULL,
    action TEXT NOT NULL,
    loop TEXT,
    run TEXT,
    detail TEXT NOT NULL
);
CREATE INDEX audit_by_run ON audit (run) WHERE run IS NOT NULL;

-- Proposals that an operator turned down.
CREATE TABLE rejections (
    run TEXT PRIMARY KEY REFERENCES runs (id) ON DELETE CASCADE
);
