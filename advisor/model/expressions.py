"""Arithmetic over named arrays. Text is parsed into numpy calls, and never executed."""

import ast
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from advisor.config.syntax import MAX_LENGTH, UNREADABLE, name_and_word, parse
from advisor.model.text_codes import is_word, number_in

Values = Mapping[str, Any]  # numbers, or arrays of one shape
_Term = Callable[[Values], Any]

_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_OF_ONE = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log}
_OF_MANY = {"min": np.minimum, "max": np.maximum}
_ALLOWED = "Use numbers, names, + - * / **, brackets, and min max abs sqrt exp log"


class Expression:
    """Raises ValueError, with the cure, on text that is not allowed.

    A condition may also compare (`< <= > >= == !=`) and combine (`and or not`), and may compare a name
    with a quoted word (`mode == 'AUTO'`), whose value is then a text code.
    """

    def __init__(self, text: str, *, condition: bool = False) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"longer than {MAX_LENGTH} characters; move parts of it into [derived]")
        self.names: set[str] = set()
        self._condition = condition
        try:
            self._term = self._compile(parse(text))
        except UNREADABLE:
            raise ValueError(f"cannot read {text!r}. {_cure(text, condition)}") from None

    def __call__(self, values: Values) -> Any:
        """Division by zero and the like give NaN or infinity; the caller sets `np.errstate`."""
        return self._term(values)

    def _compile(self, node: ast.expr) -> _Term:
        match node:
            case ast.Constant(value=int() | float() as literal):
                number = float(literal)
                return lambda _: number
            case ast.Name(id=prefixed):
                name = prefixed[1:]
                self.names.add(name)
                if self._condition:
                    return lambda values: number_in(values[name])
                return lambda values: values[name]
            case ast.Constant(value=str()) if self._condition:
                raise ValueError("text can only be compared with a signal, by == or !=, as in mode == 'AUTO'")
            case ast.UnaryOp(op=ast.UAdd()):
                return self._compile(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return self._call(np.negative, node.operand)
            case ast.BinOp(op=ast.BitXor()):
                raise ValueError("write a power as **, not ^")
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return self._call(_OPERATORS[type(node.op)], node.left, node.right)
            case ast.Call(func=ast.Name(id=prefixed), keywords=[]):
                return self._function(prefixed[1:], node.args)
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()) if self._condition:
                return self._logic(node)
        raise SyntaxError

    def _function(self, name: str, arguments: list[ast.expr]) -> _Term:
        if name in _OF_ONE and len(arguments) == 1:
            return self._call(_OF_ONE[name], *arguments)
        if name in _OF_MANY and len(arguments) >= 2:
            return _fold(_OF_MANY[name], [self._compile(argument) for argument in arguments])
        if name in _OF_ONE or name in _OF_MANY:
            raise ValueError(f"{name}() takes {'one value' if name in _OF_ONE else 'two or more values'}")
        raise ValueError(f"there is no function '{name}'. {_ALLOWED}")

    def _logic(self, node: ast.expr) -> _Term:
        match node:
            case ast.Compare() if compared := name_and_word(node):
                name, word = compared
                self.names.add(name)
                is_wanted = isinstance(node.ops[0], ast.Eq)
                return lambda values: np.equal(is_word(values[name], word), is_wanted)
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                pairs = zip(node.ops, [node.left, *node.comparators], node.comparators, strict=False)
                return _fold(np.logical_and, [self._call(_COMPARISONS[type(op)], a, b) for op, a, b in pairs])
            case ast.BoolOp():
                join = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
                return _fold(join, [self._compile(part) for part in node.values])
            case ast.UnaryOp():
                return self._call(np.logical_not, node.operand)
        raise SyntaxError

    def _call(self, function: Callable[..., Any], *operands: ast.expr) -> _Term:
        first, *others = map(self._compile, operands)
        if not others:
            return lambda values: function(first(values))
        second = others[0]
        return lambda values: function(first(values), second(values))


def _cure(text: str, condition: bool) -> str:
    if re.search(r"\d,\d", text) and not re.search(r"\b(min|max) *\(", text):
        return "Write numbers with a decimal point, and no commas"
    return f"{_ALLOWED}; compare with < <= > >= == !=, and combine with and or not" if condition else _ALLOWED


def _fold(join: Callable[[Any, Any], Any], terms: list[_Term]) -> _Term:
    return lambda values: reduce(join, (term(values) for term in terms))
