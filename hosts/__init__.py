"""What runs on the emulated hosts: the sender agent, the receiver and the wire format."""
