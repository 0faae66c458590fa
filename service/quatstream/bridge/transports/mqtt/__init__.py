"""MQTT in and out. paho reconnects by itself, on a thread of its own."""
