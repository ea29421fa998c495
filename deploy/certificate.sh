#!/bin/sh
# Issue a certificate from the private CA in FOLDER, creating the CA if there is none.
#
#   certificate.sh FOLDER NAME HOST...   for a broker, under those names or IP addresses
#   certificate.sh FOLDER NAME           for an agent, which cannot pass for a broker
#
# Writes FOLDER/NAME.pem and FOLDER/NAME.key. Keep FOLDER/ca.key off the market's machines.
set -eu
umask 077

fail() { echo "certificate.sh: $1" >&2; exit 2; }
[ $# -ge 2 ] || fail "usage: certificate.sh FOLDER NAME [HOST...]"
folder=$1 name=$2
shift 2
case $name in
    ca | "" | *[!A-Za-z0-9_-]*) fail "NAME takes letters, digits, '_' and '-', and cannot be 'ca'" ;;
esac

hosts=
for host; do
    case $host in
        "" | *[!A-Za-z0-9.:_-]*) fail "'$host' is no host name or IP address" ;;
        *:*) hosts="$hosts,IP:$host" ;;
        *[!0-9.]*) hosts="$hosts,DNS:$host" ;;
        *) hosts="$hosts,IP:$host" ;;
    esac
done

new_key() { openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$1"; }

mkdir -p "$folder"
cd "$folder"
if [ ! -e ca.pem ]; then
    new_key ca.key
    openssl req -x509 -key ca.key -out ca.pem -days 3650 -subj "/CN=hedgebid CA $(openssl rand -hex 4)" \
        -addext "keyUsage=critical,keyCertSign"
    chmod 644 ca.pem
fi
[ -e ca.key ] || fail "$folder has ca.pem but not its key, ca.key"

if [ -n "$hosts" ]; then
    # The embedded broker's local agents, and a cluster's nodes, show this certificate as clients.
    set -- -addext "extendedKeyUsage=serverAuth,clientAuth" -addext "subjectAltName=${hosts#,}"
else
    set -- -addext "extendedKeyUsage=clientAuth"
fi
new_key "$name.key"
openssl req -x509 -CA ca.pem -CAkey ca.key -key "$name.key" -out "$name.pem" -days 825 \
    -subj "/CN=$name" -addext "basicConstraints=critical,CA:FALSE" "$@"
chmod 644 "$name.pem"
echo "wrote $folder/$name.pem and $folder/$name.key" >&2
