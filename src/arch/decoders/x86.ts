import { branch, call, jump, NEXT, OPAQUE, PADDING, TRAP, type Flow } from '../flow.js';
import { clobber, type Decoder, type Machine } from '../machine.js';
import {
  add,
  and,
  or,
  plus,
  signed,
  subtract,
  unsigned,
  xor,
  type Operation,
  type Value,
} from '../values.js';
import { decode, registerInOpcode, TWO_BYTE, type Instruction } from './x86-encoding.js';

const [RAX, RCX, RDX, RBX, RSP, RBP, RSI, RDI] = [0, 1, 2, 3, 4, 5, 6, 7] as const;
const MEMORY = -1;

/** ADD, OR, ADC, SBB, AND, SUB and XOR, in the order of their opcodes. CMP comes next. */
const ARITHMETIC: readonly (Operation | undefined)[] = [add, or, undefined, undefined, and, subtract, xor];
const CMP = 7;

/** An instruction's operands at one size. A place is a register's number, or `MEMORY`. */
class Operands {
  constructor(
    private readonly machine: Machine,
    private readonly instruction: Instruction,
    private readonly size: number,
  ) {}

  /** Without REX, byte registers 4 to 7 are AH to BH, which we do not follow. */
  private isHighByte(register: number): boolean {
    return this.size === 1 && !this.instruction.rex && register >= 4;
  }

  read(place: number): Value {
    if (place === MEMORY) return this.machine.load(this.instruction.address, this.size);
    return this.isHighByte(place) ? undefined : unsigned(this.machine.get(place), this.size * 8);
  }

  write(place: number, value: Value): Flow {
    const { machine, instruction, size } = this;
    const written = unsigned(value, size * 8);
    if (place === MEMORY) {
      machine.mention(written);
      machine.store(instruction.address, size, written);
    } else if (this.isHighByte(place)) {
      machine.set(place - 4, undefined);
    } else {
      // A 32-bit result clears the rest of its register, and a narrower one keeps it.
      machine.set(place, size >= 4 ? written : or(and(machine.get(place), -1n << BigInt(size * 8)), written));
    }
    return NEXT;
  }

  calculate(operation: number, place: number, source: Value): Flow {
    const before = this.read(place);
    if (operation !== CMP) return this.write(place, ARITHMETIC[operation]?.(before, source));
    this.machine.mention(source);
    return NEXT;
  }

  /** For an instruction that changes `place` in a way that we do not follow. */
  scramble(place: number): Flow {
    this.write(place, undefined);
    return OPAQUE;
  }
}

/** Opcodes 0x00 to 0x3d. */
function stepArithmetic(operands: Operands, { opcode, reg, rm, immediate }: Instruction): Flow {
  const operation = opcode >> 3;
  if (opcode & 4) return operands.calculate(operation, RAX, immediate);
  const cancels = ARITHMETIC[operation] === xor || ARITHMETIC[operation] === subtract;
  if (cancels && reg === rm) return operands.write(reg, 0n);
  return opcode & 2
    ? operands.calculate(operation, reg, operands.read(rm))
    : operands.calculate(operation, rm, operands.read(reg));
}

function scrambleStringRegisters(machine: Machine): Flow {
  for (const register of [RCX, RSI, RDI]) machine.set(register, undefined);
  return OPAQUE;
}

/** `lea 0(%esi), %esi` or `mov %esi, %esi`, with which the GNU assembler pads 32-bit code. */
function isSelfAddressed({ wordSize }: Machine, { opcode, reg, rm, bareBase }: Instruction): boolean {
  return wordSize === 4 && (opcode === 0x8d ? reg === bareBase : reg === RSI && rm === RSI);
}

function callTo(machine: Machine, target: Value): Flow {
  machine.push(machine.pc);
  return call(target);
}

/** Opcode 0xff. */
function stepGroup5(machine: Machine, instruction: Instruction): Flow {
  const { rm, reg, size } = instruction;
  if (reg % 8 < 2) return new Operands(machine, instruction, size).scramble(rm);
  const value = rm === MEMORY ? machine.load(instruction.address, machine.wordSize) : machine.get(rm);
  if (reg % 8 === 2) return callTo(machine, value);
  if (reg % 8 === 4) return jump(value);
  if (reg % 8 !== 6) return OPAQUE;
  machine.push(value);
  return NEXT;
}

function stepTwoByte(machine: Machine, instruction: Instruction): Flow {
  const { reg, rm, address, immediate } = instruction;
  const opcode = instruction.opcode - TWO_BYTE;
  if (opcode >> 4 === 8) return branch(add(machine.pc, immediate));
  if (opcode === 0x1f) return PADDING;
  if (opcode === 0x1e && rm !== MEMORY && reg === 7) return NEXT; // ENDBR32, ENDBR64
  if (opcode === 0x0b) return TRAP; // UD2
  if (opcode >> 4 === 9) return new Operands(machine, instruction, 1).scramble(rm); // SETcc
  if ((opcode & 0xf6) === 0xb6) {
    // MOVZX, MOVSX
    const size = opcode & 1 ? 2 : 1;
    const value = new Operands(machine, instruction, size).read(rm);
    return new Operands(machine, instruction, instruction.size).write(
      reg,
      opcode & 8 ? signed(value, size * 8) : value,
    );
  }
  if (opcode >> 4 === 4 || opcode === 0xaf) return clobber(machine, reg); // CMOVcc, IMUL
  machine.mention(address);
  return OPAQUE;
}

