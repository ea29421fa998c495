"""`hedgebid demo`: a private market in real processes, and its auctions as timelines."""
