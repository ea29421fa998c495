#!/bin/sh
# Create the certificates, accounts and passwords that compose.yaml mounts, in state/.
# Needs hedgebid and openssl. Arguments are further host names that agents will use for the broker.
set -eu
umask 077
cd "$(dirname "$0")"

for needed in hedgebid openssl; do
    command -v $needed >/dev/null || { echo "compose-setup.sh: install $needed first" >&2; exit 2; }
done
if [ -e state ]; then
    echo "compose-setup.sh: $PWD/state exists; move it away to start again" >&2
    exit 2
fi
export HEDGEBID_DIR="$PWD/state/market"

./certificate.sh state/ca broker mosquitto localhost 127.0.0.1 "$@"
mkdir state/mosquitto state/postgres
cp state/ca/ca.pem state/ca/broker.pem state/ca/broker.key state/mosquitto

account() {
    mkdir "state/$1"
    cp state/ca/ca.pem "state/$1"
    hedgebid accounts add "$@" --password-file "state/$1/password"
}
account auctioneer --role auctioneer
account consumer --role consumer
account zip-cheap --role provider --skill gzip
account zip-fast --role provider --skill gzip
hedgebid accounts export mosquitto state/mosquitto

openssl rand -hex 24 >state/auctioneer/page-token
openssl rand -hex 24 >state/postgres/password
{ printf '*:*:hedgebid:hedgebid:'; cat state/postgres/password; } >state/auctioneer/pgpass

# Containers run as the owner of these files, so that the files can stay owner-only.
owner="$(id -u):$(id -g)"
if [ "$(id -u)" = 0 ]; then
    owner=10001:10001
    chown -R $owner state/mosquitto state/auctioneer state/zip-cheap state/zip-fast
fi
echo "STATE_OWNER=$owner" >.env
