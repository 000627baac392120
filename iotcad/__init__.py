"""iotcad tells a real event from a faulty sensor."""
