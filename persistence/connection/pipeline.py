"""Send several prepared statements in one message, and wait once for all their rows.

This is libpq's pipeline mode. Psycopg's own `pipeline()` writes each statement to the socket by
itself, and so takes five times the CPU.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import count
from typing import Any

from psycopg import Connection, OperationalError, errors, generators
from psycopg.abc import PQGen
from psycopg.adapt import Buffer, PyFormat, Transformer
from psycopg.pq import ExecStatus
from psycopg.pq.abc import PGconn, PGresult

Rows = list[tuple[Any, ...]]
_Query = tuple[bytes, Sequence[Buffer | None]]

_PLACEHOLDER = re.compile(r"%\((\w+)\)s")
# There is a write for each set of changed columns, and each plan takes the server's memory.
_MOST_PREPARED = 100
_NUMBERS = count()


def exchange(
    connection: Connection[Any],
    prepared: dict[bytes, bytes] | None,
    statements: Sequence[str],
    parameters: Mapping[str, object],
) -> PQGen[Rows]:
    """For the connection's `wait`. Returns the last statement's rows, or raises the first error.

    `prepared` has the name of each statement that the server knows. With None, none is prepared.
    """
    values, wire = Transformer(connection), connection.pgconn
    queries: list[_Query] = []
    for statement in statements:
        sql, names = _numbered(statement)
        given = [parameters[name] for name in names]
        queries.append((sql, values.dump_sequence(given, [PyFormat.TEXT] * len(given))))

    wire.enter_pipeline_mode()
    expected = _send(wire, prepared, queries)
    wire.pipeline_sync()
    yield from generators.send(wire)
    results = yield from _receive(wire, len(expected))

    for result, preparing in zip(results, expected, strict=True):
        _raise_if_failed(result)
        if prepared is not None and preparing:
            prepared.update(preparing)
    values.set_pgresult(results[-1])
    return values.load_rows(0, results[-1].ntuples, tuple)


def _send(
    wire: PGconn, prepared: dict[bytes, bytes] | None, queries: list[_Query]
) -> list[dict[bytes, bytes] | None]:
    """Returns an item for each result to come: what the server knows if it succeeds."""
    expected: list[dict[bytes, bytes] | None] = []
    if prepared and len(prepared) > _MOST_PREPARED:
        prepared.clear()
        wire.send_query_params(b"DEALLOCATE ALL", None)
        expected.append(None)
    for sql, values in queries:
        if prepared is None:
            wire.send_query_params(sql, values)
        else:
            if (name := prepared.get(sql)) is None:
                name = b"renewals_%d" % next(_NUMBERS)
                wire.send_prepare(name, sql)
                expected.append({sql: name})
            wire.send_query_prepared(name, values)
        expected.append(None)
    return expected


def _receive(wire: PGconn, expected: int) -> PQGen[list[PGresult]]:
    results: list[PGresult] = []
    try:
        for _ in range(expected + 1):  # The last one marks the end.
            results += yield from generators.fetch_many(wire)
        wire.exit_pipeline_mode()
    except OperationalError:
        for result in results:  # A server that hangs up may first have said why.
            _raise_if_failed(result)
        raise
    return results[:expected]


def _raise_if_failed(result: PGresult) -> None:
    if result.status == ExecStatus.FATAL_ERROR:
        raise errors.error_from_result(result)


@lru_cache(maxsize=1024)
def _numbered(statement: str) -> tuple[bytes, tuple[str, ...]]:
    """With $1 and so on in place of each %(name)s, and the names in that order."""
    names = tuple(dict.fromkeys(_PLACEHOLDER.findall(statement)))
    numbered = _PLACEHOLDER.sub(lambda found: f"${names.index(found[1]) + 1}", statement)
    return numbered.encode(), names
