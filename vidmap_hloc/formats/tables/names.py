"""What a column's label says: its name, and then its unit.

Both are compared in lower case and without punctuation, so `GPS (Alt.) [m]`, `gps_alt_m` and
`gpsAltM` are alike, and `m/s^2` is `ms2`.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

from vidmap_hloc.scene.sensors import GRAVITY


@dataclass(frozen=True)
class Units:
    example: str
    factors: Mapping[str, float | Fraction]  # by spelling; to seconds, metres and so on

    def factor(self, unit: str) -> float | Fraction | None:
        found = (k for name, k in self.factors.items() if re.fullmatch(f"(in)?({name})", unit))
        return next(found, None)


_S, _M, _DEG = "(s|secs?|seconds?)", "(m|meters?|metres?)", "(deg|degrees?)"
_PER_S, _PER_S2 = f"(per|p)?{_S}1?", f"(per|p)?{_S}(2|s|sq|squared)"
_EPOCH = "(unix|utc|epoch)?"
SECONDS = Units(
    "s, ms, us or ns",
    {
        f"{_EPOCH}{prefix}{_EPOCH}": Fraction(factor)
        for prefix, factor in {
            _S: "1",
            f"(m{_S}|milli{_S}?)": "1e-3",
            f"(u{_S}|micro{_S}?)": "1e-6",
            f"(n{_S}|nano{_S}?)": "1e-9",
            "(mins?|minutes?)": "60",
            "(h|hrs?|hours?)": "3600",
        }.items()
    },
)
METRES = Units(
    "m, cm, mm or ft",
    {
        f"{name}(a?msl|asl|agl|wgs84)?": factor
        for name, factor in {
            _M: 1.0,
            f"(k|kilo){_M}": 1e3,
            f"(d|deci){_M}": 0.1,
            f"(c|centi){_M}": 0.01,
            f"(m|milli){_M}": 1e-3,
            "(ft|feet|foot)": 0.3048,
            "(in|inch|inches)": 0.0254,
            "(yd|yards?)": 0.9144,
        }.items()
    },
)
DEGREES = Units(
    "deg or rad",
    {
        f"(decimal)?{_DEG}|dd|decimal|wgs84": 1.0,
        "rad|radians?": 180 / math.pi,
        f"{_DEG}?1?e7{_DEG}?": 1e-7,
        "semicircles?": 180 / 2**31,
    },
)
RATES = Units(
    "rad/s or deg/s",
    {
        f"(rad|radians?){_PER_S}": 1.0,
        f"(mrad|millirad){_PER_S}": 1e-3,
        f"{_DEG}s?{_PER_S}|dps": math.pi / 180,
        f"m{_DEG}{_PER_S}|mdps": math.pi / 180e3,
        "rpm": math.pi / 30,
    },
)
FORCES = Units(
    "m/s^2 or g",
    {
        f"{_M}{_PER_S2}": 1.0,
        f"c{_M}{_PER_S2}": 0.01,
        f"m{_M}{_PER_S2}": 1e-3,
        f"(ft|feet){_PER_S2}": 0.3048,
        "gs?|gforce": GRAVITY,
        "mg|millig": GRAVITY / 1000,
    },
)
PLAIN = Units("no unit", {"1|none|unitless": 1.0})

# After a name, these make another quantity of it. Any other word is taken for a unit.
_QUALIFIERS = (
    "err(or)?|acc|accuracy|std|stddev|sd|sigma|var|variance|cov|covariance|uncertainty|precision|"
    "ref|dir|direction|system|type|source|mode|valid|status|zone|offset|delta|diff|step|rate|"
    "speed|change|gain|loss|bias|vertical|speedmps|bearing"
)


def words_of(label: str) -> list[str]:
    label = unicodedata.normalize("NFKC", label).replace("\u03bc", "u")
    label = re.sub(r"°S\b", " deg south", label).replace("°", " deg ")
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())


def squashed(label: str) -> str:
    return "".join(words_of(label))


def unit_after(name: str, label: str, units: Units) -> str | None:
    """The unit of a label that starts with the pattern `name`: empty if it states none, and None
    if the label is of something else. The unit need not be one of `units`."""
    words = words_of(label)
    whole, ends = "".join(words), list(accumulate(map(len, words)))
    # In `TIMEMS` nothing marks the end of the name. After a letter or two, something must.
    rests = {
        end: whole[end:]
        for end in range(1, len(whole) + 1)
        if (end in ends or end > 2) and re.fullmatch(name, whole[:end])
    }
    known = [rest for rest in rests.values() if not rest or units.factor(rest)]
    if known:
        return known[0]
    if (bracket := bracketed(label)) and bracket in rests.values():
        return bracket
    is_last_word = (
        units is not PLAIN and len(words) > 1 and ends[-2] in rests and len(words[-1]) > 1
    )
    return words[-1] if is_last_word and not re.fullmatch(_QUALIFIERS, words[-1]) else None


def bracketed(label: str) -> str:
    found = re.search(r"[(\[]([^(\[]*)[)\]]$", unicodedata.normalize("NFKC", label))
    return squashed(found[1]) if found else ""
