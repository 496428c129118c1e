"""One formula at three speeds, with the same result to the last bit.

A formula is an elementwise function of numpy arrays without branches. It may use `+ - * /`,
comparisons, `& | ~`, `abs`, and numpy's `sqrt`, `minimum`, `maximum` and `where`. Neither
`minimum` nor `maximum` may be given NaN, and nothing may be divided by zero.

| For | It runs |
|---|---|
| a few elements | as one line of Python floats, which saves numpy's cost for each operation |
| more | on numpy arrays |
| enough to be worth the wait | as one loop that numba compiles to vector instructions |
"""

from scenario_protocol.formulas.dispatch import compile_what_pays, for_some, formula

__all__ = ["compile_what_pays", "for_some", "formula"]
