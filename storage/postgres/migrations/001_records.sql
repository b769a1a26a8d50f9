-- Keys and values are those of storage/layout.go, so the rules that run on Pebble run here unchanged.
CREATE TABLE caprun_records (
    key   bytea PRIMARY KEY,
    value bytea NOT NULL
) WITH (
    -- Open runs and balances churn, in a table that is mostly a ledger which never does.
    fillfactor = 90,
    autovacuum_vacuum_scale_factor = 0.01
);

-- Large values are compressed and encrypted already.
ALTER TABLE caprun_records ALTER value SET STORAGE EXTERNAL;

-- The last batch of each process. One that loses its connection during a commit looks here to learn what happened.
CREATE TABLE caprun_writers (
    id         text PRIMARY KEY,
    batch      bigint NOT NULL,
    written_at timestamptz NOT NULL
);
