"""A whole record, judged in hindsight. Arrays go in, and verdicts and estimates come out."""
