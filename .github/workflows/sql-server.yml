# NOT YET RUN. This was written without access to GitHub Actions or to Microsoft's images, so expect its first
# run to find faults: in this file, in the tests, or in twinsync.
name: Suite on SQL Server

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  suite:
    name: SQL Server ${{ matrix.sql-server }}, Node ${{ matrix.node }}
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - { node: 20, sql-server: '2017' }
          - { node: 20, sql-server: '2019' }
          - { node: 24, sql-server: '2022' }
          - { node: 24, sql-server: '2025' }
    services:
      sql-server:
        image: mcr.microsoft.com/mssql/server:${{ matrix.sql-server }}-latest
        env:
          ACCEPT_EULA: 'Y'
          MSSQL_PID: Developer
          # CDC's capture job runs in SQL Server Agent.
          MSSQL_AGENT_ENABLED: 'true'
          # For a server that lives as long as this job.
          MSSQL_SA_PASSWORD: Throwaway-Pass-1
        ports:
          - 127.0.0.1:1433:1433
        # Newer images keep sqlcmd in mssql-tools18, and older ones in mssql-tools. It has moved within one tag.
        options: >-
          --health-cmd "/opt/mssql-tools18/bin/sqlcmd -C -b -U sa -P Throwaway-Pass-1 -Q 'SELECT 1'
          || /opt/mssql-tools/bin/sqlcmd -b -U sa -P Throwaway-Pass-1 -Q 'SELECT 1'"
          --health-interval 5s
          --health-timeout 10s
          --health-retries 40
    env:
      TEST_SOURCE_URL: mssql://sa:Throwaway-Pass-1@127.0.0.1:1433/master?encrypt=false
      TEST_SOURCE_VERSION: ${{ matrix.sql-server }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: sudo apt-get update && sudo apt-get install -y redis-server freetds-bin
      - run: npm ci --no-audit --no-fund
      # The Northwind and Chinook tests are skipped unless SAMPLES_DIR is set: see docs/testing.md.
      - run: npm test
