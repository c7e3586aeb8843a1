"""What belongs to the `groupcast` command as a whole."""

import groupcast_env


def test_the_version_is_shown(cli):
    assert cli("--version")[:2] == (0, f"groupcast {groupcast_env.__version__}\n")


def test_a_shell_is_offered_commands_flags_and_names(cli, monkeypatch):
    monkeypatch.setenv("_GROUPCAST_COMPLETE", "complete_bash")
    offers = {"lea": "leaderboard", "run --policies gre": "greedy", "leaderboard --sui": "--suite"}
    for typed, offered in offers.items():
        monkeypatch.setenv("COMP_WORDS", f"groupcast {typed}")
        monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
        assert cli("").out.split() == [offered]
