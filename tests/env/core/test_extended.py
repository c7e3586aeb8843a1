"""The extended observation's own features, worked out on paper."""

import pytest

from tests.env.playing import Hand


def features(hand, prefix):
    named = zip(hand.env.observation_layout.names, hand.observation.tolist(), strict=True)
    return {name.removeprefix(prefix): value for name, value in named if name.startswith(prefix)}


def assert_has(hand, prefix, **expected):
    assert {key: features(hand, prefix)[key] for key in expected} == pytest.approx(expected)


def at_one_second(**keys):
    """Link 0 has just fetched 2 Mbit at 2 Mbit/s. Link 1 is half way through chunk 1's base."""
    hand = Hand(2, 1, observation="extended", **keys)
    hand.fetch(0, 0)
    assert hand.fetch(1, 0) == (1, 0)
    return hand


def test_it_sums_up_the_group_and_the_window():
    hand = at_one_second()
    assert_has(hand, "", bare=1 / 3, filled=2 / 12, group_rate=3 / (3 + 4), buffer=5 / (5 + 10))
    assert_has(hand, "link0.", history0=2 / (2 + 1), history1=0, lead=1 / 2, free_in=0)
    assert_has(hand, "link1.", history0=0, lead=1 / (1 + 2), free_in=1 / (1 + 2))


def test_a_candidate_is_timed_on_the_acting_link_and_on_its_rival():
    # Chunk 2's base is 2 Mbit and due in 7 s. Link 1 would move 7 Mbit, less the 1 that it owes.
    hand = at_one_second(links=[{"cap_mbit": 12}, {"cap_mbit": 8}])
    timing = {"in_time": 14 / (14 + 2), "takes": 1 / (1 + 2), "slack": 6 / (6 + 2)}
    rivals = {"rival": 6 / (6 + 2), "rival_above": 0, "sooner": 0}
    caps = {"cap_share": 2 / (2 + 1), "affordable": 16 / (16 + 6)}
    assert_has(hand, "chunk2.layer0.", candidate=1, first=1, **timing, **rivals, **caps)


def test_a_layer_knows_what_it_rests_on():
    hand = at_one_second()
    assert_has(hand, "chunk0.layer1.", support=1, gap=0)
    assert_has(hand, "chunk1.layer1.", support=5 / (5 + 1), gap=0, open_before=1)
    assert_has(hand, "chunk2.layer1.", candidate=1, support=0, gap=1)
    assert_has(hand, "chunk2.layer2.", legal=1, candidate=0, in_time=0)


def test_every_level_of_plain_video_is_a_candidate_with_its_switch():
    hand = at_one_second(video={"coding": "plain"}, objective="linear")
    assert_has(hand, "", plain=1, switch_price=1 / 2, skip_price=8 / (8 + 10))
    assert_has(hand, "chunk2.layer2.", candidate=1, first=1, change=3 / 4, switch=3 / 4)


def test_in_stall_mode_one_link_weighs_only_the_first_bare_chunk():
    hand = Hand(2, observation="extended", mode="stall")
    assert [features(hand, f"chunk{at}.layer0.")["candidate"] for at in range(3)] == [1, 0, 0]


def test_cells_and_absences_show():
    hand = Hand(2, 2, 2, observation="extended", links=[*[{"cell": "a"}] * 2, {"away": [[0, 9]]}])
    hand.fetch(0, 0)
    assert_has(hand, "link1.", cell_load=1 / 2, cell_size=1 / 2, same_cell=1, away=0)
    assert_has(hand, "link2.", present=0, away=1, same_cell=0)
    assert_has(hand, "", group_size=2 / (2 + 4))
