"""The network's equations, solved once as a list of operations that any currents can be put through.

Buses are eliminated one by one, those with the fewest neighbours first. SuperLU would do as well, but on a
small grid, getting its factors out costs as much as simulating two seconds.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import count

import numpy as np
from scipy import sparse

from models.grid.dynamics.compiler import Table, compile_loop, helper, record
from models.grid.dynamics.stepper.tables import BUS, FACTOR

_WEAK = 0.01  # a pivot under this share of its column's largest entry waits, as a series capacitor's may
_END = -1

# Each column is a linked list of its entries off the diagonal. The pattern is symmetric.
_ENTRY = record(value=complex, row=np.int32, next=np.int32)
_COLUMN = record(first=np.int32, length=np.int32, entry=np.int32, touched=np.int32, is_gone=bool)


def factorise(admittance: sparse.csc_array, shunts: Table, buses: Table) -> Table:
    """Of the matrix with these shunts added. Sets each bus's pivot, which is not finite if it is singular."""
    matrix = np.asarray(admittance.indptr, np.intc), np.asarray(admittance.indices, np.intc), admittance.data
    for doublings in count(1):
        room = (len(admittance.data) + 1) << doublings
        factors, scratch = np.empty(room, FACTOR), (np.empty(room, _ENTRY), np.zeros(len(buses), _COLUMN))
        if (used := _compiled()(*matrix, shunts, buses, factors, *scratch)) <= room:
            break
    return factors[:used]


@helper
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@helper
def _link(entries: Table, new: int, columns: Table, row: int, column: int, value: complex) -> None:
    entries[new].value, entries[new].row, entries[new].next = value, row, columns[column].first
    columns[column].first = new
    columns[column].length += 1


@helper
def _take_out(entries: Table, columns: Table, row: int, column: int) -> complex:
    """Also leaves, with each other row, where this column's entry for it is."""
    value, before, at = 0j, _END, columns[column].first
    while at != _END:
        entry = entries[at]
        if entry.row != row:
            columns[entry.row].entry, before = at, at
        elif before == _END:
            value, columns[column].first = entry.value, entry.next
        else:
            value, entries[before].next = entry.value, entry.next
        at = entry.next
    columns[column].length -= 1
    return value


@helper
def _is_weak(entries: Table, at: int, pivot: complex) -> bool:
    while at != _END and not _square(pivot) < _WEAK * _WEAK * _square(entries[at].value):
        at = entries[at].next
    return at != _END


def _eliminate(
    starts: Table,
    rows: Table,
    values: Table,
    shunts: Table,
    buses: Table,
    factors: Table,
    entries: Table,
    columns: Table,
) -> int:
    """Returns how many factors there are, or more than there is room for."""
    made, room = 0, len(factors)
    for k in range(len(buses)):
        columns[k].first, buses[k].per_pivot = _END, shunts[k]  # the diagonal, until the bus goes
        for at in range(starts[k], starts[k + 1]):
            if rows[at] == k:
                buses[k].per_pivot += values[at]
            elif values[at] != 0.0:  # an open branch would carry one island's NaN to another
                _link(entries, made, columns, rows[at], k, values[at])
                made += 1
    done, left, most, sweep = 0, len(buses), 0, 0
    while left:  # no two neighbours go in one sweep, so that the processor can overlap their operations
        were_left, sweep = left, sweep + 1
        for k in range(len(buses)):
            column, pivot = columns[k], buses[k].per_pivot
            if column.is_gone or column.length > most or column.touched == sweep:
                continue
            if most < left and _is_weak(entries, column.first, pivot):
                continue
            if made + column.length * column.length > room:
                return room + 1
            per_pivot = buses[k].per_pivot = pivot.conjugate() * (1.0 / _square(pivot))
            column.is_gone, left, across = True, left - 1, column.first
            while across != _END:
                j, down = entries[across].row, column.first
                while down != _END:
                    columns[entries[down].row].entry, down = _END, entries[down].next
                upper, down = _take_out(entries, columns, k, j), column.first
                forwards, backwards = factors[done], factors[room - 1 - done]
                forwards.value, forwards.target, forwards.source = -entries[across].value * per_pivot, j, k
                backwards.value, backwards.target, backwards.source = -upper, k, j
                while down != _END:
                    i, change = entries[down].row, -entries[down].value * per_pivot * upper
                    if i == j:
                        buses[j].per_pivot += change
                    elif columns[i].entry != _END:
                        entries[columns[i].entry].value += change
                    else:
                        _link(entries, made, columns, i, j, change)
                        made += 1
                    down = entries[down].next
                columns[j].touched, done, across = sweep, done + 1, entries[across].next
        most += left == were_left
    for at in range(done):
        factors[done + at] = factors[room - done + at]
        factors[done + at].value *= buses[factors[done + at].source].per_pivot
    return 2 * done


@cache
def _compiled() -> Callable[..., int]:
    kinds = np.intc, np.intc, complex, complex, BUS, FACTOR, _ENTRY, _COLUMN
    return compile_loop(_eliminate, [np.empty(0, kind) for kind in kinds])
