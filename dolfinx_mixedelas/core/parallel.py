"""Reductions, collective errors and the exchange of rows between ranks."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from mpi4py import MPI

import numpy as np

from . import interrupts
from .arrays import Array, sum_by
from .errors import InputError


def reduce(comm: MPI.Intracomm, values: Any, op: MPI.Op = MPI.SUM) -> Array:
    """Combine an array over the ranks, entry by entry."""
    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op)
    return result


def total(comm: MPI.Intracomm, values: Any) -> float:
    """The sum of all entries on all ranks."""
    return float(reduce(comm, np.sum(values)))


def largest(comm: MPI.Intracomm, values: Any) -> float:
    """The largest magnitude on any rank, or zero if there are no entries."""
    return float(reduce(comm, np.abs(values).max(initial=0), MPI.MAX))


def bounding_box(comm: MPI.Intracomm, points: Array) -> tuple[Array, Array]:
    """The lowest and the highest corner of the box around points (..., direction) on all ranks."""
    x = points.reshape(-1, points.shape[-1])
    negated_low, high = reduce(comm, np.stack([-x, x]).max(axis=1, initial=-np.inf), MPI.MAX)
    return 0.0 - negated_low, high


def diameter(comm: MPI.Intracomm, points: Array) -> float:
    """The longest side of that box."""
    low, high = bounding_box(comm, points)
    return float((high - low).max())


def anywhere(comm: MPI.Intracomm, flags: Any) -> bool:
    """Whether any entry is true on any rank."""
    return total(comm, np.any(flags)) > 0


def gathered(comm: MPI.Intracomm, columns: Iterable[Array]) -> list[Array]:
    """Each of some arrays, with the rows of all ranks."""
    return [np.concatenate(parts) for parts in zip(*comm.allgather(list(columns)), strict=True)]


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Run a block without communication; if it fails on one rank, fail on all."""
    failure: BaseException | None = None
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        failure = error
    failure = failure or interrupts.pending()
    if anywhere(comm, failure is not None):
        first = next(error for error in comm.allgather(failure) if error is not None)
        raise failure or first


def on_root[T](comm: MPI.Intracomm, job: Callable[[], T]) -> T:
    """Run ``job`` on rank 0, and give its result or its exception to all ranks."""
    with together(comm):
        result = job() if comm.rank == 0 else None
    return comm.bcast(result)


def refuse(comm: MPI.Intracomm, offenders: Array, message: Callable[[Any], str]) -> None:
    """Raise on all ranks if any rank has offenders, with the message for the first."""
    with together(comm):
        if len(offenders):
            raise InputError(message(offenders[0]))


class Router:
    """Sends row i of an array to rank ``ranks[i]``, and carries the answers back."""

    def __init__(self, comm: MPI.Intracomm, ranks: Array) -> None:
        self._comm = comm
        self._order = np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def send(self, rows: Array) -> Array:
        """The rows that were addressed to this rank."""
        if self._comm.size == 1:
            return rows
        return self._exchange(rows[self._order], self._sent, self._received)

    def reply(self, rows: Array) -> Array:
        """Given an answer for each row received, the answers to the rows sent."""
        if self._comm.size == 1:
            return rows
        answers = self._exchange(rows, self._received, self._sent)
        ordered = np.empty_like(answers)
        ordered[self._order] = answers
        return ordered

    def _exchange(self, rows: Array, outgoing: Array, incoming: Array) -> Array:
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        source = np.ascontiguousarray(rows)
        self._comm.Alltoallv([source, outgoing * width], [result, incoming * width])
        return result


