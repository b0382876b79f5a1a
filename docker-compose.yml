# Put POSTGRES_PASSWORD, POSTGRES_APP_PASSWORD and RENEWALS_FLOWER_PASSWORD in .env, then:
# docker compose up --build
# docs/deploying.md has the rest.
name: renewal-worker

x-renewals: &renewals
  build: .
  init: true
  restart: unless-stopped
  environment:
    RENEWALS_DATABASE_URL: postgresql://renewals_app:${POSTGRES_APP_PASSWORD:-${POSTGRES_PASSWORD}}@postgres/renewals
    RENEWALS_BROKER_URL: redis://redis:6379/0
    RENEWALS_FLOWER_PASSWORD: ${RENEWALS_FLOWER_PASSWORD:?set it in .env}
    RENEWALS_FLOWER_URL: ${RENEWALS_FLOWER_URL:-http://127.0.0.1:5555}
    # Passed on if they are set in .env or in the shell.
    RENEWALS_BROKER_PREFIX:
    RENEWALS_BILLING_URL:
    RENEWALS_BILLING_SECRET:
    RENEWALS_BILLING_CONCURRENCY:
    RENEWALS_BILLING_RATE:
    RENEWALS_STRIPE_KEY:
    RENEWALS_STRIPE_URL:
    RENEWALS_EVENTS_URL:
    RENEWALS_EVENTS_SECRET:
    RENEWALS_EVENT_TYPES:
    RENEWALS_SMTP_URL:
    RENEWALS_MAIL_FROM:
    RENEWALS_MAIL_TEMPLATES:  # A path inside the container, so mount the folder too.
    RENEWALS_LOCALE:
    RENEWALS_TRANSLATIONS:  # Also a path inside the container.
    RENEWALS_PUBLIC_URL:
    RENEWALS_PAYMENT_PAGE_URL:
    RENEWALS_SUPPORT_CONTACT:
    RENEWALS_SCAN_INTERVAL:
    RENEWALS_LEASE:
    RENEWALS_CONCURRENCY:
    RENEWALS_BATCH_SIZE:
    RENEWALS_LOG_LEVEL:
    FORWARDED_ALLOW_IPS:
    SSL_CERT_FILE:  # A path inside the container, so mount the file too.
    SSL_CERT_DIR:
    HTTP_PROXY:
    HTTPS_PROXY:
    ALL_PROXY:
    NO_PROXY:
    http_proxy:
    https_proxy:
    all_proxy:
    no_proxy:
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

x-often: &often {interval: 5s, timeout: 5s, retries: 10}
x-heartbeats: &heartbeats
  test: [CMD, renewals, probe]
  interval: 30s
  timeout: 20s
  start_period: 30s

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    # A worker can hold 60 on a large machine, and the API 20. This is room for four workers.
    command: [postgres, -c, max_connections=300]
    shm_size: 256m
    environment:
      POSTGRES_USER: renewals
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      <<: *often
      # Over TCP, which the image's first, temporary server does not listen on.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, renewals]

  redis:
    image: redis:8
    restart: unless-stopped
    # Nothing on disk: a message is only a hint, and the scan sends it again.
    command: [redis-server, --maxmemory-policy, noeviction, --save, ""]
    healthcheck:
      <<: *often
      test: [CMD, redis-cli, ping]

  role:
    image: postgres:18
    command: [psql, --quiet, --no-psqlrc, --file, /deploy/compose-role.sql]
    environment:
      PGHOST: postgres
      PGUSER: renewals
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      POSTGRES_APP_PASSWORD: ${POSTGRES_APP_PASSWORD:-${POSTGRES_PASSWORD}}
    volumes: ["./deploy/compose-role.sql:/deploy/compose-role.sql:ro"]
    depends_on:
      postgres: {condition: service_healthy}

  migrate:
    <<: *renewals
    command: [migrate]
    restart: "no"
    depends_on:
      role: {condition: service_completed_successfully}

  beat:
    <<: *renewals
    command: [beat]
    healthcheck: *heartbeats

  worker:
    <<: *renewals
    command: [worker]
    stop_grace_period: 70s  # Longer than a lease, so that running renewals finish.
    healthcheck: *heartbeats

  api:
    <<: *renewals
    command: [api, --host, 0.0.0.0, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      <<: *often
      test: [CMD, python, -c, "import urllib.request as web; web.build_opener(web.ProxyHandler({})).open('http://127.0.0.1:8000/readyz')"]

  flower:
    <<: *renewals
    command: [flower, --host, 0.0.0.0, --port, "5555"]
    ports: ["127.0.0.1:5555:5555"]
    healthcheck:
      <<: *often
      test: [CMD, python, -c, "import urllib.request as web; web.build_opener(web.ProxyHandler({})).open('http://127.0.0.1:5555/healthcheck')"]

volumes:
  postgres:
