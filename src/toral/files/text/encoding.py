"""From bytes to text."""

from toral.errors import InputError
from toral.runtime.wording import option

# After any byte-order mark, the first of these that fits is taken. The last fits any bytes.
USUAL_ENCODINGS = ["utf-8", "windows-1252", "latin-1"]


def decoded(content: bytes, encoding: str | None) -> str:
    """Digits are the same in every code page, so a wrong one can spoil only names and labels."""
    if encoding is None and not content.isascii():
        from bs4 import UnicodeDammit

        return str(UnicodeDammit(content, user_encodings=USUAL_ENCODINGS).unicode_markup)
    try:
        return content.decode(encoding or "ascii")
    except LookupError:
        raise InputError(
            f"There is no encoding {encoding!r}. Examples are utf-8, cp1251 and gbk."
        ) from None
    except UnicodeError:
        raise InputError(
            f"The file is cut short, or is not {encoding} text. Name its encoding with "
            f"{option('encoding=...')}."
        ) from None


def with_line_feeds(text: str) -> str:
    """One kind of line end, and none of the marks that start or end a file."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\x1a", "")
