"""The public name of the Scapy layers, which docs/wire-format.md describes."""

from fairwire.protocol.layers import Data, Declaration, Hop, Prices, Rate
from fairwire.protocol.transfers.layers import Part, Receipt

__all__ = ["Data", "Declaration", "Hop", "Part", "Prices", "Rate", "Receipt"]
