"""The native loop that runs tapes."""

import numpy as np

from mcstat._engine.assembler import Tape
from mcstat._engine.instruction import ASK_PYTHON, CHAIN_ADD, HALTED, MULTIPLY_ADD, OK, OTHER_PATH, Instruction
from mcstat._engine.native import Floats, Native, Struct, call_int, jit, select, shifted, vectors
from mcstat._engine.native.structs import StructArray, address_of

MOST_PATHS = 16


class _LinkedTape(Struct):
    code: Instruction
    value_length: int
    length: int
    output: Floats
    gradient: Floats


class Machine(Struct):
    """The tapes of one function, linked to memory that only one chain uses.

    Where no tape applies, it calls `callback(status, wants_gradient)`, which fills `output` and `gradient`
    and returns OK, or returns another status. OTHER_PATH from the callback means that it has added a tape.
    """

    run: int
    callback: int
    halted: bool
    input_size: int
    """How many leading elements of `input` a call brings. The rest stay as they are."""
    output_size: int
    input: Floats
    output: Floats
    gradient: Floats
    tapes: _LinkedTape
    tape_count: int

    def __init__(self, input: Floats, input_size: int, output_size: int, callback: int) -> None:
        self._table = np.zeros((MOST_PATHS, len(_LinkedTape.kinds)), dtype=np.int64)
        self._memory: list[object] = []
        super().__init__(
            run=RUN.address,
            callback=callback,
            input_size=input_size,
            output_size=output_size,
            input=input,
            output=np.zeros(output_size),
            gradient=np.zeros(input_size),
            tapes=StructArray(self._table),
        )

    def add(self, tape: Tape) -> None:
        code, workspace, results = tape.link(self.input)
        self._table[self.tape_count] = address_of(code), tape.value_length, len(code), *results
        self._memory.append((tape, code, workspace))
        self.tape_count += 1

    def remove_last(self) -> None:
        self.tape_count -= 1
        self._memory.pop()


@jit
def _execute(code: Instruction, length: int) -> int:
    for line in range(length):
        instruction = shifted(code, line)
        if instruction.loop == MULTIPLY_ADD:
            instruction.out[0] = instruction.a[0] * instruction.b[0] + instruction.c[0]
        elif instruction.loop == CHAIN_ADD:
            a, b = instruction.a[0], instruction.b[0]
            instruction.out[0] = select((a == 0.0) | (b == 0.0), 0.0, a * b) + instruction.c[0]
        else:
            status = call_int(instruction.loop, instruction)
            if status != OK:
                return status
    return OK


def _run(machine: Machine, point: Floats, output: Floats, gradient: Floats, wants_gradient: bool) -> int:
    if machine.halted:
        return HALTED
    vectors.copy(machine.input, point, machine.input_size)
    found_output, found_gradient = machine.output, machine.gradient
    status, tried = OTHER_PATH, 0
    while status == OTHER_PATH:
        if tried < machine.tape_count:
            tape = shifted(machine.tapes, tried)
            tried += 1
            status = _execute(tape.code, tape.length if wants_gradient else tape.value_length)
            if status == OK:
                found_output, found_gradient = tape.output, tape.gradient
            elif status == ASK_PYTHON:
                status = call_int(machine.callback, ASK_PYTHON, wants_gradient)
        else:
            status = call_int(machine.callback, OTHER_PATH, wants_gradient)
            if status == OTHER_PATH and tried == machine.tape_count:
                return OTHER_PATH
    if status == OK:
        vectors.copy(output, found_output, machine.output_size)
        if wants_gradient:
            vectors.copy(gradient, found_gradient, machine.input_size)
    return status


RUN = Native(_run)


def _run_rows(machine: Machine, points: Floats, outputs: Floats, count: int) -> int:
    """Outputs for many points. Returns how many succeeded before the first that did not."""
    for row in range(count):
        point, output = shifted(points, row * machine.input_size), shifted(outputs, row * machine.output_size)
        if call_int(machine.run, machine, point, output, output, 0) != OK:
            return row
    return count


RUN_ROWS = Native(_run_rows)
