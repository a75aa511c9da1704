# See docs/deployment.md. Set POSTGRES_PASSWORD first, to letters and digits.
x-composize: &composize
  build:
    context: .
    args:
      CPU: ${CPU:-x86-64-v3}
  init: true
  restart: unless-stopped
  environment:
    COMPOSIZE_DATABASE_URL: postgresql://composize:${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}@postgres/composize
    COMPOSIZE_BROKER_URL: redis://redis:6379/0
    COMPOSIZE_ACCESS_TOKEN: ${COMPOSIZE_ACCESS_TOKEN:-}
    COMPOSIZE_PUBLIC_URL: ${COMPOSIZE_PUBLIC_URL:-}
    COMPOSIZE_TRUSTED_PROXIES: ${COMPOSIZE_TRUSTED_PROXIES:-}
    COMPOSIZE_WORKERS: ${COMPOSIZE_WORKERS:-}
    COMPOSIZE_MAX_QUEUED_JOBS: ${COMPOSIZE_MAX_QUEUED_JOBS:-}
    COMPOSIZE_LEASE_SECONDS: ${COMPOSIZE_LEASE_SECONDS:-}
    COMPOSIZE_UPLOAD_SECONDS: ${COMPOSIZE_UPLOAD_SECONDS:-}
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_healthy

services:
  web:
    <<: *composize
    ports:
      - "${PUBLISH:-127.0.0.1:8000}:8000"

  worker:
    <<: *composize
    command: ["composize", "worker"]
    stop_grace_period: 30s
    healthcheck:
      disable: true  # it serves no port; the web service's /healthz counts live workers

  redis:
    image: redis:7
    command: ["redis-server", "--appendonly", "yes"]
    restart: unless-stopped
    volumes:
      - redis:/data
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: composize
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "composize"]
      interval: 5s

volumes:
  redis:
  postgres:
