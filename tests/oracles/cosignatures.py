"""Prints the type of each verifier key under which tlog-scales finds a good line in a checkpoint.

Usage: cosignatures.py CHECKPOINT VKEY...
"""

import sys
from pathlib import Path

from tlog_scales.signing import Vkey
from tlog_scales.tlog import Checkpoint


def main() -> None:
    checkpoint = Checkpoint.from_text(Path(sys.argv[1]).read_text(encoding="utf-8"))
    for text in sys.argv[2:]:
        key = Vkey.from_string(text)
        checkpoint.verify(key)
        print(key.sig_type)


if __name__ == "__main__":
    main()
