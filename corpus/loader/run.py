"""Runs a corpus program in an emulator. Its output and status are the program's."""
import argparse
import sys
import traceback
from pathlib import Path

CANNOT_LOAD, BAD_SIGNATURE = 125, 126


def run(options):
    import elf
    import kernel_module
    import macho
    import pe

    data = options.file.read_bytes()
    if data.startswith(b"MZ"):
        return pe.run(data, options.moved)
    if data.startswith(b"\x7fELF"):
        return (kernel_module if data[16] == kernel_module.ET_REL else elf).run(data, options.file)
    try:
        return macho.run(data, options.slice, options.ignore_signature)
    except macho.BadSignature as problem:
        print(problem, file=sys.stderr)
        return BAD_SIGNATURE


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", type=Path)
parser.add_argument("--slice", type=int, default=0, help="which slice of a fat file, in file order")
parser.add_argument("--moved", action="store_true", help="load a PE image away from its preferred base")
parser.add_argument("--ignore-signature", action="store_true", help="run Mach-O with a stale signature")
try:
    sys.exit(run(parser.parse_args()))
except Exception:  # Python's own status, 1, would read as a failed self-check.
    traceback.print_exc()
    sys.exit(CANNOT_LOAD)