class Fetcher:
    """Gets rows by their global numbers, from arrays that the ranks hold in runs.

    Args:
        comm: The ranks.
        held: The length of this rank's run.
        numbers: The rows that this rank wants.
    """

    def __init__(self, comm: MPI.Intracomm, held: int, numbers: Array) -> None:
        self._held, starts = held, np.cumsum([0, *comm.allgather(held)])
        self._router = Router(comm, np.searchsorted(starts, numbers, side="right") - 1)
        self._asked = self._router.send(numbers) - starts[comm.rank]

    def __call__(self, rows: Array) -> Array:
        """The wanted rows, given this rank's run."""
        return self._router.reply(rows[self._asked])

    def collect(self, rows: Array) -> Array:
        """The other way: this rank's run of the sums of what all give for their wanted rows."""
        return sum_by(self._asked, self._router.send(rows), self._held)


class Sharing:
    """Keeps arrays with a row for each entry of a DOLFINx index map equal across ranks.

    Unlike ``dolfinx.la.Vector`` it takes any row shape and type, and it makes no
    communicator: MPI has few of them, and users keep every step of an adaptive run.
    """

    def __init__(self, comm: MPI.Intracomm, index_map: Any) -> None:
        self.comm = comm
        self.owned: int = index_map.size_local
        self.total: int = index_map.size_global
        self.size: int = self.owned + index_map.num_ghosts
        self.numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        self.owners = np.concatenate([np.full(self.owned, comm.rank), index_map.owners])
        self._router = Router(comm, self.owners[self.owned :])
        self._targets = self._router.send(self.numbers[self.owned :]) - index_map.local_range[0]

    def repeated(self, counts: Array) -> "Sharing":
        """That of arrays which have each row so many times, or not at all."""
        owned, ghost_counts = int(counts[: self.owned].sum()), counts[self.owned :]
        first, starts = self.comm.exscan(owned) or 0, np.cumsum(counts) - counts
        shifts = (self.update(first + starts) - starts)[self.owned :].repeat(ghost_counts)
        index_map = SimpleNamespace(
            size_local=owned,
            size_global=int(total(self.comm, owned)),
            local_range=(first, first + owned),
            num_ghosts=len(shifts),
            ghosts=shifts + owned + np.arange(len(shifts)),
            owners=self.owners[self.owned :].repeat(ghost_counts),
        )
        return Sharing(self.comm, index_map)

    def update(self, rows: Array) -> Array:
        """Overwrite the ghost rows with their owners', in place."""
        rows[self.owned :] = self._router.reply(rows[self._targets])
        return rows

    def combine(self, rows: Array, op: np.ufunc = np.add) -> Array:
        """Replace each row by its sum, or other reduction, over the ranks, in place."""
        op.at(rows, self._targets, self._router.send(rows[self.owned :]))
        return self.update(rows)

    def sum(self, index: Array, values: Array) -> Array:
        """For each row, the sum on all ranks of the values that ``index`` sends to it."""
        return self.combine(sum_by(index, values, self.size))

    def mean(self, index: Array, values: Array, weights: Array | float = 1.0) -> Array:
        """Likewise the weighted mean of vectors. ``weights`` broadcasts like ``index``."""
        weights = np.broadcast_to(weights, index.shape)[..., None]
        sums = self.sum(index, np.concatenate([weights * values, weights], axis=-1))
        return sums[:, :-1] / sums[:, -1:]

    def max(self, index: Array, values: Array) -> Array:
        """Likewise the largest value, entry by entry, or minus infinity if there is none."""
        rows = np.full((self.size, *values.shape[index.ndim :]), -np.inf)
        np.maximum.at(rows, index, values)
        return self.combine(rows, np.maximum)

    def pick(self, index: Array, values: Array) -> Array:
        """Likewise one of the values, equal on all ranks, where they differ slightly.

        It is one rank's whole value: a mixture of two points on a surface would lie off it.
        """
        holders = np.full(self.size, -1)
        holders[index] = self.comm.rank
        rows = np.zeros((self.size, *values.shape[index.ndim :]))
        rows[index] = values
        rows[self.combine(holders, np.maximum) != self.comm.rank] = 0
        return self.combine(rows)

    def any(self, index: Array) -> Array:
        """For each row, whether ``index`` holds it on any rank."""
        flags = np.zeros(self.size, bool)
        flags[index] = True
        return self.combine(flags, np.logical_or)
