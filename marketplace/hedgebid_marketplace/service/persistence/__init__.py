"""Storing decisions before they are sent, and holding the leases on skills."""
