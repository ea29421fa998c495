# A market on one host: Mosquitto, PostgreSQL, two auctioneers and two sample providers.
#
#   ./compose-setup.sh && docker compose up --build --wait
#
# Only the broker's TLS port is published, on loopback until you edit `ports`. To send a task:
#
#   echo hello | HEDGEBID_URL=mqtts://consumer@127.0.0.1:8883 \
#       HEDGEBID_CA_FILE=state/consumer/ca.pem HEDGEBID_PASSWORD_FILE=state/consumer/password \
#       hedgebid ask gzip --value 1 --deadline 10 --max-price 0.1 | gunzip
#
# To add an agent, and to read the ledger:
#
#   export HEDGEBID_DIR=state/market
#   hedgebid accounts add ocr-1 --role provider
#   hedgebid accounts export mosquitto state/mosquitto
#   docker compose exec mosquitto kill -HUP 1
#   docker compose exec auctioneer-1 hedgebid ledger

name: hedgebid

x-hedgebid: &hedgebid
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  user: ${STATE_OWNER:?run compose-setup.sh first}
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-login: &login
  HEDGEBID_URL: mqtts://mosquitto:8883
  HEDGEBID_PASSWORD_FILE: /run/hedgebid/password
  HEDGEBID_CA_FILE: /run/hedgebid/ca.pem

x-auctioneer: &auctioneer
  <<: *hedgebid
  environment:
    <<: *login
    HEDGEBID_USER: auctioneer
    HEDGEBID_DIR: /tmp/hedgebid
    HEDGEBID_DATABASE_URL: postgresql://hedgebid@postgres:5432/hedgebid
    HEDGEBID_HTTP_TOKEN_FILE: /run/hedgebid/page-token
    PGPASSFILE: /run/hedgebid/pgpass
  volumes:
    - ./state/auctioneer:/run/hedgebid:ro
    - solver-cache:/var/cache/hedgebid
  networks: [market, database]
  depends_on:
    mosquitto: {condition: service_healthy}
    postgres: {condition: service_healthy}
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8080/readyz", timeout=3)
    interval: 10s
    timeout: 5s
    # The first start compiles the solver.
    start_period: 3m

x-provider: &provider
  <<: *hedgebid
  environment: *login
  networks: [market]
  depends_on:
    mosquitto: {condition: service_healthy}
  # Longer than --drain-timeout, so that running hires can finish.
  stop_grace_period: 40s

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    user: ${STATE_OWNER:?run compose-setup.sh first}
    restart: unless-stopped
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./state/mosquitto:/etc/mosquitto/hedgebid:ro
    ports:
      # Remove the address to admit agents from other machines.
      - 127.0.0.1:8883:8883
    networks: [market]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "1883"]
      interval: 10s
      timeout: 5s

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: hedgebid
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres
    secrets: [postgres]
    volumes:
      - database:/var/lib/postgresql/data
    networks: [database]
    healthcheck:
      # Over TCP, which is closed while the image sets up a new database.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=hedgebid]
      interval: 5s
      timeout: 5s
      start_period: 1m

  auctioneer-1:
    <<: *auctioneer
    command: auctioneer --name auctioneer-1 --http-port 8080

  auctioneer-2:
    <<: *auctioneer
    command: auctioneer --name auctioneer-2 --http-port 8080

  zip-cheap:
    <<: *provider
    command: provide --name zip-cheap --skill gzip --cost 0.01 --duration 0.2 -- gzip -9 -c
    volumes:
      - ./state/zip-cheap:/run/hedgebid:ro

  zip-fast:
    <<: *provider
    command: provide --name zip-fast --skill gzip --cost 0.03 --duration 0.05 -- gzip -1 -c
    volumes:
      - ./state/zip-fast:/run/hedgebid:ro

networks:
  market:
  # Providers run other people's input, and have no route to the database.
  database:
    internal: true

volumes:
  database:
  solver-cache:

secrets:
  postgres:
    file: ./state/postgres/password
