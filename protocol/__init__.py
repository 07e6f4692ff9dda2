"""What the roles say to each other: the wire format, and what each is told. No I/O."""
