"""Writes a listing in LLVM's assembly language: one loop over cases, several at a time."""

from __future__ import annotations

import ctypes
import struct

import numpy as np

from scenario_protocol.formulas.listing import Listing, Operand
from scenario_protocol.formulas.symbols import REDUCTIONS, Value

# The first operand if it compares so, or if IF_NAN is NaN, and otherwise the second. With two
# selects, LLVM makes the first into the processor's own instruction for a minimum or maximum.
_EXTREME = (
    "{v}.0 = fcmp COMPARE {F} {0}, {1}\n{v}.1 = select {B} {v}.0, {F} {0}, {F} {1}\n"
    "{v}.2 = fcmp uno {F} IF_NAN, IF_NAN\n{v} = select {B} {v}.2, {F} {0}, {F} {v}.1"
)
# F is a vector of floats and B one of Booleans. T is the type of the result, v. No instruction has
# a fast-math flag, so each rounds as numpy's does. The package says why none is added.
_INSTRUCTIONS = {
    "add": "{v} = fadd {F} {0}, {1}",
    "subtract": "{v} = fsub {F} {0}, {1}",
    "multiply": "{v} = fmul {F} {0}, {1}",
    "divide": "{v} = fdiv {F} {0}, {1}",
    "negative": "{v} = fneg {F} {0}",
    "absolute": "{v} = call {F} @llvm.fabs.v{lanes}f64({F} {0})",
    "sqrt": "{v} = call {F} @llvm.sqrt.v{lanes}f64({F} {0})",
    "as_float": "{v} = uitofp {B} {0} to {F}",
    "less": "{v} = fcmp olt {F} {0}, {1}",
    "less_equal": "{v} = fcmp ole {F} {0}, {1}",
    "greater": "{v} = fcmp ogt {F} {0}, {1}",
    "greater_equal": "{v} = fcmp oge {F} {0}, {1}",
    "equal": "{v} = fcmp oeq {F} {0}, {1}",
    "not_equal": "{v} = fcmp une {F} {0}, {1}",
    "isnan": "{v} = fcmp uno {F} {0}, {0}",
    "bitwise_and": "{v} = and {B} {0}, {1}",
    "bitwise_or": "{v} = or {B} {0}, {1}",
    "invert": "{v} = icmp eq {B} {0}, zeroinitializer",
    "where": "{v} = select {B} {0}, {T} {1}, {T} {2}",
    # As in numpy, `minimum` and `maximum` pass a NaN on, and `fmin` takes the other operand.
    "minimum": _EXTREME.replace("COMPARE", "olt").replace("IF_NAN", "{0}"),
    "maximum": _EXTREME.replace("COMPARE", "ogt").replace("IF_NAN", "{0}"),
    "fmin": _EXTREME.replace("COMPARE", "olt").replace("IF_NAN", "{1}"),
}
# The operation that each reduction repeats, and what it starts from.
_FOLDS = {
    "min": ("minimum", np.inf),
    "max": ("maximum", -np.inf),
    "any": ("bitwise_or", False),
    "all": ("bitwise_and", True),
}


class ArrayHead(ctypes.Structure):
    """How numpy's C interface lays out an array. Every compiled extension relies on it."""

    _fields_ = (
        ("python_object", ctypes.c_char * object.__basicsize__),
        ("data", ctypes.c_void_p),
        ("rank", ctypes.c_int),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
        ("strides", ctypes.c_void_p),
        ("base", ctypes.c_void_p),
        ("dtype", ctypes.c_void_p),
        ("flags", ctypes.c_int),
    )


CONTIGUOUS, WRITEABLE = 0x1, 0x400


def _load(name: str, kind: str, owner: str, offset: int) -> str:
    address = f"%{name}.at = getelementptr i8, ptr %{owner}, i64 {offset}"
    return f"{address}\n%{name} = load {kind}, ptr %{name}.at"


# Gives an array's elements, or null unless it is exactly what the loop takes it for.
_ELEMENTS = f"""
define internal ptr @elements(
    ptr %array, ptr %wanted_dtype, i32 %wanted_flags, i32 %wanted_rank, i64 %first, i64 %last
) noinline {{
{_load("rank", "i32", "array", ArrayHead.rank.offset)}
%rank_fits = icmp eq i32 %rank, %wanted_rank
br i1 %rank_fits, label %look, label %refuse
look:
{_load("data", "ptr", "array", ArrayHead.data.offset)}
{_load("shape", "ptr", "array", ArrayHead.shape.offset)}
{_load("dtype", "ptr", "array", ArrayHead.dtype.offset)}
{_load("flags", "i32", "array", ArrayHead.flags.offset)}
%last_axis = sub i32 %rank, 1
%last_size.at = getelementptr i64, ptr %shape, i32 %last_axis
%first_size = load i64, ptr %shape
%last_size = load i64, ptr %last_size.at
%has_flags = and i32 %flags, %wanted_flags
%flags_fit = icmp eq i32 %has_flags, %wanted_flags
%dtype_fits = icmp eq ptr %dtype, %wanted_dtype
%first_fits = icmp eq i64 %first_size, %first
%last_fits = icmp eq i64 %last_size, %last
%kind_fits = and i1 %flags_fit, %dtype_fits
%shape_fits = and i1 %first_fits, %last_fits
%fits = and i1 %kind_fits, %shape_fits
%found = select i1 %fits, ptr %data, ptr null
ret ptr %found
refuse:
ret ptr null
}}
"""


def llvm_code(listing: Listing, lanes: int) -> str:
    """Return a module that defines `run(objects, rows, cases, *floats)`.

    `objects` is a Python tuple: the dtypes float and bool, the given arrays, and those for the
    results. `rows` is at least 1. The function returns 0 if it refuses an array.
    """
    operands = [*listing.given, *listing.results]
    floats = "".join(f", double %x{at}" for at, operand in enumerate(operands) if not operand.rank)
    lines = [f"define i32 @run(ptr %objects, i64 %rows, i64 %cases{floats}) nounwind {{"]
    arrays = {f"x{at}": operand for at, operand in enumerate(operands) if operand.rank}
    for at, name in enumerate(["float", "bool", *(f"{name}.array" for name in arrays)]):
        lines.append(_load(name, "ptr", "objects", tuple.__basicsize__ + at * tuple.__itemsize__))
    for name, operand in arrays.items():
        flags = CONTIGUOUS | (0 if operand.written is None else WRITEABLE)
        lines += [
            f"%{name} = call ptr @elements(ptr %{name}.array, "
            f"ptr %{'bool' if operand.is_flag else 'float'}, i32 {flags}, i32 {operand.rank}, "
            f"i64 %{'rows' if operand.rank == 2 else 'cases'}, i64 %cases)",
            f"%{name}.refused = icmp eq ptr %{name}, null",
            f"br i1 %{name}.refused, label %refuse, label %{name}.fits",
            f"{name}.fits:",
        ]
    handed = "".join(
        f", {'ptr' if operand.rank else 'double'} %x{at}" for at, operand in enumerate(operands)
    )
    lines += [
        f"%in_full_vectors = and i64 %cases, -{lanes}",
        f"call void @by{lanes}(i64 0, i64 %in_full_vectors, i64 %rows, i64 %cases{handed})",
        f"call void @by1(i64 %in_full_vectors, i64 %cases, i64 %rows, i64 %cases{handed})",
        "ret i32 1\nrefuse:\nret i32 0\n}",
    ]
    loops = (_Loop(operands, listing.steps, width).code(handed) for width in (lanes, 1))
    return "\n".join([_ELEMENTS, *loops, *lines])


