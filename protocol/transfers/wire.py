"""The packets of transfers."""

from ..wire import Fields, packer

PART_PORT = 7002  # for the datagrams of transfers
ASK_SECONDS = 0.05  # a sender that has had no receipt for this long asks again

PART_FIELDS: Fields = {
    "version": "B",
    "ask": "B",  # 1 asks for a receipt
    "flow": "H",
    "sequence": "I",
    "sent_ns": "Q",
    "transfer": "I",
    "size": "H",  # the bytes of the transfer that this part counts for
}
RECEIPT_FIELDS: Fields = {
    "version": "B",
    "reserved": "B",
    "flow": "H",
    "sequence": "I",  # of the part that asked
    "transfer": "I",
    "missing": "Q",  # bytes
}
OPENING_FIELDS: Fields = {"transfer": "I"}  # the first bytes of a transfer in a TCP connection

PART = packer(PART_FIELDS)
RECEIPT = packer(RECEIPT_FIELDS)
OPENING = packer(OPENING_FIELDS)
