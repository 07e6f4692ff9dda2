"""The emulated network: namespaces, Open vSwitch, Mininet, shaping and child processes."""
