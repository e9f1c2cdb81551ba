"""Time and memory of `advisor inspect` on a large export. Run as `python -m benchmarks.inspecting`."""

import sys
import tempfile
from pathlib import Path

from benchmarks.training import measure, write_plant

SMALL, LARGE = 50_000, 500_000
LIMIT_S = 20  # of processor time, which a busy machine stretches less than the clock's


def main() -> None:
    print("| Rows of 30 tags | Config | Time | Processor time | Peak memory |\n" + "| --- " * 5 + "|")
    processor_s = {}
    for rows in (SMALL, LARGE):
        with tempfile.TemporaryDirectory() as name:
            write_plant(folder := Path(name), rows)
            for config, flags in (("none", []), ("given", ["--config", folder / "large.toml"])):
                seconds, used_s, memory = measure("inspect", folder / "export.csv", *flags)
                processor_s[rows, config] = used_s
                print(f"| {rows:,} | {config} | {seconds:.1f} s | {used_s:.1f} s | {memory:.0f} MB |")
    growth = max(processor_s[LARGE, config] / processor_s[SMALL, config] for config in ("none", "given"))
    print(f"Ten times the rows take {growth:.1f} times the processor time.")
    sys.exit(int(max(processor_s.values()) > LIMIT_S or growth > 11))


if __name__ == "__main__":
    main()
