"""Meters that send to an MQTT broker."""
