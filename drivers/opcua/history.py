"""Fills the gap after a lost connection, from the history that a server keeps of some variables."""

from collections.abc import Sequence
from datetime import UTC, datetime

from asyncua import Client, ua
from iotcad_drivers.opcua.values import reading, stated_time
from iotcad_drivers.opcua.variables import Variable, batches

from iotcad.ingest.driver import Sink

MAX_GAP_SECONDS = 3600.0  # of a longer gap only the end is filled, so that live readings soon resume


async def fill_gap(
    client: Client, variables: Sequence[Variable], gap: tuple[float, float], offset: float, sink: Sink
) -> None:
    """Hands in the recorded values within `gap`, whose times are `offset` seconds ahead of the server's."""
    start = max(gap[0], gap[1] - MAX_GAP_SECONDS) - offset
    end = gap[1] - offset
    if start >= end:
        return
    details = ua.ReadRawModifiedDetails(
        IsReadModified=False,
        StartTime=datetime.fromtimestamp(start, UTC),
        EndTime=datetime.fromtimestamp(end, UTC),
        NumValuesPerNode=0,
        ReturnBounds=False,
    )
    try:
        for batch in batches([variable for variable in variables if variable.has_history]):
            for field, value in await _recorded(client, batch, details):
                number = reading(value)
                measured = stated_time(value)
                if isinstance(number, float) and measured is not None and start < measured <= end:
                    sink.values({field: number}, time=measured + offset)
    except ua.UaStatusCodeError as error:
        sink.reject("a gap that the server's history did not fill", ua.StatusCode(error.code).name)


async def _recorded(
    client: Client, variables: Sequence[Variable], details: ua.ReadRawModifiedDetails
) -> list[tuple[str, ua.DataValue]]:
    recorded = []
    unfinished: dict[Variable, bytes | None] = dict.fromkeys(variables)
    while unfinished:
        request = ua.HistoryReadParameters(
            HistoryReadDetails=details,
            TimestampsToReturn=ua.TimestampsToReturn.Source,
            ReleaseContinuationPoints=False,
            NodesToRead=[
                ua.HistoryReadValueId(NodeId=variable.node, ContinuationPoint=position)
                for variable, position in unfinished.items()
            ],
        )
        results = dict(zip(unfinished, await client.uaclient.history_read(request), strict=True))
        for variable, result in results.items():
            recorded += [(variable.field, value) for value in getattr(result.HistoryData, "DataValues", None) or ()]
        unfinished = {
            variable: result.ContinuationPoint for variable, result in results.items() if result.ContinuationPoint
        }
    return recorded
