"""Loads an AArch64 kernel module as Linux would, and calls its init function. LLVM decodes the file."""
import json
import subprocess

import machine

ET_REL = 1
SHF_WRITE, SHF_ALLOC, SHF_EXECINSTR = 1, 2, 4
# Within a branch's reach of the imports.
BASE = machine.IMPORTS + 0x100000


def describe(path):
    views = ["--sections", "--symbols", "--relocations", "--expand-relocs"]
    return json.loads(subprocess.check_output(["llvm-readobj-19", "--elf-output-style=JSON", *views, path]))[0]


def place_sections(vm, data, sections):
    addresses, free = {}, BASE
    for section in sections:
        flags, size = section["Flags"]["Value"], section["Size"]
        if flags & SHF_ALLOC and size:
            content = b"" if section["Type"]["Name"] == "SHT_NOBITS" else data[section["Offset"] :][:size]
            vm.map(free, size, content, writable=bool(flags & SHF_WRITE), executable=bool(flags & SHF_EXECINSTR))
            addresses[section["Index"]] = free
            free += (size // machine.PAGE + 2) * machine.PAGE
    return addresses


def relocate(vm, kind, place, value):
    def insert(number, width, shift):
        mask = (1 << width) - 1
        vm.store(place, vm.load(place, 4) & ~(mask << shift) | (number & mask) << shift, 4)

    scales = {"ADD": 0, "LDST8": 0, "LDST16": 1, "LDST32": 2, "LDST64": 3, "LDST128": 4}
    if kind == "ABS64":
        vm.store(place, value)
    elif kind == "PREL32":
        insert(value - place, 32, 0)
    elif kind in ("CALL26", "JUMP26"):
        insert(value - place >> 2, 26, 0)
    elif kind == "CONDBR19":
        insert(value - place >> 2, 19, 5)
    elif kind == "ADR_PREL_PG_HI21":
        pages = (value >> 12) - (place >> 12)
        insert(pages, 2, 29)
        insert(pages >> 2, 19, 5)
    else:
        insert((value & 0xFFF) >> scales[kind.removesuffix("_ABS_LO12_NC")], 12, 10)


def run(data, path):
    file = describe(path)
    vm = machine.Machine(machine.ARM64, 8)
    sections = [each["Section"] for each in file["Sections"]]
    symbols = [each["Symbol"] for each in file["Symbols"]]
    addresses = place_sections(vm, data, sections)

    def address_of(symbol):
        if symbol["Section"]["Value"]:
            return addresses[symbol["Section"]["Value"]] + symbol["Value"]
        if symbol["Binding"]["Name"] == "Weak":
            return 0
        vm.imports.append(symbol["Name"]["Name"])
        return machine.IMPORTS + 16 * (len(vm.imports) - 1)

    for table in file["Relocations"]:
        subject = addresses.get(sections[table["SectionIndex"]]["Info"])
        for entry in (each["Relocation"] for each in table["Relocs"] if subject):
            value = address_of(symbols[entry["Symbol"]["Value"]]) + entry["Addend"]
            relocate(vm, entry["Type"]["Name"].removeprefix("R_AARCH64_"), subject + entry["Offset"], value)
    return vm.call(address_of(next(each for each in symbols if each["Name"]["Name"] == "init_module")))
