-- Released processes keep working with all of this for as long as the deployment has format 1.

-- session names the capture that may write the account. account is what the tiers of the direct
-- route stand at, and is NULL while changes go through Kafka. It has text from notes, some of which jsonb would refuse.
ALTER TABLE stoker.capture ADD session text, ADD account json;

-- The configuration of a deployment that begins at format 2, until its first apply.
-- A ring with no configuration at all has format 1.
INSERT INTO stoker.configs (version, body, flushes) VALUES (0, '{"format": 2}', '[]');

-- What the capturing process has answered to explain.
CREATE UNLOGGED TABLE stoker.answers (
    id    text PRIMARY KEY,
    trace jsonb, -- NULL if it remembers no invalidation of the key
    at    timestamptz NOT NULL DEFAULT now()
);

-- A released process that still runs after the upgrade cannot read the state, and could do nothing with a
-- role but keep it from others. Later releases begin their ids with "v".
CREATE FUNCTION stoker.refuse_old_holder() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF (SELECT (c.body ->> 'format')::int FROM stoker.rings r LEFT JOIN stoker.configs c ON c.version = r.config
        ORDER BY r.epoch DESC LIMIT 1) > 1 THEN
        RAISE 'this deployment has a later format than this process knows: upgrade Stoker';
    END IF;
    RETURN NEW;
END
$$;
CREATE TRIGGER refuse_old_holder BEFORE UPDATE ON stoker.roles
    FOR EACH ROW WHEN (NEW.holder NOT LIKE 'v%' AND NEW.expires_at > '-infinity') EXECUTE FUNCTION stoker.refuse_old_holder();
