"""What the command says when a run is done."""

from geo_cenmf.cli.console import emit, one_line
from geo_cenmf.writing.outputs import Written, warning_records
from geo_cenmf.writing.report import phrases

_MOST_RANGES = 8


def announce(written: Written, progress: str | None) -> None:
    text, model = summary(written), written.model
    if progress != "json":
        print(text, flush=True)
        return
    places = warning_records(written.warnings, model)
    warnings = [each["message"] for each in places]
    for event, messages in (("note", written.notes), ("warning", warnings)):
        for message in messages:
            emit(event, message=message)
    emit("progress", stage="Done", fraction=1.0)
    materials = zip(model.names, model.colours, written.statistics.mean_cover.tolist(), strict=True)
    emit(
        "done",
        summary=text,
        files={role: str(path.absolute()) for role, path in written.items()},
        materials=[{"name": n, "colour": c, "mean_cover": m} for n, c, m in materials],
        warnings=warnings,
        places=[{key: each[key] for key in ("message", "x", "y")} for each in places],
    )


def summary(written: Written) -> str:
    main, *others = written.values()
    lines = [
        *map(one_line, written.notes),
        *[""] * bool(written.notes),
        *_materials(written),
        "",
        *(
            f"Too rare for a layer: {phrases.rare_material(m)}"
            for m in written.model.rare_materials
        ),
        f"Distrusted bands: {_distrusted(written)}",
        *(f"Warning: {one_line(each.text(written.model.names))}" for each in written.warnings),
        f"Wrote {main}",
        f"  and beside it {', '.join(path.name for path in others)}",
    ]
    return "\n".join(lines)


def _materials(written: Written) -> list[str]:
    model, statistics = written.model, written.statistics
    width = max(map(len, ("material", *model.names)))
    lines = [f"band  {'material':{width}}  mean cover  {'area':>14}"]
    for index, area in enumerate(phrases.areas(statistics)):
        name, cover = model.names[index], statistics.mean_cover[index]
        lines.append(f"{index + 1:4}  {name:{width}}  {cover:10.1%}  {area:>14}")
        if matches := model.matches[index]:
            listed = ", ".join(f"{one_line(match)} ({angle:.3f} rad)" for match, angle in matches)
            lines.append(f"        nearest: {listed}")
    return lines


def _distrusted(written: Written) -> str:
    ranges = phrases.band_ranges(written.model.distrusted_bands, written.model.wavelengths_nm)
    more = f" and {len(ranges) - _MOST_RANGES} more ranges" * (len(ranges) > _MOST_RANGES)
    return ", ".join(ranges[:_MOST_RANGES]) + more or "none"
