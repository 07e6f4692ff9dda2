"""What runs on the emulated hosts: the agent, its senders, and the receiver."""
