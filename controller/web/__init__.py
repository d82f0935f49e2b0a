"""The API process: a child of the daemon that serves HTTP, the operator page, metrics and MQTT."""
