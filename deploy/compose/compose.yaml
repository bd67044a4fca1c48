# A whole stack to try Stoker on. Start it with `make up`, which builds the image and
# sets up the ring. Its passwords are public, so its ports are on loopback only.

x-stoker: &stoker
  image: ${STOKER_IMAGE:-stoker:local}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    STOKER_DATABASE_URL: postgres://postgres:local-only@postgres:5432/shop?sslmode=disable
    STOKER_KAFKA_BROKERS: kafka:9092
    STOKER_ADMIN_TOKEN: ${STOKER_ADMIN_TOKEN:-local-only}
    STOKER_VIEW_TOKEN: view-only
    STOKER_CDN_TOKEN: local-only
    STOKER_PROXY_PASSWORD: local-only
    STOKER_LOG_FORMAT: text
  depends_on:
    postgres: {condition: service_healthy}
    kafka: {condition: service_healthy}

x-redis: &redis
  image: ${STOKER_REDIS_IMAGE:-redis:7.4.6}
  restart: unless-stopped
  command: [sh, -c, 'exec docker-entrypoint.sh redis-server --port $$PORT --protected-mode no --save "" --maxmemory 256mb --maxmemory-policy volatile-lfu']
  healthcheck:
    test: [CMD-SHELL, 'redis-cli -p $$PORT ping | grep -q PONG']
    interval: 3s
    start_period: 30s

services:
  postgres:
    image: ${STOKER_POSTGRES_IMAGE:-postgres:15.14}
    restart: unless-stopped
    command: [postgres, -c, wal_level=logical, -c, max_slot_wal_keep_size=8GB, -c, max_connections=200]
    environment:
      POSTGRES_PASSWORD: local-only
      POSTGRES_DB: shop
    volumes: ["./shop.sql:/docker-entrypoint-initdb.d/shop.sql:ro,z"]
    ports: ["127.0.0.1:15432:5432"]
    healthcheck:
      # Over TCP: while the image loads shop.sql, a server answers on the socket only.
      test: [CMD, pg_isready, -q, -h, 127.0.0.1, -U, postgres]
      interval: 2s
      start_period: 2m

  kafka:
    image: ${STOKER_KAFKA_IMAGE:-apache/kafka:4.1.1}
    restart: unless-stopped
    environment:
      CLUSTER_ID: c3Rva2VyLWNvbXBvc2UtMQ
      KAFKA_HEAP_OPTS: -Xmx512m
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:9092,HOST://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:19092:19092"]
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/9092"]
      interval: 2s
      start_period: 2m

  # A shard's address, such as s1.localhost:16381, works in the containers and on the host.
  s1:
    <<: *redis
    environment: {PORT: 16381}
    ports: ["127.0.0.1:16381:16381"]
    networks: {default: {aliases: [s1.localhost]}}
  s2:
    <<: *redis
    environment: {PORT: 16382}
    ports: ["127.0.0.1:16382:16382"]
    networks: {default: {aliases: [s2.localhost]}}
  s3:
    <<: *redis
    environment: {PORT: 16383}
    ports: ["127.0.0.1:16383:16383"]
    networks: {default: {aliases: [s3.localhost]}}
  s4: # the spare
    <<: *redis
    environment: {PORT: 16384}
    ports: ["127.0.0.1:16384:16384"]
    networks: {default: {aliases: [s4.localhost]}}

  admin:
    <<: *stoker
    command: [admin, serve]
    ports: ["127.0.0.1:7470:7470"]

  warmup-worker:
    <<: *stoker
    command: [warmup-worker]
    deploy: {replicas: 2}

  invalidator:
    <<: *stoker
    command: [invalidator]
    deploy: {replicas: 2}

  proxy:
    <<: *stoker
    command: [proxy]
    ports: ["127.0.0.1:7379:7379"]

  prometheus:
    image: ${STOKER_PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    restart: unless-stopped
    entrypoint: [prometheus, --config.file=/etc/stoker/prometheus.yml, --storage.tsdb.path=/tmp/prometheus, --storage.tsdb.retention.time=2d]
    command: [--web.listen-address=:9090]
    volumes: ["./prometheus.yml:/etc/stoker/prometheus.yml:ro,z", "../prometheus/alerts.yml:/etc/stoker/alerts.yml:ro,z"]
    ports: ["127.0.0.1:19090:9090"]
    healthcheck:
      test: [CMD, promtool, query, instant, "http://127.0.0.1:9090", up]
      interval: 3s
      start_period: 1m

  grafana:
    image: ${STOKER_GRAFANA_IMAGE:-grafana/grafana:12.1.1}
    profiles: [grafana]
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/stoker/stoker.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana-sources.yml:/etc/grafana/provisioning/datasources/stoker.yml:ro,z
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/stoker.yml:ro,z
      - ../grafana/stoker.json:/etc/stoker/stoker.json:ro,z
    ports: ["127.0.0.1:13000:3000"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 3s
      start_period: 2m

  # The example application, behind Varnish.
  shop:
    <<: *stoker
    command: [shop]
    depends_on:
      admin: {condition: service_healthy}

  varnish:
    image: ${STOKER_VARNISH_IMAGE:-varnish:7.7.3}
    restart: unless-stopped
    command: [varnishd, -F, -n, /tmp/varnish, -a, ":6081", -s, "malloc,64m", -f, /etc/varnish/shop.vcl]
    environment: {STOKER_CDN_TOKEN: local-only}
    volumes: ["./shop.vcl:/etc/varnish/shop.vcl:ro,z", "../varnish/stoker.vcl:/etc/varnish/stoker.vcl:ro,z"]
    ports: ["127.0.0.1:16081:6081"]
    depends_on:
      shop: {condition: service_healthy}
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/6081"]
      interval: 2s
      start_period: 1m
