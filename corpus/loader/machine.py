"""An emulated CPU with just enough of a system for a corpus program: write() and _exit()."""
import os
from dataclasses import dataclass, field

import unicorn as uc
from unicorn import arm64_const as arm64, arm_const as arm, x86_const as x86

PAGE = 0x1000
STACK, STACK_SIZE = 0x70000000, 0x40000
IMPORTS = 0x71000000
RETURN = IMPORTS + PAGE - 16
CRASHED = 139


@dataclass
class Cpu:
    arch: int
    mode: int
    word: int
    stack_pointer: int
    result: int
    return_code: bytes
    arguments: tuple = ()  # Empty where they are on the stack.
    link: int = None  # None where the return address is on the stack.
    thumb_bit: int = 0
    enable_vectors: dict = field(default_factory=dict)


def x86_64(*arguments):
    return Cpu(uc.UC_ARCH_X86, uc.UC_MODE_64, 8, x86.UC_X86_REG_RSP, x86.UC_X86_REG_RAX, b"\xc3", arguments)


X86 = Cpu(uc.UC_ARCH_X86, uc.UC_MODE_32, 4, x86.UC_X86_REG_ESP, x86.UC_X86_REG_EAX, b"\xc3")
X64_SYSV = x86_64(x86.UC_X86_REG_RDI, x86.UC_X86_REG_RSI, x86.UC_X86_REG_RDX)
X64_WINDOWS = x86_64(x86.UC_X86_REG_RCX, x86.UC_X86_REG_RDX, x86.UC_X86_REG_R8)
THUMB = Cpu(
    uc.UC_ARCH_ARM, uc.UC_MODE_THUMB, 4, arm.UC_ARM_REG_SP, arm.UC_ARM_REG_R0, b"\x70\x47",
    (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2), arm.UC_ARM_REG_LR, 1,
    {arm.UC_ARM_REG_C1_C0_2: 0xF << 20, arm.UC_ARM_REG_FPEXC: 1 << 30},
)
ARM64 = Cpu(
    uc.UC_ARCH_ARM64, uc.UC_MODE_ARM, 8, arm64.UC_ARM64_REG_SP, arm64.UC_ARM64_REG_X0, b"\xc0\x03\x5f\xd6",
    (arm64.UC_ARM64_REG_X0, arm64.UC_ARM64_REG_X1, arm64.UC_ARM64_REG_X2), arm64.UC_ARM64_REG_LR, 0,
    {arm64.UC_ARM64_REG_CPACR_EL1: 3 << 20},
)


def crash(cause):
    os.write(2, f"{cause}\n".encode())
    os._exit(CRASHED)


def on_forbidden_read(_emulator, _access, address, *_):
    crash(f"read of execute-only memory at {address:#x}")


class Machine:
    def __init__(self, cpu, pointer_size):
        self.cpu, self.pointer_size = cpu, pointer_size
        self.imports = []
        self.emulator = uc.Uc(cpu.arch, cpu.mode)
        for register, value in cpu.enable_vectors.items():
            self.emulator.reg_write(register, value)
        self.map(STACK, STACK_SIZE, b"", writable=True)
        self.map(IMPORTS, PAGE, cpu.return_code * (PAGE // len(cpu.return_code)), executable=True)
        self.emulator.hook_add(uc.UC_HOOK_CODE, self.on_import, begin=IMPORTS, end=RETURN - 1)

    def map(self, address, size, content, readable=True, writable=False, executable=False):
        rights = readable * uc.UC_PROT_READ | writable * uc.UC_PROT_WRITE | executable * uc.UC_PROT_EXEC
        self.emulator.mem_map(address, -(-size // PAGE) * PAGE, rights)
        self.write(address, content)
        if not readable:  # Unicorn itself lets a program read any page that it has executed.
            self.emulator.hook_add(uc.UC_HOOK_MEM_READ, on_forbidden_read, begin=address, end=address + size - 1)

    def read(self, address, size):
        return bytes(self.emulator.mem_read(address, size))

    def write(self, address, content):
        self.emulator.mem_write(address, content)

    def load(self, address, size=None):
        return int.from_bytes(self.read(address, size or self.pointer_size), "little")

    def store(self, address, value, size=None):
        self.write(address, value.to_bytes(size or self.pointer_size, "little"))

    def bind(self, address, name):
        """Points a pointer at an imported function."""
        self.store(address, IMPORTS + 16 * len(self.imports) + self.cpu.thumb_bit)
        self.imports.append(name)

    def argument(self, index):
        if self.cpu.arguments:
            return self.emulator.reg_read(self.cpu.arguments[index]) & 0xFFFFFFFFFFFF
        return self.load(self.emulator.reg_read(self.cpu.stack_pointer) + self.cpu.word * (index + 1))

    def on_import(self, _emulator, address, _size, _data):
        self.serve(self.imports[(address - IMPORTS) // 16].lstrip("_"))

    def serve(self, name):
        """Any other function, such as a C library's atexit(), does nothing."""
        if name == "write":
            os.write(self.argument(0) & 3, self.read(self.argument(1), self.argument(2)))
        elif name == "exit":
            os._exit(self.argument(0) & 0xFF)

    def call(self, address):
        cpu, stack = self.cpu, STACK + STACK_SIZE - PAGE
        if cpu.link is None:
            stack -= cpu.word
            self.store(stack, RETURN, cpu.word)
        else:
            self.emulator.reg_write(cpu.link, RETURN + cpu.thumb_bit)
        self.emulator.reg_write(cpu.stack_pointer, stack)
        try:
            self.emulator.emu_start(address | cpu.thumb_bit, RETURN)
        except uc.UcError as fault:
            crash(fault)
        return self.emulator.reg_read(cpu.result) & 0xFF
