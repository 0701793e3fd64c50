"""The comparison with the tracked numbers says no when it should."""

import copy
import json

import pytest

from experiments.reference.compare import compare, with_tracked_digits
from experiments.reference.record import record

TRACKED = {
    "demo": {"settings": {"seed": 1}, "sd": [2.0, 0.0], "verdict": "holds", "found": True},
    "proposition2": {"settings": {}, "chance": 1e-12},
}


def changed(name, **values):
    results = copy.deepcopy(TRACKED)
    results[name] |= values
    return results


def test_the_last_digits_and_rounding_error_may_differ():
    [answer] = compare(changed("demo", sd=[2.000001, 3e-15]), TRACKED)
    assert answer.startswith("Reproduced: yes, all 5 values match")
    assert "relative 1e-06 or absolute 1e-09" in answer


@pytest.mark.parametrize(
    ("name", "values", "line"),
    [
        ("demo", {"sd": [2.00001, 0.0]}, "demo/sd/0: 2.00001 here, 2.0 tracked"),
        ("demo", {"sd": [2.0, 1e-8]}, "demo/sd/1: 1e-08 here, 0.0 tracked"),
        ("demo", {"sd": [2.0, None]}, "demo/sd/1: None here, 0.0 tracked"),
        ("demo", {"sd": [2.0]}, "demo/sd/1: (absent) here, 0.0 tracked"),
        ("demo", {"verdict": "fails"}, "demo/verdict: fails here, holds tracked"),
        ("demo", {"found": 1}, "demo/found: 1 here, True tracked"),
        ("demo", {"new": 3}, "demo/new: 3 here, (absent) tracked"),
        ("proposition2", {"chance": 2e-12}, "proposition2/chance: 2e-12 here, 1e-12 tracked"),
    ],
)
def test_any_other_change_is_a_no_that_names_its_place(name, values, line):
    answer, *differences = compare(changed(name, **values), TRACKED)
    assert answer.startswith("Reproduced: NO, 1 of") and f"in {name};" in answer
    assert differences == [line]


def test_a_result_that_is_not_tracked_is_a_no():
    assert compare(TRACKED | {"new": {}}, TRACKED)[0].startswith("Reproduced: NO")


def test_a_result_with_other_settings_is_neither_a_yes_nor_a_no():
    results = changed("demo", settings={"seed": 2}, sd=[5.0, 5.0])
    [answer] = compare(results, TRACKED)
    assert answer.startswith("Reproduced: in part") and answer.endswith("settings: demo.")
    assert compare({"demo": results["demo"]}, TRACKED)[0].startswith("Reproduced: unknown")


@pytest.mark.parametrize(
    ("values", "matches"),
    [({"sd": [2.000001, 3e-15]}, True), ({"sd": [2.1, 0.0]}, False), ({"settings": {}}, False)],
)
def test_only_a_matching_result_is_drawn_with_the_tracked_digits(tmp_path, values, matches):
    result, folder, found = tmp_path / "demo.json", tmp_path / "numbers", TRACKED["demo"] | values
    result.write_text(json.dumps(found))
    assert with_tracked_digits(result, folder) == found
    folder.mkdir()
    (folder / "demo.json").write_text(json.dumps(TRACKED["demo"]))
    assert with_tracked_digits(result, folder) == (TRACKED["demo"] if matches else found)


def test_recording_replaces_the_tracked_numbers(tmp_path):
    folder = tmp_path / "numbers"
    for name, numbers in TRACKED.items():
        result = tmp_path / f"{name}.json"
        result.write_text(json.dumps(numbers))
        record([result], folder)
        assert {p.stem: json.loads(p.read_text()) for p in folder.iterdir()} == {name: numbers}
