"""Comments that start with a $, which the format allows in fields 3 and 5. So may a name."""

from qpgym.problems.formats.qps_model import ROW_KINDS, Model
from qpgym.problems.formats.qps_text import is_number, starts_at_field_3


def without_comment(fields: list[str], field_3: int, model: Model) -> list[str]:
    """The fields before any comment. `field_3` is the index at which one may first start."""
    for index in range(field_3, len(fields)):
        field = fields[index]
        if field[0] == "$" and not _is_known(field, model):
            # `$name 2.5` in field 3 is a new or misspelt name and its value.
            has_a_value = index == field_3 == len(fields) - 2 and is_number(fields[-1])
            if field == "$" or not has_a_value or fields[0].upper() in ROW_KINDS:
                return fields[:index]
    return fields


def leaves_only_a_name(line: str, fields: list[str]) -> bool:
    """Whether a comment in field 3 has left nothing else of the line."""
    return len(fields) == 1 and "$" in line.partition(fields[0])[2]


def is_all_comment(line: str, words: list[str], model: Model) -> bool:
    if words[0][0] != "$" or _is_known(words[0], model):
        return False
    is_entry = len(words) in (3, 5) and words[1] in model.rows and is_number(words[2])
    return not is_entry and (words[0] == "$" or starts_at_field_3(line))


def _is_known(name: str, model: Model) -> bool:
    return name in model.rows or name in model.columns
