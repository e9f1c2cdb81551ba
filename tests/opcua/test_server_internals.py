"""asyncua's private names, which a new release of it may take away."""

import ast
from pathlib import Path

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.server.address_space import AddressSpace
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.ua import ua_binary

from advisor.opcua.server import internals

MODULE = Path(internals.__file__)


def private_names(path):
    """Those that a module takes from elsewhere: any that it does not define itself."""
    taken, defined = set(), set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Attribute):
            is_own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            (defined if is_own else taken).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            taken |= {*node.module.split("."), *(alias.name for alias in node.names)}
    return {name for name in taken - defined if name.startswith("_") and not name.endswith("__")}


def test_no_other_module_of_the_server_uses_a_private_name():
    found = {path.name: private_names(path) for path in MODULE.parent.glob("*.py") if path != MODULE}
    assert len(found) > 5
    assert {name: used for name, used in found.items() if used} == {}


def test_each_private_name_is_still_there():
    subscription = InternalSubscription(ua.CreateSubscriptionResult(), AddressSpace(), None, ua.NodeId())
    owners = {
        "_not_acknowledged_results": subscription,
        "_triggered_datachanges": subscription,
        "_monitored_items": subscription.monitored_item_srv,
        "_data": Buffer(b""),
        "_reshape": ua_binary,
    }
    assert private_names(MODULE) == owners.keys()
    assert [name for name, owner in owners.items() if not hasattr(owner, name)] == []
