"""An extension of Griffe, which reads the source for mkdocstrings."""

import ast

import griffe


class TypedSignatures(griffe.Extension):
    """Read a class as a type checker does, so that the reference lists its options and not `**settings`."""

    def on_class_node(self, *, node, **_):
        for statement in node.body:
            if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING":
                statement.orelse = []

    def on_class(self, *, cls, **_):
        """Assigning an attribute that a base class describes must not hide that description."""
        inherited = {name for base in cls.mro() for name, member in base.members.items() if member.docstring}
        for name in inherited & cls.members.keys():
            if cls.members[name].is_attribute and not cls.members[name].docstring:
                del cls.members[name]
