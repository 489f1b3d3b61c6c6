"""What SCPI instruments share: the error queue and channel lists."""

import re
from collections.abc import Sequence

from ..errors import SettingError
from ..link import Link

INFINITY = 9.9e37
_MOST_ERRORS = 32
_ENTRY = re.compile(r'([-+]?\d+)\s*,\s*"?(.*?)"?')


def check_error_queue(link: Link) -> None:
    """Empty the queue, and raise if it held anything."""
    errors = []
    for _ in range(_MOST_ERRORS):
        reply = link.query("SYST:ERR?")
        if (entry := _ENTRY.fullmatch(reply)) is None:
            raise link.garbled("SYST:ERR?", reply)
        if int(entry[1]) == 0:
            break
        errors.append(f"{entry[1]} ({entry[2]})")
    if errors:
        raise link.error("SYST:ERR?", f"it reports {', '.join(dict.fromkeys(errors))}")


def channel_list(channels: Sequence[int]) -> str:
    """Such as (@101:103,205)."""
    spans: list[list[int]] = []
    for channel in channels:
        if spans and channel == spans[-1][-1] + 1:
            spans[-1][1:] = [int(channel)]
        else:
            spans.append([int(channel)])
    return f"(@{','.join(':'.join(map(str, span)) for span in spans)})"


def require_slots(channels: Sequence[int]) -> None:
    """Refuse what cannot be a channel of a three-slot mainframe."""
    for channel in channels:
        if not (1 <= channel // 100 <= 3 and 1 <= channel % 100 <= 48):
            raise SettingError(
                f"there is no channel {channel}: write the slot (1 to 3) × 100 plus its number"
            )
