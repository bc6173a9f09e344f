# The demo: docker compose -f deploy/compose.yaml up --build
# Its passwords are public and its search server is open, so every port is published on loopback only.
name: aftercommit-demo

x-aftercommit: &aftercommit
  build: { context: .., dockerfile: deploy/Dockerfile }
  environment:
    DATABASE_URL: postgres://postgres:demo@postgres:5432/demo
    ELASTICSEARCH_URL: http://elasticsearch:9200
    REDIS_URL: redis://redis:6379
    AFTERCOMMIT_TOKEN: demo
  read_only: true
  tmpfs: [/tmp]
  restart: unless-stopped
  stop_grace_period: 30s

services:
  postgres:
    image: postgres:17-alpine
    command: [postgres, -c, wal_level=logical, -c, max_slot_wal_keep_size=2GB]
    environment: { POSTGRES_PASSWORD: demo, POSTGRES_DB: demo }
    volumes: ['../scripts/demo/sample.sql:/docker-entrypoint-initdb.d/sample.sql:ro']
    ports: ['127.0.0.1:5432:5432']
    healthcheck:
      # Over TCP, which opens only once the sample is loaded.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, postgres]
      interval: 2s
      retries: 60

  elasticsearch:
    image: elasticsearch:8.19.21
    environment:
      discovery.type: single-node
      xpack.security.enabled: 'false'
      cluster.routing.allocation.disk.threshold_enabled: 'false'
      ES_JAVA_OPTS: -Xms512m -Xmx512m
    ports: ['127.0.0.1:9200:9200']
    healthcheck:
      test: [CMD, curl, -fs, 'http://127.0.0.1:9200/_cluster/health?wait_for_status=yellow']
      interval: 5s
      retries: 60

  redis:
    image: redis:7-alpine
    command: [redis-server, --maxmemory-policy, noeviction]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

  aftercommit:
    <<: *aftercommit
    command: [run, --setup]
    volumes: ['../mappings:/etc/aftercommit/mappings:ro']
    ports: ['127.0.0.1:9464:9464']
    depends_on:
      postgres: { condition: service_healthy }
      elasticsearch: { condition: service_healthy }
      redis: { condition: service_healthy }

  worker:
    <<: *aftercommit
    command: [worker]
    depends_on:
      aftercommit: { condition: service_healthy }
