"""The functions whose data is a list, and SPINE's rules for changing a part of one."""

from dataclasses import dataclass

from han.links.eebus import fields
from han.links.eebus.fields import Fields, ProtocolError
from han.links.eebus.spine.datagram import Command

MOST_ROWS = 512
_LONGEST_ROW = 2048
_PARTIAL: Fields = {"cmdControl": {"partial": {}}}


@dataclass(frozen=True)
class Table:
    stem: str
    keys: tuple[str, ...]
    # The other fields that matter here, in the schema's order. The rest is dropped.
    columns: tuple[str, ...]

    @property
    def function(self) -> str:
        return f"{self.stem}ListData"

    def data(self, rows: list[Fields]) -> Fields:
        return {f"{self.stem}Data": rows}

    def partial(self, row: Fields, delete: str | None = None) -> Command:
        """Changes the fields given, after deleting the one named."""
        filters = [_PARTIAL]
        if delete:
            deletion = {
                "cmdControl": {"delete": {}},
                f"{self.function}Selectors": {key: row[key] for key in self.keys},
                f"{self.stem}DataElements": {delete: {}},
            }
            filters = [deletion, _PARTIAL]
        return Command(self.function, self.data([row]), filters)

    def rows(self, command: Command) -> list[Fields]:
        given = fields.children(command.data, f"{self.stem}Data")
        if len(given) > MOST_ROWS:
            raise ProtocolError(f"{self.function} has more than {MOST_ROWS} entries")
        rows = [self._known(row) for row in given]
        if any(len(str(row)) > _LONGEST_ROW for row in rows):
            raise ProtocolError(f"an entry of {self.function} is too large")
        return rows

    def apply(self, rows: list[Fields], command: Command) -> list[Fields]:
        """The list after a reply, notify or write. `rows` itself is left alone."""
        changes = self.rows(command)
        if not command.filters:
            return changes
        selector: Fields = {}
        for restriction in command.filters:
            selected = fields.child(restriction, f"{self.function}Selectors")
            if "delete" in fields.child(restriction, "cmdControl"):
                elements = fields.child(restriction, f"{self.stem}DataElements")
                rows = _delete(rows, selected, elements)
            else:
                selector = selected
        for change in changes:
            rows = self._merge(rows, selector, change)
        if len(rows) > MOST_ROWS:
            raise ProtocolError(f"{self.function} has grown beyond {MOST_ROWS} entries")
        return rows

    def _merge(self, rows: list[Fields], selector: Fields, change: Fields) -> list[Fields]:
        identity = {key: change[key] for key in self.keys if key in change}
        # Without a selector or an identifier, a change is for every row.
        chosen = [_matches(row, selector or identity) for row in rows]
        if identity and not any(chosen):
            return [*rows, change]
        pairs = zip(rows, chosen, strict=True)
        return [self._known(row | change) if hit else row for row, hit in pairs]

    def _known(self, row: Fields) -> Fields:
        return {name: row[name] for name in self.keys + self.columns if name in row}


def _matches(row: Fields, selector: Fields) -> bool:
    return all(row.get(name, wanted) == wanted for name, wanted in selector.items())


def _delete(rows: list[Fields], selector: Fields, elements: Fields) -> list[Fields]:
    if not elements:
        return [row for row in rows if not _matches(row, selector)]
    return [
        {name: value for name, value in row.items() if name not in elements}
        if _matches(row, selector)
        else row
        for row in rows
    ]


def find(rows: list[Fields], **wanted: object) -> list[Fields]:
    return [row for row in rows if all(row.get(name) == value for name, value in wanted.items())]


def first(rows: list[Fields], **wanted: object) -> Fields:
    """Empty if there is none."""
    return next(iter(find(rows, **wanted)), {})


LIMIT_DESCRIPTIONS = Table(
    "loadControlLimitDescription",
    ("limitId",),
    ("limitType", "limitCategory", "limitDirection", "unit", "scopeType"),
)
LIMITS = Table(
    "loadControlLimit", ("limitId",), ("isLimitChangeable", "isLimitActive", "timePeriod", "value")
)
KEY_DESCRIPTIONS = Table("deviceConfigurationKeyValueDescription", ("keyId",), ("keyName",))
KEY_VALUES = Table("deviceConfigurationKeyValue", ("keyId",), ("value", "isValueChangeable"))
CHARACTERISTICS = Table(
    "electricalConnectionCharacteristic",
    ("electricalConnectionId", "parameterId", "characteristicId"),
    ("characteristicType", "value", "unit"),
)
CONNECTIONS = Table(
    "electricalConnectionDescription", ("electricalConnectionId",), ("positiveEnergyDirection",)
)
PARAMETERS = Table(
    "electricalConnectionParameterDescription",
    ("electricalConnectionId", "parameterId"),
    ("measurementId", "acMeasuredPhases", "acMeasuredInReferenceTo"),
)
MEASUREMENT_DESCRIPTIONS = Table(
    "measurementDescription", ("measurementId",), ("measurementType", "unit", "scopeType")
)
MEASUREMENTS = Table("measurement", ("measurementId", "valueType"), ("value", "valueState"))
