"""The daemon over HTTP: the API under /api/v1, the console, and the open /healthz and /metrics."""
