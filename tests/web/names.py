from urllib.parse import quote

HOSTILE = "<script>alert(1)</script>\"'><img src=x onerror=alert(2)>/../{{7*7}}&#"
NAMES = ["a", "b", HOSTILE, "lone"]
TOKEN = "sixteen-or-more-characters"
PAGES = [
    *(
        "/",
        "/incidents",
        "/incidents/1",
        "/incidents/2",
        "/sensors",
        "/sensors?by=room",
        "/health",
        "/coverage",
        "/clusters",
        "/system",
        "/docs",
    ),
    *(
        f"{path}={quote(HOSTILE, safe='')}"
        for path in ("/coverage?q", "/incidents?q", "/sensor?name", "/sensors?q", "/incidents?sensor")
    ),
]