class _Loop:
    """Writes a loop over cases, `lanes` at a time.

    For each case, it works out what comes before the rows, then each row, and then what needs all
    rows.
    """

    def __init__(self, operands: list[Operand], steps: list[Value], lanes: int) -> None:
        self._operands, self._steps, self._lanes = operands, steps, lanes
        self._floats, self._flags = f"<{lanes} x double>", f"<{lanes} x i1>"
        self._names = {
            step: self._constant(step.number, step.is_flag)
            if step.operation == "constant"
            else f"%v{at}"
            for at, step in enumerate(steps)
        }

    def code(self, handed: str) -> str:
        lanes, floats = self._lanes, self._floats
        blocks: dict[str, list[str]] = {name: [] for name in ("once", "before", "row", "after")}
        carried = []
        for at, operand in enumerate(self._operands):
            if operand.read is not None:
                blocks[("once", "before", "row")[operand.rank]].append(self._read(at, operand.read))
        for value in (step for step in self._steps if step.operands):
            name, operands = self._names[value], [self._names[one] for one in value.operands]
            operation, block = value.operation, ("once", "before", "row")[value.rank]
            if operation in REDUCTIONS:
                (operation, start), block = _FOLDS[operation], "row"
                sources = f"[{self._constant(start, value.is_flag)}, %before], [{name}, %row]"
                carried.append(f"{name}.so_far = phi {self._type(value)} {sources}")
                operands.insert(0, f"{name}.so_far")
            elif value.needs_all_rows:
                block = "after"
            if operation not in _INSTRUCTIONS:
                raise TypeError(f"a formula cannot use {operation}")
            blocks[block].append(
                _INSTRUCTIONS[operation].format(
                    *operands, v=name, F=floats, B=self._flags, T=self._type(value), lanes=lanes
                )
            )
        for at, operand in enumerate(self._operands):
            if operand.written is not None:
                blocks["row" if operand.rank == 2 else "after"].append(
                    self._write(at, operand.written)
                )
        once, before, row, after, carry = map("\n".join, (*blocks.values(), carried))
        return f"""
declare {floats} @llvm.fabs.v{lanes}f64({floats})
declare {floats} @llvm.sqrt.v{lanes}f64({floats})
define internal void @by{lanes}(i64 %first, i64 %end, i64 %rows, i64 %cases{handed}) nounwind {{
once:
{once}
br label %next
next:
%case = phi i64 [%first, %once], [%next_case, %after]
%more_cases = icmp ult i64 %case, %end
br i1 %more_cases, label %before, label %done
before:
{before}
br label %row
row:
%rows_done = phi i64 [1, %before], [%next_row, %row]
%cell = phi i64 [%case, %before], [%next_cell, %row]
{carry}
{row}
%next_row = add i64 %rows_done, 1
%next_cell = add i64 %cell, %cases
%more_rows = icmp ult i64 %rows_done, %rows
br i1 %more_rows, label %row, label %after
after:
{after}
%next_case = add i64 %case, {lanes}
br label %next
done:
ret void
}}"""

    def _type(self, value: Value) -> str:
        return self._flags if value.is_flag else self._floats

    def _constant(self, number: float, is_flag: bool) -> str:
        one = f"i1 {int(number)}" if is_flag else f"double 0x{struct.pack('>d', number).hex()}"
        return f"<{', '.join([one] * self._lanes)}>"

    def _address(self, name: str, at: int, value: Value) -> str:
        element, index = "i8" if value.is_flag else "double", ("case", "cell")[value.rank - 1]
        return f"{name} = getelementptr {element}, ptr %x{at}, i64 %{index}"

    def _read(self, at: int, value: Value) -> str:
        name, lanes = self._names[value], self._lanes
        if not value.rank:
            return (
                f"{name}.0 = insertelement <1 x double> poison, double %x{at}, i32 0\n"
                f"{name} = shufflevector <1 x double> {name}.0, <1 x double> poison, "
                f"<{lanes} x i32> zeroinitializer"
            )
        address = self._address(f"{name}.at", at, value)
        if not value.is_flag:
            return f"{address}\n{name} = load {self._floats}, ptr {name}.at, align 1"
        return (
            f"{address}\n{name}.0 = load <{lanes} x i8>, ptr {name}.at, align 1\n"
            f"{name} = icmp ne <{lanes} x i8> {name}.0, zeroinitializer"
        )

    def _write(self, at: int, value: Value) -> str:
        name, lanes = self._names[value], self._lanes
        address = self._address(f"%w{at}.at", at, value)
        if not value.is_flag:
            return f"{address}\nstore {self._floats} {name}, ptr %w{at}.at, align 1"
        return (
            f"{address}\n%w{at} = zext {self._flags} {name} to <{lanes} x i8>\n"
            f"store <{lanes} x i8> %w{at}, ptr %w{at}.at, align 1"
        )
