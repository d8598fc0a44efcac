"""tdsl's version, which files, pages and C sources record."""

VERSION = "0.1.0"
