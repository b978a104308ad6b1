# docs/deploy.md says how to start this. The settings are in .env, beside this file.
name: sluicegate

x-app: &app
  image: sluicegate:local
  pull_policy: never # `setup` builds it
  env_file: .env
  environment:
    # Every container needs the same two, so none may be left to make its own.
    SECRET_KEY: ${SECRET_KEY:?set it in .env}
    ENCRYPTION_KEY: ${ENCRYPTION_KEY:?set it in .env}
    DATABASE_URL: postgresql://sluicegate:${POSTGRES_PASSWORD:?set it in .env}@db:5432/sluicegate
    REDIS_URL: redis://redis:6379/0
  volumes:
    - data:/data # speech, video and edge files: the worker writes what web serves
    - models:/cache
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: ${STOP_GRACE_PERIOD:-45s} # longer than SLUICEGATE_STOP_SECONDS
  logging: &rotated
    driver: local
  depends_on:
    setup: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  # Migrates and ends. The others start after it, so none meets a half-migrated database.
  setup:
    <<: *app
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [sluicegate, setup]
    restart: "no"
    healthcheck: {disable: true}
    depends_on:
      db: {condition: service_healthy}

  web:
    <<: *app
    command: [sluicegate, serve, --host, 0.0.0.0, --workers, "${WEB_WORKERS:-2}"]
    ports:
      - "127.0.0.1:${WEB_PORT:-8000}:8000" # for the proxy on this host only

  worker:
    <<: *app
    command: [celery, --quiet, -A, config, worker] # quiet: no banner among the JSON logs
    healthcheck: {disable: true}

  beat:
    <<: *app
    command: [celery, --quiet, -A, config, beat]
    healthcheck: {disable: true}

  db:
    image: pgvector/pgvector:pg17
    environment:
      POSTGRES_USER: sluicegate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - db:/var/lib/postgresql/data
    shm_size: 1gb # a vector index is built in shared memory; see SLUICEGATE_RAG_INDEX_MEMORY
    healthcheck:
      # Over TCP, which the image's temporary first server does not listen on.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, sluicegate]
      interval: 2s
      retries: 30
    restart: unless-stopped
    logging: *rotated

  # Holds no record, so it saves nothing. When full it drops what expires anyway, and never Celery's queues.
  redis:
    image: redis:7-alpine
    command: [redis-server, --save, "", --maxmemory, 512mb, --maxmemory-policy, volatile-lru]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30
    restart: unless-stopped
    logging: *rotated

volumes:
  db:
  data:
  models:
