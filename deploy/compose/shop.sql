-- A generated ticket shop.
CREATE TABLE events (
    id        bigint PRIMARY KEY,
    name      text NOT NULL,
    starts_at timestamptz NOT NULL
);

CREATE TABLE tickets (
    event_id bigint REFERENCES events ON DELETE CASCADE,
    seat     integer,
    sold     boolean NOT NULL DEFAULT false,
    PRIMARY KEY (event_id, seat)
);

INSERT INTO events SELECT id, 'Concert no. ' || id, date_trunc('day', now()) + id * interval '1 hour' FROM generate_series(1, 10000) id;
INSERT INTO tickets SELECT id, seat FROM events, generate_series(1, 10) seat;
ANALYZE;
