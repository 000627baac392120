"""The MQTT client and the HTTP server that drivers, alerts, the dashboard and the fleet share."""
