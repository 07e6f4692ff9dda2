"""What transfers add to the protocol: their packets, and what the roles are told of them."""
