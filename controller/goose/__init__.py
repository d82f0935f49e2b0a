"""IEC 61850-8-1 GOOSE. It knows nothing of settings or the core. Only `port` and `tap` open sockets."""
