"""Our nodes in the server's address space: folders, variables and methods, named by dotted paths."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any, Self

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from advisor.opcua.stack import node_id, status
from advisor.opcua.values import Variable

_VALUE = AttributeIds.Value
_NO_VALUE = status("BadNoData")
_GOOD = ua.StatusCode()
_UNITS_URI = "http://www.opcfoundation.org/UA/units/un/cefact"
# Common codes of UNECE Recommendation 20. Any other unit is published by its name alone.
_UNIT_CODES = {
    **{"%": "P1", "°C": "CEL", "degC": "CEL", "K": "KEL", "bar": "BAR", "mbar": "MBR", "kPa": "KPA"},
    **{"kg/s": "KGS", "kg/h": "E93", "t/h": "E18", "m3/h": "MQH", "kW": "KWT", "MW": "MAW"},
}


class _Shared(ua.DataValue):
    """Never changed once published, so asyncua's deep copy for each subscriber is spared."""

    __slots__ = ()

    def __deepcopy__(self, memo: object) -> Self:
        return self


class NodeTree:
    """No method here gives way to the event loop, so a client sees all of a change or none of it."""

    def __init__(self, server: InternalServer, namespace: int) -> None:
        self._space = server.aspace
        self._management = server.node_mgt_service
        self._namespace = namespace
        self._variables: dict[str, tuple[ua.NodeId, Variable]] = {}
        self._children: dict[str, set[str]] = {"": set()}

    def id_of(self, path: str) -> ua.NodeId:
        return node_id(path, self._namespace) if path else node_id(ObjectIds.ObjectsFolder)

    async def arrange(self, variables: Iterable[Variable]) -> None:
        """Have exactly these variables. Those that stay keep their values and their subscribers."""
        wanted = {variable.path: variable for variable in variables}
        for path, (node, variable) in list(self._variables.items()):
            if wanted.get(path) == variable:
                continue
            value = self._space[node].attributes[_VALUE]
            if path in wanted:
                self._remove(path, keep_subscribers=True)
                self._add_variable(wanted[path])
                self._space[node].attributes[_VALUE] = value
            else:
                gone = _bad("BadNodeIdUnknown")
                await self._space.write_attribute_value(node, _VALUE, gone)
                self._remove(path)
                self._prune(path.rpartition(".")[0])
        for path, variable in wanted.items():
            if path not in self._variables:
                self._add_variable(variable)

    async def write(self, values: Mapping[str, Any], time: datetime) -> None:
        """Set each of these variables that exists. None gives it a Bad status."""
        stamps: tuple[Any, Any] = time, datetime.now(UTC)
        for path, value in values.items():
            if path in self._variables:
                node, variable = self._variables[path]
                if value is None:
                    data = _Shared(ua.Variant(), _NO_VALUE, *stamps)
                else:
                    data = _Shared(ua.Variant(value, variable.type, None, variable.is_array), _GOOD, *stamps)
                (await self._space.write_attribute_value(node, _VALUE, data)).check()

    def add_method(self, path: str, description: str, arguments: list[ua.Argument]) -> None:
        attributes = ua.MethodAttributes(Description=ua.LocalizedText(description))
        attributes.Executable = attributes.UserExecutable = True
        self._add(path, ua.NodeClass.Method, ObjectIds.HasComponent, ObjectIds.Null, attributes)
        self._add_property(path, "InputArguments", ObjectIds.Argument, arguments)

    def _add_variable(self, variable: Variable) -> None:
        kind = ObjectIds.BaseDataVariableType
        if variable.type == ua.VariantType.Double:
            # An AnalogItemType must have a range, which its base type need not.
            kind = ObjectIds.AnalogItemType if variable.range else ObjectIds.BaseAnalogType
        attributes = _variable_attributes(variable.type.value, ua.Variant(), variable.is_array)
        attributes.Description = ua.LocalizedText(variable.description)
        self._add(variable.path, ua.NodeClass.Variable, ObjectIds.Organizes, kind, attributes)
        node = self.id_of(variable.path)
        self._space[node].attributes[_VALUE].value = _bad("BadWaitingForInitialData")
        self._variables[variable.path] = node, variable
        if variable.type == ua.VariantType.Double:
            self._add_property(
                variable.path, "EngineeringUnits", ObjectIds.EUInformation, _unit(variable.unit)
            )
        if variable.range:
            self._add_property(variable.path, "EURange", ObjectIds.Range, ua.Range(*variable.range))

    def _add_property(self, owner: str, name: str, data_type: int, value: Any) -> None:
        variant = ua.Variant(value, ua.VariantType.ExtensionObject)
        attributes = _variable_attributes(data_type, variant, isinstance(value, list))
        path = f"{owner}.{name}"
        self._add(path, ua.NodeClass.Variable, ObjectIds.HasProperty, ObjectIds.PropertyType, attributes)

    def _add(self, path: str, node_class: ua.NodeClass, reference: int, kind: int, attributes: Any) -> None:
        parent, _, name = path.rpartition(".")
        if parent not in self._children:
            folder = ua.ObjectAttributes()
            self._add(parent, ua.NodeClass.Object, ObjectIds.Organizes, ObjectIds.FolderType, folder)
        attributes.DisplayName = ua.LocalizedText(name)
        item: Any = ua.AddNodesItem(NodeClass=node_class, NodeAttributes=attributes)
        item.ParentNodeId, item.RequestedNewNodeId = self.id_of(parent), self.id_of(path)
        item.ReferenceTypeId, item.TypeDefinition = node_id(reference), node_id(kind)
        # Clients find the standard's properties by their names in its own namespace.
        item.BrowseName = ua.QualifiedName(name, 0 if reference == ObjectIds.HasProperty else self._namespace)
        self._management.add_nodes([item])[0].StatusCode.check()
        self._children[parent].add(path)
        self._children[path] = set()

    def _remove(self, path: str, keep_subscribers: bool = False) -> None:
        """asyncua's own deletion searches the whole address space for each node."""
        for child in list(self._children[path]):
            self._remove(child)
        node, parent = self.id_of(path), path.rpartition(".")[0]
        for attribute, held in self._space[node].attributes.items():
            if not (keep_subscribers and attribute == _VALUE):
                for handle in list(held.datachange_callbacks):
                    self._space.delete_datachange_callback(handle)
        above = self._space[self.id_of(parent)]
        above.references = [reference for reference in above.references if reference.NodeId != node]
        del self._space[node], self._children[path]
        self._children[parent].remove(path)
        self._variables.pop(path, None)

    def _prune(self, folder: str) -> None:
        if folder and not self._children[folder]:
            self._remove(folder)
            self._prune(folder.rpartition(".")[0])


def _bad(code: str) -> ua.DataValue:
    now: Any = datetime.now(UTC)
    return _Shared(ua.Variant(), status(code), now, now)


def _variable_attributes(data_type: int, value: ua.Variant, is_array: bool) -> Any:
    attributes: Any = ua.VariableAttributes(Value=value, DataType=node_id(data_type))
    attributes.ValueRank = ua.ValueRank.OneDimension if is_array else ua.ValueRank.Scalar
    attributes.ArrayDimensions = [0] if is_array else None
    attributes.AccessLevel = attributes.UserAccessLevel = ua.AccessLevel.CurrentRead.mask
    return attributes


def _unit(name: str) -> ua.EUInformation:
    number = int.from_bytes(_UNIT_CODES[name].encode()) if name in _UNIT_CODES else -1
    return ua.EUInformation(_UNITS_URI, number, ua.LocalizedText(name), ua.LocalizedText(name))
