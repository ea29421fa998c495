"""The compiled inner loops. They see only arrays."""
