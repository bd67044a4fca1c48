version: 1
families:
  - name: event
    key: event:<id>
    table: events
    ttl: 1h
    l1: 30s
    hot: SELECT id FROM events ORDER BY starts_at
  - name: tickets-left
    key: "{event:<event_id>}:tickets"
    query: SELECT count(*) FROM tickets t WHERE t.event_id = key.event_id AND NOT t.sold
    invalidated_by:
      - table: tickets
