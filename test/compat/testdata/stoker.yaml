version: 1
# The tests share their cores, so nothing may count as late, slow or dead.
max_staleness: 2m
heartbeat: 250ms
failover: {after: 0}
warmup: {slow_query: 10s}
audit: {rate: 0}
proxy: {repeat_after: 100ms}
cdn: {provider: webhook, endpoints: ["WEBHOOK"], rate: 1000/s, repeat_after: 100ms}
families:
  - name: event
    key: event:<n>
    table: events
    ttl: 1h
    cdn: {tags: [event-<n>], urls: ["https://shop.example/events/<n>"]}
  - {name: near, key: "near:<n>", table: events, value: label, ttl: 1h, l1: 1h}
  - {name: top, key: "top:<n>", table: events, value: label, ttl: 1h, hot: SELECT n FROM events ORDER BY n, keep_warm: 20}
  - {name: strict, key: "strict:<n>", table: events, value: label, ttl: 1h, on_lag: bypass}
  - {name: setting, key: "setting:<name>", table: settings, value: label, ttl: 1h, l1: never, refresh: false}
  - {name: seat, key: "seat:<hall>:<day>", table: seats, ttl: 1h}
  - {name: reading, key: "reading:<sensor>/<at>", table: readings, ttl: 1h}
  - {name: tier, key: "{tier:<price>}:<open>", table: tiers, ttl: 1h}
  - {name: order, key: "order:<n>", table: orders, ttl: 1h}
  - name: review
    key: review:<id>
    query: SELECT f.actor, r.label FROM films f JOIN reviews r ON r.film_id = f.id WHERE f.id = key.id
    ttl: 1h
    invalidated_by:
      - table: films
      - {table: reviews, columns: {id: film_id}}
  - name: star
    key: star:<id>
    query: SELECT a.label FROM films f JOIN actors a ON a.n = f.actor WHERE f.id = key.id
    ttl: 1h
    invalidated_by:
      - table: films
      - {table: actors, lookup: SELECT id FROM films WHERE actor = changed.n}
  - name: rate
    key: rate:<id>
    query: SELECT r.label FROM films f JOIN rates r ON r.n = f.actor WHERE f.id = key.id
    ttl: 1h
    invalidated_by:
      - table: films
      - {table: rates, flush: true}
  - {name: arrival, key: "arrival:<n>", table: arrivals, value: label, ttl: 1h, absent_ttl: 1h}
  - {name: banner, key: "banner:<id>", ttl: 1h, set: false, invalidated_by: [{table: banners, columns: {id: n}}]}
  - {name: aside, key: "aside:<n>", ttl: 1h, invalidated_by: [{table: banners}]}
  - {name: blob, key: "blob:<n>", table: blobs, value: data, ttl: 4s, l1: never}
