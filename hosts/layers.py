"""The public name of the Scapy layers, which docs/wire-format.md describes."""

from fairwire.protocol.layers import Data, Hop, Part, Prices, Receipt

__all__ = ["Data", "Hop", "Part", "Prices", "Receipt"]
