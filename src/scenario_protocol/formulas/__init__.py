"""Functions of numpy arrays that are compiled once they are much used, to the same bits.

A formula is ordinary numpy code, and runs as such until it is compiled or where it cannot be. Its
arrays are (cases,) or (rows, cases), and hold floats or Booleans. It may:

- take them from its arguments by attribute, key or index, as in `state.speed[EGO]`;
- use `+ - * /`, comparisons, `& | ~`, `abs`, and numpy's `sqrt`, `isnan`, `where`,
  `minimum`, `maximum` and `fmin`, all of which treat NaN as numpy does;
- reduce rows with `min`, `max`, `any` or `all`, but not go back to rows with the result;
- write to a given array, with `[:] =`, `+=` or `out=`, and return arrays, alone or in tuples;
- branch on an integer, a Python `bool` or None, but not on a float or an array.

It must have no other effect, and call no other formula except through an argument's property.

This is a compiler of our own, and each operation is a way to differ from numpy. So it gains no
further operation: work out anything else outside the formula, and pass it in.
"""

from scenario_protocol.formulas.dispatch import compile_what_pays, formula, why_on_numpy

__all__ = ["compile_what_pays", "formula", "why_on_numpy"]
