"""Loads a PE image as Windows does, and calls its export app_main."""
from struct import unpack_from

import machine

CPUS = {0x14C: machine.X86, 0x8664: machine.X64_WINDOWS, 0x1C4: machine.THUMB, 0xAA64: machine.ARM64}
EXPORT_TABLE, IMPORT_TABLE, BASE_RELOCATION_TABLE = 0, 1, 5
IMAGE_REL_BASED_HIGHLOW, IMAGE_REL_BASED_THUMB_MOV32, IMAGE_REL_BASED_DIR64 = 3, 7, 10
IMAGE_SCN_MEM_EXECUTE, IMAGE_SCN_MEM_READ, IMAGE_SCN_MEM_WRITE = 1 << 29, 1 << 30, 1 << 31
SLIDE = 0x1230000

# Where a Thumb MOVW or MOVT keeps its immediate: (bit in the instruction, bit in the value, width).
MOV_FIELDS = ((16, 0, 8), (28, 8, 3), (10, 11, 1), (0, 12, 4))


def add_to_movt(instruction, amount):
    value = sum((instruction >> at & (1 << width) - 1) << bit for at, bit, width in MOV_FIELDS) + amount
    for at, bit, width in MOV_FIELDS:
        mask = (1 << width) - 1
        instruction = instruction & ~(mask << at) | (value >> bit & mask) << at
    return instruction


def relocate(vm, base, table, size):
    block = table
    while block < table + size:
        page, block_size = vm.load(block, 4), vm.load(block + 4, 4)
        for entry in range(block + 8, block + block_size, 2):
            kind, offset = divmod(vm.load(entry, 2), 0x1000)
            address = base + page + offset
            if kind in (IMAGE_REL_BASED_HIGHLOW, IMAGE_REL_BASED_DIR64):
                vm.store(address, vm.load(address) + SLIDE)
            elif kind == IMAGE_REL_BASED_THUMB_MOV32:
                vm.store(address + 4, add_to_movt(vm.load(address + 4), SLIDE >> 16))
            elif kind:
                raise ValueError(f"base relocation of type {kind}")
        block += block_size


def string_at(vm, address):
    end = address
    while vm.load(end, 1):
        end += 1
    return vm.read(address, end - address).decode()


def bind_imports(vm, base, descriptor):
    while first_thunk := vm.load(descriptor + 16, 4):
        thunk = base + first_thunk
        while hint := vm.load(thunk):
            vm.bind(thunk, string_at(vm, base + hint + 2))
            thunk += vm.pointer_size
        descriptor += 20


def find_export(vm, base, table, wanted):
    count, functions, names, ordinals = unpack_from("<4I", vm.read(table + 24, 16))
    for index in range(count):
        if string_at(vm, base + vm.load(base + names + 4 * index, 4)) == wanted:
            return base + vm.load(base + functions + 4 * vm.load(base + ordinals + 2 * index, 2), 4)
    raise ValueError(f"no export named {wanted}")


def run(data, moved):
    (signature,) = unpack_from("<I", data, 0x3C)
    cpu_type, section_count, optional_size = unpack_from("<HH12xH", data, signature + 4)
    optional, cpu = signature + 24, CPUS[cpu_type]
    vm = machine.Machine(cpu, cpu.word)
    (base,) = unpack_from("<24xQ" if cpu.word == 8 else "<28xI", data, optional)
    base += SLIDE if moved else 0

    def directory(index):
        address, size = unpack_from("<II", data, optional + (112 if cpu.word == 8 else 96) + 8 * index)
        return base + address, size

    vm.map(base, machine.PAGE, data[: unpack_from("<I", data, optional + 60)[0]])
    for index in range(section_count):
        header = optional + optional_size + 40 * index
        size, address, raw_size, offset, flags = unpack_from("<8x4I12xI", data, header)
        rights = (bool(flags & bit) for bit in (IMAGE_SCN_MEM_READ, IMAGE_SCN_MEM_WRITE, IMAGE_SCN_MEM_EXECUTE))
        vm.map(base + address, size, data[offset : offset + raw_size], *rights)
    if moved:
        relocate(vm, base, *directory(BASE_RELOCATION_TABLE))
    bind_imports(vm, base, directory(IMPORT_TABLE)[0])
    return vm.call(find_export(vm, base, directory(EXPORT_TABLE)[0], "app_main"))
