"""The dashboard, the JSON API, /healthz and /metrics. They read the log as any other reader does."""
