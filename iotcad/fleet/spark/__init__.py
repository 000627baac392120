"""Spark jobs: training spread by cluster, replay spread by site, and iForestFS on a stream keyed by site."""
