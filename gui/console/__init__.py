"""The operator's console. Each panel draws a feed, and keeps no state of the session."""
