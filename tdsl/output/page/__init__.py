"""One self-contained HTML page on a report, for a reviewer to read, print and sign."""
