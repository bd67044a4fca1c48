ALTER TABLE stoker.deployment
    -- The database that the deployment is bound to. The admin service sets it when it first starts.
    ADD home text,
    -- The incarnation, and the start of Postgres, that an admin service has last found to be no copy.
    ADD vouched text,
    ADD vouched_start timestamptz,
    -- The hosts by which the admin services have reached the database since then.
    ADD hosts text[] NOT NULL DEFAULT '{}',
    -- Where the WAL was when that incarnation was first vouched for. A slot from before is left over from another.
    ADD began pg_lsn NOT NULL DEFAULT '0/0',
    -- The last epoch at that time. A shard of an earlier incarnation that has seen a later one knows a ring that is lost.
    ADD began_epoch bigint NOT NULL DEFAULT 0;
