"""The senders and the sinks of transfers, in UDP and in TCP."""
