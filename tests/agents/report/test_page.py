"""The leaderboard's page, in headless Chromium."""

import pytest

from groupcast_agents.evaluation import evaluate, evaluate_suite, paired_difference
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.report.page import page as html_of
from groupcast_agents.report.scoreboard import Scoreboard
from groupcast_env import load_scenario

LABELS = ["<b>x</b>", "=1+1", "</script><img src=x>", "twin"]
POLICIES = ["greedy", "random", "bb", "bb"]


@pytest.fixture(scope="module")
def results():
    scenarios = {
        "<i>skip</i>": load_scenario("preference", video={"chunks": 30}),
        "stall": load_scenario("capped", mode="stall", video={"chunks": 30}),
    }
    policies = [f"{label}={policy}" for label, policy in zip(LABELS, POLICIES, strict=True)]
    return evaluate(scenarios, [*policies, "groupcast-offline"], 20, buffer_bounds=True)


@pytest.fixture
def page(browser, results, tmp_path):
    """The open page. Whatever a test does with it, it logs no error and asks for no other file."""
    file = tmp_path / "board.html"
    file.write_text(html_of([Ranking(board) for board in results.boards]), "utf-8")
    page, problems, requests = browser.new_page(offline=True), [], []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(file.as_uri())
    yield page
    page.close()
    assert (problems, requests) == ([], [file.as_uri()])


def names(page, group="ranked"):
    return page.locator(f"#scenario-1 tbody.{group} th").all_inner_texts()


def test_a_heading_sorts_the_ranked_rows_and_a_second_click_reverses_them(page, results):
    rates = {entry.label: entry.values("rate_mbps").mean() for entry in results.boards[0].entries}
    heading = page.locator("#scenario-1 .ranking thead th", has_text="Rate")
    for reverse in (True, False):
        heading.click()
        shown = [rates[name] for name in names(page)]
        assert shown == sorted((rates[label] for label in LABELS), reverse=reverse)
    assert set(names(page, "foreseeing")) == {"groupcast-offline", "bound", "bound with buffer"}


def test_users_names_stay_text(page):
    assert set(names(page)) == set(LABELS)
    assert page.locator("h2").first.inner_text() == "<i>skip</i>"
    assert page.locator("b:text-is('x'), i:text-is('skip'), img").count() == 0


def test_the_matrix_shows_the_chosen_metric_and_calls_equal_policies_a_tie(page, results):
    card, order = page.locator("#scenario-1 .head-to-head"), names(page)
    card.get_by_role("radio", name="Rate").check()

    def cell(first, second):
        row = card.locator(".metric:visible tbody tr").nth(order.index(first))
        return row.locator("td").nth(order.index(second)).inner_text()

    assert cell(*LABELS[2:]).startswith("tie")
    pair = LABELS[0], LABELS[2]
    expected = paired_difference(results.boards[0], *pair, "rate")
    assert cell(*pair).startswith(f"better +{expected.mean:.2f}")
    assert f"wins {expected.wins_pct:.0f}%" in cell(*pair)


@pytest.mark.parametrize("width", [1280, 375])
def test_every_part_is_shown_and_nothing_widens_the_page(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    for section in page.locator("section").all():
        boxes = [card.bounding_box() for card in section.locator(".card").all()]
        assert len(boxes) == 8
        assert all(box["height"] > 50 and box["x"] + box["width"] <= width for box in boxes)


def test_a_score_in_a_suites_heat_map_opens_its_task(browser):
    results = evaluate_suite(["<b>x</b>=greedy", "groupcast"], tasks=["pair", "ladder"], episodes=3)
    page = browser.new_page(offline=True, viewport={"width": 375, "height": 800})
    page.set_content(
        html_of(list(map(Ranking, results.boards)), Scoreboard(results, results.suite))
    )
    assert page.locator(".heat tbody th").all_inner_texts() == ["<b>x</b>", "groupcast"]
    assert page.locator(".heat tbody tr").nth(1).locator("td").all_inner_texts() == ["0", "-"]
    assert not page.locator("#scenario-2 .ranking").is_visible()
    page.locator(".heat td a").nth(1).click()
    assert "groupcast cannot play" in page.locator("#scenario-2").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
