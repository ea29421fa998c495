"""The transport over a real MQTT broker."""

from hedgebid_broker.mqtt.transport import MqttTransport

__all__ = ["MqttTransport"]
