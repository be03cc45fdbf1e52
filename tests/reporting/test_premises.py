"""What the answer says that it rests on."""

from support.feeders import MONEY, TOWN, write_case
from support.pages import section, words

from sdmgbs_decomp.case.assumptions import record_of
from sdmgbs_decomp.case.folder import load_case
from sdmgbs_decomp.cli.display import print_run
from sdmgbs_decomp.reporting.premises import premises


def test_the_report_and_the_terminal_name_the_premises(storm_run, capsys):
    print_run(storm_run)
    printed = " ".join(capsys.readouterr().out.split())
    for text in (printed, words(section(storm_run / "report.html", "The answer"))):
        assert "There are 3 blackouts a year. The grid is out for 60 minutes." in text
        assert "Every blackout begins at 08:00" in text
        assert "Lost load costs 10 USD a kWh for critical load" in text
        assert "import" not in text


def test_many_lengths_and_starts_and_a_weight_of_its_own(tmp_path):
    lengths = (30, 60, 90, 120, 300)
    scenarios = [
        {"season": "day", "outage_minutes": x, "probability": 0.2, "start": f"{8 + n % 2}:00"}
        for n, x in enumerate(lengths)
    ]
    loads, lines = {"a": (90, True), "b": (90, True), "c": (90, False)}, [("a", x, 0) for x in "bc"]
    tables = {"scenario_set": scenarios, "loads": {"b": {"weight": 25}}}
    found = premises(load_case(write_case(tmp_path / "case", TOWN[0], loads, lines, tables=tables)))
    assert found["Blackouts"] == (
        "The grid is out for 30 minutes to 5 hours, 2 hours on average. "
        "Blackouts begin at 08:00 or 09:00."
    )
    assert "10 to 25 for critical load and 1 for other load" in found["Value"]


def test_the_imports_assumptions(tmp_path):
    folder = write_case(tmp_path / "case", *TOWN, money=MONEY, outages={60: 0.75, 120: 0.25})
    (folder / "circuit.dss").write_text(record_of(load_case(folder), ()) + "\n")
    found = premises(load_case(folder))
    assert "60 minutes (75%) or 2 hours (25%)" in found["Blackouts"]
    assert "which loads are critical" in found["Assumed"]
