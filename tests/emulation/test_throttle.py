from fairwire.emulation.throttle import Throttle


def test_one_stall_is_not_a_ceiling():
    throttle = Throttle()
    assert not any(throttle.see(missing, busiest=0.5) for missing in (0.5, 0, 0.5, 0))
    assert throttle.least == 1


def test_it_finds_the_ceiling_and_lets_go_when_that_lifts():
    throttle, carried = Throttle(), []
    for ceiling in [0.4] * 100 + [2] * 100:
        carried.append(min(throttle.usable, ceiling))
        throttle.see(missing=1 - carried[-1] / throttle.usable, busiest=carried[-1])
    assert 0.35 < sum(carried[50:100]) / 50 <= 0.4
    assert carried[-1] == 1
