"""`python -m benchmarks [TOPIC ...] [--shared FOLDER]`: the long sweeps, and all figures of speed and memory."""

import argparse
import importlib
from pathlib import Path

HERE = Path(__file__).resolve().parent
TOPICS = sorted(path.stem for path in HERE.glob("[a-z]*.py") if "\ndef main(" in path.read_text(encoding="utf-8"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"of {', '.join(TOPICS)} (default: all)")
    parser.add_argument("--shared", type=Path, default=HERE.parents[1] / "shared", help="the reference data, if any")
    asked = parser.parse_args()
    if unknown := set(asked.topics) - set(TOPICS):
        parser.error(f"there is no topic {unknown.pop()}")
    for topic in asked.topics or TOPICS:
        print(f"\n== {topic}", flush=True)
        importlib.import_module(f"benchmarks.{topic}").main(asked.shared if asked.shared.is_dir() else None)


if __name__ == "__main__":
    main()
