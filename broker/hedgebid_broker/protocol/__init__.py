"""What goes over the wire: messages, topics, money and payloads."""