/** Opcodes whose low bits are a register or a condition. */
function stepRow(machine: Machine, instruction: Instruction): Flow | undefined {
  const { opcode, size, immediate } = instruction;
  const register = registerInOpcode(instruction);
  switch (opcode & 0xf8) {
    case 0x40: // INC
    case 0x48: // DEC
      return clobber(machine, register);
    case 0x50:
      machine.push(machine.get(register));
      return NEXT;
    case 0x58:
      machine.set(register, machine.pop());
      return NEXT;
    case 0x70:
    case 0x78:
      return branch(add(machine.pc, immediate));
    case 0x90: // XCHG with RAX
      if (register === RAX) return PADDING;
      machine.set(RAX, undefined);
      return clobber(machine, register);
    case 0xb0:
    case 0xb8:
      return new Operands(machine, instruction, opcode & 8 ? size : 1).write(register, immediate);
    default:
      return undefined;
  }
}

function step(machine: Machine): Flow {
  const instruction = decode(machine);
  const { opcode, size, reg, rm, address, immediate } = instruction;
  if (opcode >= TWO_BYTE) return stepTwoByte(machine, instruction);
  // No compiler writes `add %al, (%rax)`. It is two zero bytes, of data or of filling.
  if (opcode === 0 && reg === RAX && instruction.bareBase === RAX) return TRAP;
  // In most opcodes, bit 0 tells a byte from a full-sized operand.
  const operands = new Operands(machine, instruction, opcode & 1 ? size : 1);
  if (opcode < 0x40) return opcode % 8 < 6 ? stepArithmetic(operands, instruction) : OPAQUE;
  switch (opcode) {
    case 0x63: // MOVSXD
      return operands.write(reg, signed(new Operands(machine, instruction, 4).read(rm), 32));
    case 0x68:
    case 0x6a:
      machine.mention(immediate);
      machine.push(immediate);
      return NEXT;
    case 0x69:
    case 0x6b: // IMUL
      return clobber(machine, reg);
    case 0x80:
    case 0x81:
    case 0x83:
      return operands.calculate(reg % 8, rm, immediate);
    case 0x84:
    case 0x85:
    case 0xa8:
    case 0xa9: // TEST
      return NEXT;
    case 0x86:
    case 0x87: // XCHG
      operands.scramble(rm);
      return operands.scramble(reg);
    case 0x88:
    case 0x89:
      if (isSelfAddressed(machine, instruction)) return PADDING;
      return operands.write(rm, operands.read(reg));
    case 0x8a:
    case 0x8b:
      return operands.write(reg, operands.read(rm));
    case 0x8d: // LEA
      if (isSelfAddressed(machine, instruction)) return PADDING;
      return operands.write(reg, address);
    case 0x98: // CDQE
      return size === 8
        ? new Operands(machine, instruction, 8).write(RAX, signed(machine.get(RAX), 32))
        : OPAQUE;
    case 0x99: // CDQ
      return clobber(machine, RDX);
    case 0xa0:
    case 0xa1:
      return operands.write(RAX, operands.read(MEMORY));
    case 0xa2:
    case 0xa3:
      return operands.write(MEMORY, operands.read(RAX));
    case 0xa6:
    case 0xa7: // CMPS
      for (const register of [RSI, RDI]) machine.load(machine.get(register), opcode & 1 ? size : 1);
      return scrambleStringRegisters(machine);
    case 0xa4:
    case 0xa5:
    case 0xaa:
    case 0xab:
    case 0xae: // MOVS, STOS, SCAS
      return scrambleStringRegisters(machine);
    case 0xc0:
    case 0xc1:
    case 0xd0:
    case 0xd1:
    case 0xd2:
    case 0xd3: // Shifts
    case 0xfe:
      return operands.scramble(rm);
    case 0xc2:
    case 0xc3: {
      const target = machine.pop();
      machine.setPart(RSP, plus(machine.get(RSP), Number(immediate ?? 0n)));
      return jump(target);
    }
    case 0xc6:
    case 0xc7:
      return operands.write(rm, immediate);
    case 0xc9: // LEAVE
      machine.setPart(RSP, machine.get(RBP));
      machine.set(RBP, machine.pop());
      return NEXT;
    case 0xcc: // INT3
    case 0xf4: // HLT
      return TRAP;
    case 0xe8:
      return callTo(machine, add(machine.pc, immediate));
    case 0xe9:
    case 0xeb:
      return jump(add(machine.pc, immediate));
    case 0xf6:
    case 0xf7: // TEST, NOT, NEG, then multiplications and divisions
      if (reg % 8 < 2) return NEXT;
      if (reg % 8 < 4) return operands.scramble(rm);
      machine.set(RAX, undefined);
      return clobber(machine, RDX);
    case 0xff:
      return stepGroup5(machine, instruction);
    default:
      return stepRow(machine, instruction) ?? OPAQUE;
  }
}

const COMMON = {
  registerCount: 16,
  alignment: 1,
  stackPointer: RSP,
  result: RAX,
  link: 'stack',
  step,
} as const;

export const X86: Decoder = { ...COMMON, preserved: [RBX, RBP, RSI, RDI], stubBase: RBX, usesPcThunks: true };
export const X86_64: Decoder = { ...COMMON, preserved: [RBX, RBP, 12, 13, 14, 15] };
