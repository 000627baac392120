"""Finds the variables to read in a server's address space, with their names and units."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar

from asyncua import Client, ua

T = TypeVar("T")
Children = Mapping[ua.NodeId, list[ua.ReferenceDescription]]

NODES_AT_ONCE = 100  # in one request; small PLCs take no more
MAX_NODES = 50_000  # that one search visits

_HAS_PROPERTY = ua.NodeId(ua.Int32(ua.ObjectIds.HasProperty))
_HIERARCHICAL = ua.NodeId(ua.Int32(ua.ObjectIds.HierarchicalReferences))

# What the driver knows about data types. A server's own type is taken for that of the value which it holds.
ValueType = Literal["boolean", "integer", "real"]
_VALUE_TYPES: dict[str, ValueType] = {
    "Boolean": "boolean",
    **dict.fromkeys(("SByte", "Int16", "Int32", "Int64", "Integer", "Enumeration"), "integer"),
    **dict.fromkeys(("Byte", "UInt16", "UInt32", "UInt64", "UInteger"), "integer"),
    **dict.fromkeys(("Float", "Double", "Number", "Duration"), "real"),
}
_ROLES_OF_DATA_TYPES = {ua.ObjectIds.Enumeration: "state", ua.ObjectIds.Counter: "counter"}
# An enumeration's data type (OPC 10000-3, 5.8.3) and a multi-state variable (OPC 10000-8, 5.3.3) have one of these.
_STATE_PROPERTIES = {"EnumStrings", "EnumValues"}


@dataclass(frozen=True)
class Variable:
    field: str
    node: ua.NodeId
    value_type: ValueType
    unit: str | None
    has_history: bool
    role: str | None = None


@dataclass
class Search:
    """What was found, and what is wrong with the nodes that the config names."""

    variables: list[Variable] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def batches(items: Sequence[T]) -> Iterator[list[T]]:
    return (list(items[start : start + NODES_AT_ONCE]) for start in range(0, len(items), NODES_AT_ONCE))


def parse_node(text: str) -> tuple[str | None, ua.NodeId]:
    """Returns the namespace's URI if the text gives one, and the node. Raises ValueError if it is no node id."""
    uri, identifier = None, text
    if text.startswith("nsu="):
        uri, _, identifier = text.removeprefix("nsu=").partition(";")
    try:
        return uri, ua.NodeId.from_string(identifier)
    except (ua.UaError, ValueError):
        raise ValueError(f"expected a node id such as ns=2;s=Tank.Level or nsu=urn:plc;i=7, not {text!r}") from None


async def search(client: Client, listed: Mapping[str, str], roots: Sequence[str]) -> Search:
    """Finds the listed variables, and all that hold a number under the roots. Both are node ids as written."""
    result = Search()
    nodes = await _existing(client, [*listed.values(), *roots], result.problems)
    named = [(name, nodes[text]) for name, text in listed.items() if text in nodes]
    result.variables = await _described(client, named)
    usable = {variable.field for variable in result.variables}
    result.problems += [
        f"the node {text} is not a variable that holds one number"
        for name, text in listed.items()
        if text in nodes and name not in usable
    ]
    seen = {node for _, node in named}
    found: list[tuple[str, ua.NodeId]] = []
    for text in filter(nodes.__contains__, roots):
        path = [str((await client.get_node(nodes[text]).read_browse_name()).Name)] if len(roots) > 1 else []
        found += await _below(client, nodes[text], path, seen)
    if len(seen) >= MAX_NODES:
        result.problems.append(f"the search ended after {MAX_NODES:,} nodes: set `browse` to a smaller part")
    uses = Counter([*listed, *(name for name, _ in found)])
    unique = [(name if uses[name] == 1 else f"{name}.{node.to_string()}", node) for name, node in found]
    browsed = await _described(client, unique)
    result.variables += browsed
    if not browsed:
        result.problems += [f"no variable under {text} holds a number" for text in roots if text in nodes]
    return result


async def _existing(client: Client, texts: list[str], problems: list[str]) -> dict[str, ua.NodeId]:
    """Returns the nodes that the server has, by their text, and adds a problem for each other one."""
    namespaces = await client.get_namespace_array()
    nodes = {}
    for text in dict.fromkeys(texts):
        uri, node = parse_node(text)
        if uri is None:
            nodes[text] = node
        elif uri in namespaces:
            nodes[text] = ua.NodeId(node.Identifier, ua.Int16(namespaces.index(uri)))
        else:
            problems.append(f"the server has no namespace {uri}")
    classes = await _read(client, list(nodes.values()), ua.AttributeIds.NodeClass)
    for text, node_class in zip(list(nodes), classes, strict=True):
        if not is_good(node_class):
            problems.append(f"the server has no node {text} ({status_name(node_class)})")
            del nodes[text]
    return nodes


