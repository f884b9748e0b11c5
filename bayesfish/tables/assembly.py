"""Sheets and roles in, one checked table out."""

from collections.abc import Sequence

import pandas as pd

from bayesfish.common.errors import InputError
from bayesfish.tables.roles import Role
from bayesfish.tables.sheets import Reading, Sheet
from bayesfish.tables.table import Table


def assemble(sheets: Sequence[Sheet], roles: Sequence[Role], reading: Reading, *, join: bool) -> Table:
    """The columns of `sheets` that have `roles`: joined on time and sorted if `join`, else stacked."""
    frames = []
    for sheet in sheets:
        columns = {}
        for role in roles:
            found = [] if role.dates else sheet.find(role, reading)
            for heading in found:
                series = heading.partition("[")[2].rstrip("]") or heading
                name = f"{role.name}[{series}]" if role.many and len(found) > 1 else role.name
                read = {"time": sheet.times, "label": sheet.labels}.get(role.kind, sheet.numbers)
                columns[name] = read(heading, reading, role.name)
        frames.append(pd.DataFrame(columns))
    if join:
        frame = pd.concat([f.set_index("time") for f in frames], axis=1).sort_index().reset_index()
    else:
        frame = pd.concat(frames, ignore_index=True)
    notes = tuple(n for s in sheets for n in s.notes) + ("These data are simulated.",) * reading.simulated
    table = Table(frame, ", ".join(sheet.name for sheet in sheets), notes, dict(reading.units))
    for role in roles:
        if role.required and role.name not in table:
            raise InputError(f"{table.source}: no column for {role.name}; use --column {role.name}=NAME")
    return table
