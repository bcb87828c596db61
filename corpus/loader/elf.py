"""
Loads a little-endian ELF file as Android or OpenBSD would: it applies packed relocations, which glibc
ignores, and enforces execute-only code, which QEMU and most x86 CPUs do not. LLVM decodes the file.
"""
import json
import subprocess

import unicorn as uc

import machine

CPUS = {62: machine.X64_SYSV, 40: machine.THUMB, 183: machine.ARM64}
ET_DYN = 3
PF_X, PF_W, PF_R = 1, 2, 4
X64_SYSTEM_CALLS = {1: "write", 60: "exit"}
SLIDE = 0x1234000


def describe(path):
    views = ["--file-header", "--program-headers", "--sections", "--dyn-syms", "--relocations", "--expand-relocs"]
    return json.loads(subprocess.check_output(["llvm-readobj-19", "--elf-output-style=JSON", *views, path]))[0]


def map_segments(vm, data, headers, slide):
    for header in headers:
        if header["Type"]["Name"] != "PT_LOAD":
            continue
        lead = header["VirtualAddress"] % machine.PAGE
        content = data[header["Offset"] - lead : header["Offset"] + header["FileSize"]]
        rights = (bool(header["Flags"]["Value"] & bit) for bit in (PF_R, PF_W, PF_X))
        vm.map(header["VirtualAddress"] - lead + slide, header["MemSize"] + lead, content, *rights)


def relocate(vm, relocation, defined, slide):
    address, kind, name = relocation["Offset"] + slide, relocation["Type"]["Name"], relocation["Symbol"]["Name"]
    addend = relocation.get("Addend", vm.load(address))
    if kind.endswith("_RELATIVE"):
        vm.store(address, slide + addend)
    elif kind.endswith(("_ABS32", "_ABS64")):
        vm.store(address, defined[name] + addend)
    elif not kind.endswith(("_GLOB_DAT", "_JUMP_SLOT")):
        raise ValueError(f"relocation of type {kind}")
    elif name in defined:
        vm.store(address, defined[name])
    else:
        vm.bind(address, name)


def run(data, path):
    file = describe(path)
    cpu = CPUS[int.from_bytes(data[18:20], "little")]
    vm = machine.Machine(cpu, cpu.word)
    slide = SLIDE if data[16] == ET_DYN else 0
    map_segments(vm, data, (each["ProgramHeader"] for each in file["ProgramHeaders"]), slide)
    if not slide:

        def on_system_call(emulator, _data):
            vm.serve(X64_SYSTEM_CALLS[emulator.reg_read(cpu.result)])

        vm.emulator.hook_add(uc.UC_HOOK_INSN, on_system_call, None, 1, 0, uc.x86_const.UC_X86_INS_SYSCALL)
        return vm.call(file["ElfHeader"]["Entry"])

    symbols = (each["Symbol"] for each in file["DynamicSymbols"])
    defined = {each["Name"]["Name"]: each["Value"] + slide for each in symbols if each["Section"]["Value"]}
    for table in file["Relocations"]:
        for each in table["Relocs"]:
            relocate(vm, each["Relocation"], defined, slide)
    for section in (each["Section"] for each in file["Sections"]):
        if section["Name"]["Name"] == ".init_array":
            for offset in range(0, section["Size"], cpu.word):
                vm.call(vm.load(section["Address"] + offset + slide))
    return vm.call(defined["app_main"])
