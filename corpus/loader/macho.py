"""Loads a Mach-O image as the kernel and dyld do, and runs it. LLVM decodes the fixups and exports."""
import hashlib
import re
import subprocess
import tempfile
from struct import unpack_from

import unicorn as uc

import machine

FAT_MAGIC, FAT_MAGIC_64, MH_MAGIC_64 = 0xCAFEBABE, 0xCAFEBABF, 0xFEEDFACF
DARWIN_SYSTEM_CALLS = {1: "exit", 4: "write"}
CPUS = {12: machine.THUMB, 0x01000007: machine.X64_SYSV, 0x0100000C: machine.ARM64, 0x0200000C: machine.ARM64}
MH_EXECUTE, MH_PIE = 2, 0x200000
LC_SEGMENT, LC_SEGMENT_64, LC_CODE_SIGNATURE = 1, 0x19, 0x1D
LC_MAIN, LC_DYLD_CHAINED_FIXUPS = 0x80000028, 0x80000034
S_MOD_INIT_FUNC_POINTERS, S_INIT_FUNC_OFFSETS = 9, 0x16
CSMAGIC_CODEDIRECTORY = 0xFADE0C02
HASHES = {1: hashlib.sha1, 2: hashlib.sha256}
SLIDE = 0x1234000


class BadSignature(Exception):
    pass


def thin(data, index):
    magic, count = unpack_from(">II", data)
    if magic not in (FAT_MAGIC, FAT_MAGIC_64):
        return data
    fields, size = (">8xII", 20) if magic == FAT_MAGIC else (">8xQQ", 32)
    offset, length = sorted(unpack_from(fields, data, 8 + size * each) for each in range(count))[index]
    return data[offset : offset + length]


def check_signature(data, start):
    for index in range(unpack_from(">I", data, start + 8)[0]):
        blob = start + unpack_from(">I", data, start + 16 + 8 * index)[0]
        if unpack_from(">I", data, blob)[0] != CSMAGIC_CODEDIRECTORY:
            continue
        hashes, pages, limit, size, kind, shift = unpack_from(">16xI8xIIBBxB", data, blob)
        for page in range(pages):
            content = data[page << shift : min(page + 1 << shift, limit)]
            if not data.startswith(HASHES[kind](content).digest(), blob + hashes + size * page):
                raise BadSignature(f"page {page} does not match its signature")


def objdump(data, *options):
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        return subprocess.check_output(["llvm-objdump-19", "--macho", *options, file.name], text=True)


def apply_fixups(vm, listing, slide):
    """A row is a segment, a section and an address, and ends in a symbol, a target or "pointer"."""
    for address, last in re.findall(r"^__\w+ +__\w+ +(0x\w+) .*?(\S+) *$", listing, re.MULTILINE):
        address = int(address, 16) + slide
        if last == "pointer":
            vm.store(address, vm.load(address) + slide)
        elif last.startswith("0x"):
            vm.store(address, int(last, 16) + slide)
        else:
            vm.bind(address, last)


def load_commands(data, offset, count):
    for _ in range(count):
        command, size = unpack_from("<II", data, offset)
        yield command, offset
        offset += size


def map_segment(vm, data, offset, slide):
    """Returns the segment's address, and the type, address and size of each section."""
    wide = vm.pointer_size == 8
    address, size, start, length, rights, count = unpack_from("<24x4Q4xII" if wide else "<24x4I4xII", data, offset)
    if length or rights:
        vm.map(address + slide, size, data[start : start + length], *(bool(rights & bit) for bit in (1, 2, 4)))
    fields, first, step = ("<32xQQ16xB", 72, 80) if wide else ("<32xII16xB", 56, 68)
    sections = [unpack_from(fields, data, offset + first + step * index) for index in range(count)]
    return address + slide, [(kind, at + slide, extent) for at, extent, kind in sections]


def run(data, slice_index, ignore_signature):
    data = thin(data, slice_index)
    magic, cpu_type, file_type, count, flags = unpack_from("<II4xII4xI", data)
    wide = magic == MH_MAGIC_64
    vm = machine.Machine(CPUS[cpu_type], 8 if wide else 4)
    if vm.cpu is machine.THUMB:  # It has no stubs, so it asks the kernel itself.

        def on_system_call(emulator, _number, _data):
            vm.serve(DARWIN_SYSTEM_CALLS[emulator.reg_read(uc.arm_const.UC_ARM_REG_R12)])

        vm.emulator.hook_add(uc.UC_HOOK_INTR, on_system_call)
    slide = SLIDE if file_type != MH_EXECUTE or flags & MH_PIE else 0

    commands = list(load_commands(data, 32 if wide else 28, count))
    offsets, base, sections = dict(commands), None, []
    if LC_CODE_SIGNATURE in offsets and not ignore_signature:
        check_signature(data, unpack_from("<I", data, offsets[LC_CODE_SIGNATURE] + 8)[0])
    for command, offset in commands:
        if command in (LC_SEGMENT, LC_SEGMENT_64):
            address, more = map_segment(vm, data, offset, slide)
            base = address if data.startswith(b"__TEXT\0", offset + 8) else base
            sections += more

    fixups = ["--dyld-info"] if LC_DYLD_CHAINED_FIXUPS in offsets else ["--rebase", "--bind", "--lazy-bind"]
    listing = objdump(data, *fixups, "--exports-trie")
    apply_fixups(vm, listing, slide)

    for kind, address, size in sections:
        if kind == S_MOD_INIT_FUNC_POINTERS:
            for entry in range(address, address + size, vm.pointer_size):
                vm.call(vm.load(entry))
        elif kind == S_INIT_FUNC_OFFSETS:
            for entry in range(address, address + size, 4):
                vm.call(base + vm.load(entry, 4))
    if LC_MAIN in offsets:
        return vm.call(base + unpack_from("<Q", data, offsets[LC_MAIN] + 8)[0])
    return vm.call(slide + int(re.search(r"^(0x\w+) +_app_main$", listing, re.MULTILINE)[1], 16))
