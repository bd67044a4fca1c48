-- Its row is locked by whoever changes rings, configs or moves.
CREATE TABLE stoker.deployment (
    only_row   boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    id         text NOT NULL DEFAULT left(md5(gen_random_uuid()::text), 12),
    generation text NOT NULL DEFAULT '0' -- changes when a restore is noticed
);
INSERT INTO stoker.deployment DEFAULT VALUES;

-- Changes whenever epochs and WAL positions may have gone back.
CREATE FUNCTION stoker.incarnation() RETURNS text LANGUAGE sql AS $$
    SELECT concat_ws('-', d.id, d.generation, to_hex(c.system_identifier),
                     ltrim(left(pg_walfile_name(pg_current_wal_lsn()), 8), '0'))
    FROM stoker.deployment d, pg_control_system() c
$$;

CREATE TABLE stoker.configs (
    version    bigint PRIMARY KEY,
    body       jsonb NOT NULL,
    flushes    jsonb NOT NULL, -- what capture flushes when it reaches this version
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE stoker.rings (
    epoch      bigint PRIMARY KEY,
    phase      text NOT NULL CHECK (phase IN ('stable', 'warming', 'draining')),
    source     jsonb, -- NULL when stable
    target     jsonb NOT NULL,
    config     bigint REFERENCES stoker.configs,
    held       text[] NOT NULL, -- families that must not be cached yet
    terms      jsonb NOT NULL,
    shared     boolean NOT NULL, -- with twemproxy
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE stoker.jobs (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    epoch       bigint NOT NULL REFERENCES stoker.rings,
    shards      text[], -- whose ranges to warm; NULL for the ranges that moved at epoch
    event_ids   text[] NOT NULL,
    rate        integer, -- NULL for the configured one
    paused      boolean NOT NULL DEFAULT false,
    switch_at   integer, -- the percentage of traffic at which reads may switch; NULL for all keys
    enough      bigint, -- how many keys that is
    state       text NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'running', 'done')),
    total       bigint NOT NULL DEFAULT 0,
    claimed     bigint NOT NULL DEFAULT 0,
    done        bigint NOT NULL DEFAULT 0,
    stored      bigint NOT NULL DEFAULT 0,
    failed      bigint NOT NULL DEFAULT 0,
    problem     text NOT NULL DEFAULT '',
    created_at  timestamptz NOT NULL DEFAULT now(),
    started_at  timestamptz,
    touched_at  timestamptz,
    finished_at timestamptz
);
CREATE INDEX ON stoker.jobs (id) WHERE state <> 'done';
CREATE INDEX ON stoker.jobs USING gin (event_ids);

-- A job's keys, hottest first. `first` counts the keys before the chunk.
CREATE TABLE stoker.chunks (
    job   bigint REFERENCES stoker.jobs ON DELETE CASCADE,
    first bigint,
    keys  text[] NOT NULL,
    PRIMARY KEY (job, first)
);
ALTER TABLE stoker.chunks ALTER keys SET STORAGE EXTERNAL; -- each is read once, so compressing it would not pay

-- Batches that a worker has taken. Another may take one over once it has expired.
CREATE TABLE stoker.claims (
    job        bigint REFERENCES stoker.jobs ON DELETE CASCADE,
    first      bigint,
    size       integer NOT NULL,
    expires_at timestamptz NOT NULL,
    PRIMARY KEY (job, first)
);

-- When the fleet may start its next batch. Its row is locked to make a claim.
CREATE TABLE stoker.throttle (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    next_at  timestamptz NOT NULL DEFAULT now(),
    slowed_to double precision NOT NULL DEFAULT 1,
    slowed_at timestamptz NOT NULL DEFAULT 'epoch',
    reason    text NOT NULL DEFAULT ''
);
INSERT INTO stoker.throttle DEFAULT VALUES;

CREATE TABLE stoker.moves (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    request     jsonb NOT NULL,
    state       text NOT NULL CHECK (state IN ('queued', 'warming', 'draining', 'done', 'failed', 'cancelled', 'rolled_back')),
    paused      boolean NOT NULL DEFAULT false,
    steered     boolean NOT NULL DEFAULT false,
    outcome     text NOT NULL DEFAULT '', -- the state that it will end in, once it has been turned round
    job         bigint REFERENCES stoker.jobs ON DELETE SET NULL,
    carried     bigint NOT NULL DEFAULT 0,
    problem     text NOT NULL DEFAULT '',
    created_at  timestamptz NOT NULL DEFAULT now(),
    finished_at timestamptz
);
CREATE INDEX ON stoker.moves (id) WHERE finished_at IS NULL;

-- Shards that the controller has forced out, and how often within an hour of the last time.
CREATE TABLE stoker.exiles (
    id        text PRIMARY KEY,
    addr      text NOT NULL,
    weight    integer NOT NULL,
    strikes   integer NOT NULL DEFAULT 1,
    forced_at timestamptz NOT NULL DEFAULT now()
);

-- What eviction_alert has said of each shard, and which server that was.
CREATE TABLE stoker.episodes (
    shard_id   text PRIMARY KEY,
    percent    integer NOT NULL,
    evicted    bigint NOT NULL,
    evicted_at timestamptz NOT NULL,
    run_id     text NOT NULL
);

CREATE TABLE stoker.outbox (
    id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    shard_id text NOT NULL,
    event    text NOT NULL,
    sent_at  timestamptz
);
CREATE INDEX ON stoker.outbox (id) WHERE sent_at IS NULL;

CREATE TABLE stoker.roles (
    role       text PRIMARY KEY,
    holder     text NOT NULL DEFAULT '',
    expires_at timestamptz NOT NULL DEFAULT '-infinity'
);
INSERT INTO stoker.roles VALUES ('leader'), ('capturer');

-- How far Kafka has the WAL. It is written before the slot is told, so a slot
-- that is further on has skipped changes.
CREATE TABLE stoker.capture (
    only_row    boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    incarnation text NOT NULL,
    lsn         pg_lsn NOT NULL,
    offsets     jsonb, -- in Debezium's topics, if those are read
    shapes      jsonb, -- of the tables, at the latest marker
    marked_at   timestamptz -- of the latest marker that was sent
);

-- score is the base-2 logarithm of a key's reads, plus the hours since 1970: a
-- read counts half as much as one an hour later, and no row needs ageing.
CREATE UNLOGGED TABLE stoker.hot_keys (
    key      text COLLATE "C" PRIMARY KEY,
    position bigint NOT NULL,
    score    double precision NOT NULL
) WITH (fillfactor = 80);
CREATE INDEX ON stoker.hot_keys (position);

-- What each process is doing now.
CREATE UNLOGGED TABLE stoker.reports (
    client  text PRIMARY KEY,
    body    jsonb NOT NULL,
    at      timestamptz NOT NULL,
    -- What it would write if it were alone: rates of shards, and hot keys. Clients share budgets by the sums.
    shards  int NOT NULL DEFAULT 0,
    backlog int NOT NULL DEFAULT 0
);

-- Every change that was asked for through the API. It is written first, so outcome is empty if the service died meanwhile.
CREATE TABLE stoker.changes (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at      timestamptz NOT NULL DEFAULT now(),
    caller  text NOT NULL,
    route   text NOT NULL,
    request text NOT NULL,
    outcome text NOT NULL DEFAULT ''
);
