"""Every environment variable that hedgebid reads, apart from those that name a setting.

The manual's reference prints this table, and a market warns of a name that nearly matches it.
"""

VARIABLES = {
    "Finding a market": {
        "HEDGEBID_DIR": "The market's folder. On Linux the default is `~/.local/share/hedgebid`.",
        "HEDGEBID_URL": "The broker: `mqtt://` or `mqtts://`, then `[name[:password]@]host[:port]`"
        ", with commas between a cluster's hosts. If unset, the market in the folder is used.",
        "HEDGEBID_KEEPALIVE": "Whole seconds between pings to the broker, 5 by default. With more, "
        "a dead provider is noticed later.",
    },
    "Logging in": {
        "HEDGEBID_USER": "The account, if neither the agent nor the URL names one.",
        "HEDGEBID_PASSWORD_FILE": "A file whose first line is the password. It is read at each "
        "reconnection, so a new password needs no restart.",
        "HEDGEBID_PASSWORD": "The password. It overrides the file, and one in the URL overrides "
        "both.",
        "HEDGEBID_CA_FILE": "The CA of the broker's certificate, if it is not one of the system's.",
        "HEDGEBID_CERT_FILE": "A client certificate.",
        "HEDGEBID_KEY_FILE": "Its unencrypted key, if that is in a file of its own.",
    },
    "Running a market": {
        "HEDGEBID_CONFIG": "The file of settings, in place of `market.toml` in the folder.",
        "HEDGEBID_LOG_LEVEL": "`debug`, `info` (the default), `warning` or `error`.",
        "HEDGEBID_ALLOW_LEAKS": "`true` runs on a broker that lets agents read each other's bids.",
        "HEDGEBID_HTTP_HOST": "The address of the console, the metrics and the HTTP routes, "
        "`127.0.0.1` by default.",
        "HEDGEBID_HTTP_PORT": "Their port. By default a free one is chosen, and kept.",
        "HEDGEBID_HTTP_TOKEN": "The token that reads the console. By default one is made in the "
        "folder.",
        "HEDGEBID_HTTP_TOKEN_FILE": "A file whose first line is that token.",
        "HEDGEBID_HTTP_ADMIN_TOKEN": "The token that lets the console act. By default one is made "
        "in the folder, unless you set the reading token: then the console cannot act.",
        "HEDGEBID_HTTP_ADMIN_TOKEN_FILE": "A file whose first line is the admin token.",
    },
    "Given to a provider's command": {
        "HEDGEBID_TASK": "The task that it is hired for.",
        "HEDGEBID_TIME_LEFT": "The seconds until the deadline.",
    },
    "Other programs' variables": {
        "TRACEPARENT": "W3C trace context. `hedgebid ask` reads it, and a provider's command gets "
        "it.",
        "TRACESTATE": "The rest of that context.",
        "NUMBA_CACHE_DIR": "Where the compiled solver is kept.",
        "SSL_CERT_FILE": "The CAs that a provider trusts when it calls an HTTPS endpoint.",
        "SSL_CERT_DIR": "A folder of such CAs.",
    },
}
