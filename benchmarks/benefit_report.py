"""How long a year's benefit report takes: python -m benchmarks.benefit_report

It stores the sums of a year of the reformer's cycles, with a span for each minute of the last 90 days.
Then it times the report, as JSON and as CSV, in processor seconds. The target is 1 s.
"""

import random
import statistics
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from advisor.advice import Choices, Reason, State, without_advice
from advisor.advice.records import BenefitRate
from advisor.config import load_config
from advisor.daemon.benefit import benefit_statements, report
from advisor.daemon.store import Store
from advisor.web.export import benefit_csv

CONFIG = Path(__file__).parents[1] / "config" / "reformer.toml"
END = datetime(2026, 1, 1, 6, 17, tzinfo=UTC)
CODES = ("paused", "not_running", "bad_quality", "outside_envelope")


def fill(store, config):
    chance, previous = random.Random(0), None
    blank = without_advice(config, 1, 0.0)
    for day in range(365, 0, -1):
        # Only sums are left of the older days, and five cycles an hour leave as many of those as sixty would.
        is_kept = day <= config.state.retention_days
        step, statements = timedelta(minutes=1 if is_kept else 12), []
        for index in range(timedelta(days=1) // step):
            now = END - timedelta(days=day) + index * step
            rate = BenefitRate(realised=chance.random(), uncertainty=0.1, left=0.1)
            status = chance.choice(["move", "stay", "withheld"])
            advice = blank.model_copy(
                update={
                    "time": now,
                    "valid_until": now + 3 * step,
                    "status": status,
                    "reasons": [Reason(code=chance.choice(CODES), message="")] * (status == "withheld"),
                    "benefit": dict.fromkeys(config.objectives, rate),
                    "money_benefit": rate,
                }
            )
            statements += benefit_statements(previous, advice)
            previous = advice
        store.write(statements, State(), Choices(), 0.0)


def main():
    config = load_config(CONFIG)
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder))
        fill(store, config)
        for name, days, render in (
            ("A year as JSON", 365, lambda found: found.model_dump_json()),
            ("A year as CSV", 365, benefit_csv),
            ("A day as JSON", 1, lambda found: found.model_dump_json()),
        ):
            seconds = []
            for _ in range(5):
                began = time.process_time()
                render(found := report(store, config, END - timedelta(days=days), END))
                seconds.append(time.process_time() - began)
            coverage = min(earned.coverage for earned in found.objectives.values())
            middle, worst = statistics.median(seconds), max(seconds)
            print(f"{name}: {middle:.3f} s (worst {worst:.3f}), {coverage:.1%} covered")
        print(f"The file takes {store.path.stat().st_size / 1e6:.0f} MB")
        store.close()


if __name__ == "__main__":
    main()
