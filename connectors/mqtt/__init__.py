"""What the MQTT source and sink share."""
