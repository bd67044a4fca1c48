version: 1
cdn:
  provider: varnish
  endpoints: ["http://varnish:6081"]
  repeat_after: 5s
families:
  - name: event
    key: event:<id>
    table: events
    ttl: 1h
    l1: 30s
    hot: SELECT id FROM events ORDER BY starts_at
    cdn: {tags: [event-<id>]}
  - name: tickets-left
    key: "{event:<event_id>}:tickets"
    query: SELECT count(*) FROM tickets t WHERE t.event_id = key.event_id AND NOT t.sold
    cdn: {tags: [event-<event_id>]}
