# The accounting example on real servers: `docker compose up --build`, then http://127.0.0.1:9464.
# The default passwords are public, which is why every port is on loopback. See docs/compose.md.

x-databases: &databases
  SOURCE_URL: mssql://reader:${READER_PASSWORD:-Demo-reader-1}@sqlserver:1433/Books?trustServerCertificate=true
  TARGET_URL: postgres://app:${APP_PASSWORD:-Demo-app-1}@postgres:5432/app

x-settings: &settings
  <<: *databases
  REDIS_URL: redis://:${REDIS_PASSWORD:-Demo-redis-1}@redis:6379
  TWINSYNC_STATUS_TOKEN: ${TWINSYNC_STATUS_TOKEN:-demo-status-token}

x-twinsync: &twinsync
  build: .
  environment: *settings
  volumes:
    - ./mappings:/app/mappings:ro
  depends_on:
    seed:
      condition: service_completed_successfully
    redis:
      condition: service_healthy
  restart: unless-stopped
  cap_drop: [ALL]

services:
  daemon:
    <<: *twinsync
    ports:
      - 127.0.0.1:${STATUS_PORT:-9464}:9464

  # More of them: `docker compose up --detach --scale worker=3`.
  worker:
    <<: *twinsync
    command: [worker]
    healthcheck:
      disable: true # a worker serves no pages

  seed:
    build:
      context: .
      target: seed
    environment:
      <<: *databases
      SOURCE_ADMIN_URL: mssql://sa:${MSSQL_SA_PASSWORD:-Demo-admin-1}@sqlserver:1433/master?trustServerCertificate=true
      TARGET_ADMIN_URL: postgres://postgres:${POSTGRES_PASSWORD:-Demo-admin-1}@postgres:5432/postgres
    depends_on:
      sqlserver:
        condition: service_healthy
      postgres:
        condition: service_healthy

  sqlserver:
    image: mcr.microsoft.com/mssql/server:2022-latest
    platform: linux/amd64
    environment:
      ACCEPT_EULA: 'Y' # Microsoft's terms for the Developer edition, which is not for production
      MSSQL_PID: Developer
      MSSQL_AGENT_ENABLED: 'true' # it runs CDC's capture job
      MSSQL_SA_PASSWORD: ${MSSQL_SA_PASSWORD:-Demo-admin-1}
    ports:
      - 127.0.0.1:${MSSQL_PORT:-1433}:1433
    volumes:
      - sqlserver:/var/opt/mssql
    healthcheck:
      # After a restart, the server takes logins before its databases are ready.
      test: >-
        SQLCMDPASSWORD="$$MSSQL_SA_PASSWORD" /opt/mssql-tools18/bin/sqlcmd -S 127.0.0.1 -U sa -C -b
        -Q "IF EXISTS (SELECT 1 FROM sys.databases WHERE name = 'Books' AND state <> 0) THROW 50000, 'Not ready', 1"
      interval: 5s
      timeout: 10s
      retries: 40
    restart: unless-stopped

  postgres:
    image: postgres:18
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-Demo-admin-1}
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP, because the image first runs a temporary server that has only a socket.
      test: pg_isready --host 127.0.0.1 --username postgres
      interval: 2s
      retries: 60
    restart: unless-stopped

  # It keeps nothing on disk: the queue holds only names of work, and is filled again from Postgres.
  redis:
    image: redis:7
    command: [redis-server, --save, '', --requirepass, '${REDIS_PASSWORD:-Demo-redis-1}']
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:-Demo-redis-1}
    ports:
      - 127.0.0.1:${REDIS_PORT:-6379}:6379
    healthcheck:
      test: redis-cli ping | grep -q PONG
      interval: 2s
      retries: 30
    restart: unless-stopped

volumes:
  sqlserver:
  postgres:
