"""Accounts, logins and the access rules that seal the bids."""
