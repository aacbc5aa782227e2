"""A finite automaton over bytes."""

from ..compiling._compile import serial
from ..compiling._types import Ints

BITS = 6  # Of a state, which is kept as its own place in a row of the table.


@serial
def scan(table: Ints, text: Ints) -> tuple[int, int]:
    """The last state, and how often state 0 was left.

    Each byte's row of the table packs the next state for all states. The row can then be loaded
    before the state is known, and only a shift waits for it.
    """
    state = count = 0
    for i in range(text.size):
        following = (table[text[i]] >> state) & (2**BITS - 1)
        count += (state == 0) & (following != 0)
        state = following
    return state // BITS, count