async def _below(client: Client, root: ua.NodeId, path: list[str], seen: set[ua.NodeId]) -> list[tuple[str, ua.NodeId]]:
    """Returns the variables under a node, each named by its shortest path, and adds the nodes it visits to `seen`."""
    found = []
    level = [(root, path)]
    while level and len(seen) < MAX_NODES:
        children = await _children(client, [node for node, _ in level])
        next_level = []
        for (_, parent_path), references in zip(level, children, strict=True):
            for reference in sorted(references, key=lambda reference: reference.BrowseName.Name or ""):
                node = _local(reference)
                is_property = reference.ReferenceTypeId == _HAS_PROPERTY
                if is_property or node.NamespaceIndex == 0 or node in seen:  # namespace 0 is the server's own state
                    continue
                seen.add(node)
                child_path = [*parent_path, reference.BrowseName.Name or node.to_string()]
                next_level.append((node, child_path))
                if reference.NodeClass == ua.NodeClass.Variable:
                    found.append((".".join(child_path), node))
        level = next_level
    return found


async def _described(client: Client, named: list[tuple[str, ua.NodeId]]) -> list[Variable]:
    """Returns those of the nodes that hold one number."""
    nodes = [node for _, node in named]
    values = await _read(client, nodes, ua.AttributeIds.Value)
    data_types = await _read(client, nodes, ua.AttributeIds.DataType)
    historizing = await _read(client, nodes, ua.AttributeIds.Historizing)
    type_nodes = {data_type for data_type in map(content, data_types) if isinstance(data_type, ua.NodeId)}
    owners = [*nodes, *type_nodes]
    children = dict(zip(owners, await _children(client, owners), strict=True))
    units = await _units(client, children)
    variables = []
    for (name, node), value, data_type, history in zip(named, values, data_types, historizing, strict=True):
        value_type = _value_type(value, content(data_type))
        if value_type:
            role = "state" if value_type == "boolean" else _role(node, content(data_type), children)
            variables.append(Variable(name, node, value_type, units.get(node), content(history) is True, role))
    return variables


def _role(node: ua.NodeId, data_type: object, children: Children) -> str | None:
    if not isinstance(data_type, ua.NodeId):
        return None
    if any(reference.BrowseName.Name in _STATE_PROPERTIES for reference in children[node] + children[data_type]):
        return "state"
    if data_type.NamespaceIndex == 0 and isinstance(data_type.Identifier, int):
        return _ROLES_OF_DATA_TYPES.get(data_type.Identifier)
    return None


def _value_type(value: ua.DataValue, data_type: object) -> ValueType | None:
    if value.Value is not None and content(value) is not None:
        return None if isinstance(content(value), list) else _VALUE_TYPES.get(value.Value.VariantType.name)
    if isinstance(data_type, ua.NodeId) and data_type.NamespaceIndex == 0 and isinstance(data_type.Identifier, int):
        return _VALUE_TYPES.get(ua.ObjectIdNames.get(data_type.Identifier, ""))
    return None


async def _units(client: Client, children: Children) -> dict[ua.NodeId, str]:
    properties = {
        node: _local(reference)
        for node, references in children.items()
        for reference in references
        if reference.BrowseName.Name == "EngineeringUnits"
    }
    values = await _read(client, list(properties.values()), ua.AttributeIds.Value)
    units = {}
    for node, value in zip(properties, values, strict=True):
        unit = content(value)
        if isinstance(unit, ua.EUInformation) and unit.DisplayName.Text:
            units[node] = unit.DisplayName.Text
    return units


async def _children(client: Client, nodes: list[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
    """Returns the objects and variables directly under each node."""
    children = []
    for batch in batches(nodes):
        results = await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=list(map(_browse_request, batch))))
        finished = [await _all_references(client, result) for result in results]
        for node, result, references in zip(batch, results, finished, strict=True):
            if result.StatusCode.value == ua.StatusCodes.BadNoContinuationPoints:
                (alone,) = await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=[_browse_request(node)]))
                references = await _all_references(client, alone)
            children.append(references)
    return children


async def _all_references(client: Client, result: ua.BrowseResult) -> list[ua.ReferenceDescription]:
    references = list(result.References or ())
    while result.ContinuationPoint and len(references) < MAX_NODES:
        more = ua.BrowseNextParameters(ReleaseContinuationPoints=False, ContinuationPoints=[result.ContinuationPoint])
        (result,) = await client.uaclient.browse_next(more)
        references += result.References or ()
    return references


def _browse_request(node: ua.NodeId) -> ua.BrowseDescription:
    return ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=_HIERARCHICAL,
        IncludeSubtypes=True,
        NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
        ResultMask=ua.BrowseResultMask.All,
    )


def _local(reference: ua.ReferenceDescription) -> ua.NodeId:
    return ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)


async def _read(client: Client, nodes: list[ua.NodeId], attribute: ua.AttributeIds) -> list[ua.DataValue]:
    return [value for batch in batches(nodes) for value in await client.uaclient.read_attributes(batch, attribute)]


def is_good(value: ua.DataValue) -> bool:
    """Says whether the status is neither Bad nor Uncertain. A server may leave out a status that is Good."""
    return value.StatusCode is None or value.StatusCode.is_good()


def status_name(value: ua.DataValue) -> str:
    code = value.StatusCode.value if value.StatusCode else 0
    return ua.StatusCode(ua.UInt32(code & 0xFFFF0000)).name  # the low bits are flags


def content(value: ua.DataValue) -> object:
    return None if value.Value is None else value.Value.Value
