"""argparse, with short errors, and with values that may start with a minus."""

import argparse
import difflib
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn

from ehql._base.errors import EhqlError, listing

# No real argument can hold this character. In front of a value, it hides a leading minus.
_SHIELD = "\0"


class Parser(argparse.ArgumentParser):
    """Raises `EhqlError` for a mistake. Flags are never abbreviated, so new ones break nothing."""

    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )
        self.register("type", None, lambda word: word.removeprefix(_SHIELD))

    def error(self, message: str) -> NoReturn:
        raise EhqlError(f"{message.replace(_SHIELD, '').rstrip('.')}. See: {self.prog} --help")

    def reject(self, extra: list[str]) -> NoReturn:
        """Explain the words that no argument took."""
        for word in extra:
            if re.match(r"--?[A-Za-z]", word):
                flag = word.partition("=")[0]
                near = difflib.get_close_matches(flag, self._option_string_actions, 1, 0.7)
                hint = f". Did you mean {near[0]}? Otherwise, see" if near else ". See"
                raise EhqlError(f"There is no option {flag}{hint}: {self.prog} --help")
        raise EhqlError(
            f"Did not expect {listing(extra)}. Give a flag again for each further value, "
            "and put quotes around a value that has spaces."
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = sys.argv[1:] if args is None else args
        return super().parse_known_args(list(self._shielded(words)), namespace)

    def _shielded(self, words: Iterable[str]) -> Iterator[str]:
        """argparse takes -99 for a value, but -9e9, -inf and -- for flags."""
        previous = ""
        for word in words:
            flag, equals, value = word.partition("=")
            if self._takes_text(previous) and not self._is_flag(flag):
                yield _SHIELD + word
            elif equals and self._takes_text(flag):
                yield f"{flag}={_SHIELD}{value}"
            else:
                yield word
            previous = word

    def _takes_text(self, flag: str) -> bool:
        action = self._option_string_actions.get(flag)
        return action is not None and action.nargs in (None, "+") and action.type is None

    def _is_flag(self, word: str) -> bool:
        return word in self._option_string_actions or bool(re.match(r"--[a-z]", word))


def whole(text: str) -> int:
    """The type of a count."""
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None


def given(args: object, *names: str) -> dict[str, Any]:
    """The options that were set, so that the others keep the library's own defaults."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
