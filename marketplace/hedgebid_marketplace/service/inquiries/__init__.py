"""Answers to the questions that hire nobody: what is on offer, quotes, and the steps of chains."""

from hedgebid_marketplace.service.inquiries.answers import Inquiries
from hedgebid_marketplace.service.inquiries.experience import Experience

__all__ = ["Experience", "Inquiries"]
