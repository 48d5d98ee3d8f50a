"""The language of `system`: any, all, or a formula such as `a and (b or atleast(2, c, d, e))`."""

from collections.abc import Callable, Sequence

from localsus_cli.criteria.system import Entries, Node, Vote
from localsus_cli.expressions.grammar import MAX_NESTING, ExpressionError, Token, Tokens, name_key
from localsus_cli.text import name_hint, quoted

_ADVICE = "Join the names of criteria with and, or and atleast(2, a, b, c)."


def parse_rule(text: str, names: Sequence[str]) -> Node:
    """The rule, whose margin i is criterion i. Raises `ExpressionError`."""
    word = text.strip().lower()
    if word in ("any", "all") or (word in ("series", "parallel") and text.strip() not in names):
        return Entries(0, len(names), every=word in ("all", "parallel"))
    parser = _RuleParser(text, names)
    rule = parser.either()
    if parser.tokens.next.kind != "end":
        raise parser.unexpected("'and' or 'or'")
    return rule


class _RuleParser:
    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.tokens = Tokens(text)
        self._names = names
        self._positions = {name_key(name): index for index, name in enumerate(names)}
        self._depth = 0

    def either(self) -> Node:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self.tokens.error(self.tokens.next, f"Nesting is over the limit of {MAX_NESTING} levels")
        members = self._list(self._both, "or", "OR", "|")
        self._depth -= 1
        return members[0] if len(members) == 1 else Vote(1, members)

    def _both(self) -> Node:
        members = self._list(self._atom, "and", "AND", "&")
        return members[0] if len(members) == 1 else Vote(len(members), members)

    def _list(self, member: Callable[[], Node], *separators: str) -> tuple[Node, ...]:
        members = [member()]
        while self.tokens.accept(*separators):
            members.append(member())
        return tuple(members)

    def _atom(self) -> Node:
        if self.tokens.accept("("):
            rule = self.either()
            self._expect(")")
            return rule
        if self.tokens.next.kind != "name":
            raise self.unexpected("the name of a criterion")
        token = self.tokens.take()
        if token.text.lower() in ("atleast", "at_least") and self.tokens.accept("("):
            return self._vote(token)
        if (index := self._positions.get(name_key(token.text))) is None:
            fix = _ADVICE if self.tokens.next.text == "(" else name_hint(token.text, self._names)
            if any(name.startswith(token.text) and not name.isidentifier() for name in self._names):
                fix = "A criterion in a formula needs a name of letters, digits and _. Rename it."
            raise self.tokens.error(token, f"Unknown criterion {quoted(token.text)}", fix)
        return Entries(index, index + 1)

    def _vote(self, token: Token) -> Node:
        text = self.tokens.next.text
        if not (text.isascii() and text.isdigit() and len(text) < 10):
            raise self.unexpected("how many must fail")
        needed = int(self.tokens.take().text)
        self._expect(",")
        members = self._list(self.either, ",")
        self._expect(")")
        if not 1 <= needed <= len(members):
            cause = f"'atleast' asks for {needed} of {len(members)} criteria"
            raise self.tokens.error(token, cause, f"Give a number from 1 to {len(members)}.")
        if len(set(members)) < len(members):
            raise self.tokens.error(token, "'atleast' would count a criterion twice", "Name each once.")
        return Vote(needed, members)

    def _expect(self, symbol: str) -> None:
        if not self.tokens.accept(symbol):
            raise self.unexpected(f"'{symbol}'")

    def unexpected(self, expected: str) -> ExpressionError:
        token = self.tokens.next
        found = "the end" if token.kind == "end" else quoted(token.text)
        return self.tokens.error(token, f"Expected {expected} but found {found}", _ADVICE)
