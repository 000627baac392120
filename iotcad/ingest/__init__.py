"""From the outside world to readings, and from readings to the time grid."""
