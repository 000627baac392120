"""iForestFS: an isolation forest on the statistical features of windows, for changes that no single row shows."""
