"""Answers that join several tables, for the command line, the dashboard and the API."""
