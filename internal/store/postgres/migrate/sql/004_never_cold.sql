-- The parked ranges and the retiring keys of an epoch, or NULL if it has neither.
ALTER TABLE stoker.rings ADD withheld jsonb;

-- The families that a job is limited to, or NULL for all.
ALTER TABLE stoker.jobs ADD families text[];

-- A row for each family that has been flushed.
CREATE TABLE stoker.flushes (
    family      text PRIMARY KEY,
    tries       bigint NOT NULL, -- rises after each try, before that counts as done
    reason      text NOT NULL,   -- of the last that was done
    cold        boolean NOT NULL, -- no warm-up has begun since then
    rationed_at timestamptz NOT NULL DEFAULT 'epoch' -- when it last had its warm-up for the minute
);

-- What the leader last saw of each shard while that was trusted.
CREATE TABLE stoker.sightings (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    body     jsonb NOT NULL
);
INSERT INTO stoker.sightings (body) VALUES ('{}');

-- The top of hot_keys, which a crash or a failover empties.
CREATE TABLE stoker.hot_keys_copy (
    only_row       boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    keys           text[] NOT NULL,
    positions      bigint[] NOT NULL,
    scores         double precision[] NOT NULL,
    counted        integer NOT NULL, -- the rows that hot_keys had, up to the most that are copied
    saved_at       timestamptz NOT NULL,
    server_started timestamptz NOT NULL -- of the last server whose hot_keys has had these keys
);
