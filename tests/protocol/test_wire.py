import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from fairwire.hosts.layers import Data, Declaration, Hop, Prices
from fairwire.protocol import wire

short = st.integers(0, 0xFFFF)
hops = st.lists(
    st.tuples(short, short, st.floats(0, 1, width=32), st.floats(allow_nan=False)), max_size=wire.MAX_HOPS
)


@given(st.integers(0, 299), st.integers(0, 2**32 - 1), hops)
def test_price_frames_are_what_the_layer_declares(node, number, hops):
    message = Prices(round=number, hops=[Hop(flow=f, link=i, capacity=c, price=p) for f, i, c, p in hops])
    ip = IP(src=wire.GATEWAY, dst=wire.address(node), id=0)
    udp = UDP(sport=wire.PRICE_PORT, dport=wire.PRICE_PORT, chksum=0)
    frame = wire.price_frame(node, number, np.array(hops, wire.HOP))
    assert frame == bytes(Ether(src=wire.MAC, dst=wire.MAC) / ip / udp / message)
    assert len(frame) <= wire.MAX_FRAME
    assert len(Ether(frame)[Prices].hops) == len(hops)
    assert (heard := wire.read_prices(bytes(message)))[0] == number
    assert heard[1].tolist() == hops


@given(short, st.integers(0, 2**32 - 1), st.integers(0, 2**63))
def test_data_headers_are_what_the_layer_declares(flow, sequence, sent):
    declared = bytes(Data(flow=flow, sequence=sequence, sent_ns=sent))
    assert wire.DATA.pack(wire.VERSION, 0, flow, sequence, sent) == declared
    assert np.frombuffer(declared, wire.records(wire.DATA_FIELDS)).tolist() == [
        (wire.VERSION, 0, flow, sequence, sent)
    ]


def test_the_bytes_are_those_of_the_docs():
    assert (
        bytes(Data(flow=2, sequence=3, sent_ns=4)).hex() == "0100" + "0002" + "00000003" + "0000000000000004"
    )
    message = Prices(round=5, hops=[Hop(flow=2, link=3, capacity=1, price=2)])
    assert bytes(message).hex() == "0100" + "0001" + "00000005" + "00020003" + "3f800000" + "4000000000000000"


@pytest.mark.parametrize(
    "payload", [b"", bytes(Prices(hops=[Hop()]))[:-1], bytes(Prices(version=9, hops=[Hop()]))]
)
def test_other_datagrams_hold_no_prices(payload):
    assert len(wire.read_prices(payload)[1]) == 0


@pytest.mark.parametrize("flows", [1, wire.MAX_RATES, 2 * wire.MAX_RATES + 1])
def test_declarations_are_what_the_layer_declares(flows):
    rates = [(flow, 7, flow / 8) for flow in range(flows)]
    payloads = wire.declarations(np.array(rates, wire.RATE))
    decoded = [rate for payload in payloads for rate in Declaration(payload).rates]
    assert [(rate.flow, rate.round, rate.rate) for rate in decoded] == rates
    assert [rate for payload in payloads for rate in wire.read_declaration(payload).tolist()] == rates
    assert max(map(len, payloads)) + wire.HEADERS <= wire.MAX_FRAME
    assert not len(wire.read_declaration(payloads[0][:-1]))
