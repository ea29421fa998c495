"""Answers to the questions that hire nobody: what is on offer, quotes, and the steps of chains."""

from hedgebid_marketplace.service.inquiries.answers import Inquiries

__all__ = ["Inquiries"]
