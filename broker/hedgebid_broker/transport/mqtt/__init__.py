"""The transport over a real MQTT broker."""

from hedgebid_broker.transport.mqtt.transport import MqttTransport

__all__ = ["MqttTransport"]
