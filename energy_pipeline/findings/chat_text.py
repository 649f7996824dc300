"""Making a chat show a text as it is, with no mention, link or formatting that a file's text spells."""

import html
import re

ZERO_WIDTH_SPACE = "\u200b"
# Chats share no way to escape these, so a pair of them gives way to characters that look alike.
LOOKALIKES = {"*": "\u2217", "`": "\u02cb", "~": "\u223c", "|": "\u2223", "_": "\uff3f"}
MARKS = re.compile(r"[*`~|]|(?<![^\W_])_|_(?![^\W_])")  # an underscore within a word formats nothing
# After these begins a mention, a tag or a link's address.
OPENERS = re.compile(r"@(?=\S)|<(?=\S)|\](?=[(\[])|^[ \t]*(?=[#>])", re.MULTILINE)


def without_markup(text: str) -> str:
    marks = MARKS.findall(text)
    text = MARKS.sub(lambda mark: LOOKALIKES[mark[0]] if marks.count(mark[0]) > 1 else mark[0], text)
    return OPENERS.sub(rf"\g<0>{ZERO_WIDTH_SPACE}", text)


def for_slack(text: str) -> str:
    """For the field `text` of plain JSON, which Slack and Mattermost show. Both decode these entities."""
    return without_markup(html.escape(text, quote=False))
