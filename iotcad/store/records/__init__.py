"""All that the log holds besides readings: verdicts, sensors, clusters, trainings and queued alerts."""
