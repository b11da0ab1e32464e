"""A finished profile as JSON, as tables and as a page."""

from dataclasses import asdict, astuple
from typing import Any

from streamfilt.measure.metrics.scores import Scores
from streamfilt.measure.profile.comparison import Profile, SizeGroup
from streamfilt.measure.profile.trial import Trial
from streamfilt.measure.report.content import Bar, Gallery, Page, Tradeoff
from streamfilt.measure.report.machine import describe_machine
from streamfilt.measure.report.tables import Table, count_of, milliseconds, number
from streamfilt.media.convert import pixel_format_name

_QUALITY = {
    "psnr": ("PSNR dB", ".2f"),
    "noise_reduction": ("gain dB", "+.2f"),
    "ssim": ("SSIM", ".4f"),
    "spoiled": ("spoiled", ".1%"),
}
_HOW_TO_SCORE = (
    "For PSNR, gain and SSIM, name the clean version with --reference, "
    "or add noise to a clean source with --noise."
)


def as_document(profile: Profile) -> dict[str, Any]:
    form, noise = profile.info.format, profile.conditions.noise
    return {
        "source": profile.names[0],
        "width": form.width,
        "height": form.height,
        "pixel_format": pixel_format_name(form),
        "frame_rate": float(profile.info.rate),
        "frames": profile.frames,
        "reference": profile.names[1] if len(profile.names) > 1 else None,
        "noise": noise,
        "seed": None if noise is None else profile.conditions.seed,
        "budget_ms": profile.budget_ms,
        "machine": describe_machine(),
        "candidates": [
            _entry(profile, group, trial) for group in profile.groups for trial in group.trials
        ],
    }


def _entry(profile: Profile, group: SizeGroup, trial: Trial) -> dict[str, Any]:
    times = trial.times.histogram.times()
    return {
        "chain": trial.chain,
        "width": trial.format.width,
        "height": trial.format.height,
        "threads": trial.threads,
        "time_ms": asdict(times),
        "jitter_ms": trial.times.jitter_ms,
        "fps": trial.fps,
        "over_budget": trial.times.over_budget,
        "delay_frames": trial.delay_frames,
        "stages_ms": {"decode": profile.decode_ms, "filter": times.mean},
        "filters": [{"name": name, "mean_ms": ms} for name, ms in trial.parts_ms],
        "compile_ms": trial.compile_ms,
        "warmup_ms": trial.warmup_ms,
        "changed": trial.changed,
        "quality": trial.quality,
        "input_quality": group.unfiltered.scores() if group.unfiltered.samples else None,
        "notes": trial.notes,
    }


def conditions(profile: Profile) -> str:
    """What was measured, in one line."""
    form, conditions = profile.info.format, profile.conditions
    count = (
        f"one picture {profile.frames} times" if profile.is_still else f"{profile.frames} frames"
    )
    facts = [count, f"{form.width}x{form.height} {pixel_format_name(form)}"]
    if len(conditions.sizes) == 1:
        facts.append("scaled to {}x{}".format(*conditions.sizes[0]))
    if len(conditions.threads) == 1:
        facts.append(count_of(conditions.threads[0], "thread"))
    facts.append(f"budget {milliseconds(profile.budget_ms)} ms")
    if conditions.noise is not None:
        facts.append(f"noise {conditions.noise} (seed {conditions.seed})")
    return ", ".join(facts + [f"reference {name}" for name in profile.names[1:]])


def as_tables(profile: Profile) -> list[Table]:
    return [_time_table(profile), _effect_table(profile), _stages_table(profile)]


def _time_table(profile: Profile) -> Table:
    def row(trial: Trial) -> list[str]:
        _, *percentiles = astuple(trial.times.histogram.times())
        times = map(milliseconds, [*percentiles, trial.times.jitter_ms])
        fps = number(trial.fps, ".1f" if trial.fps < 100 else ".0f")
        return [trial.label, *times, fps, str(trial.times.over_budget)]

    header = ["p50", "p95", "p99", "max", "jitter", "fps", "over budget"]
    return Table("Time per frame, ms", header, [row(trial) for trial in profile.trials])


def _effect_table(profile: Profile) -> Table:
    # Each size's metrics are a prefix of _QUALITY, so the longest list covers them all.
    columns = max(map(_meaningful_metrics, profile.groups), key=len)

    def row(group: SizeGroup, label: str, changed: float | None, scores: Scores) -> list[str]:
        shown = {key: scores.get(key) for key in _meaningful_metrics(group)}
        quality = (number(shown.get(key), _QUALITY[key][1]) for key in columns)
        return [label, number(changed, ".1%"), *quality]

    rows = []
    for group in profile.groups:
        if columns:
            label = "unfiltered" + _size_suffix(profile, group)
            rows.append(row(group, label, None, group.unfiltered.scores()))
        for trial in group.trials:
            rows.append(row(group, trial.label, trial.changed, trial.quality or {}))
    notes = [f"{trial.label}: {note}" for trial in profile.trials for note in trial.notes]
    if not columns:
        notes.append(_HOW_TO_SCORE)
    return Table("Effect", ["changed", *(_QUALITY[key][0] for key in columns)], rows, notes)


def _meaningful_metrics(group: SizeGroup) -> list[str]:
    """`spoiled` counts changes to undamaged pixels. Under grain, those match only by chance."""
    if not group.unfiltered.samples:
        return []
    return [key for key in _QUALITY if key != "spoiled" or group.is_mostly_undamaged]


def _stages_table(profile: Profile) -> Table:
    rows = []
    for trial in profile.trials:
        times = (profile.decode_ms, trial.mean_ms, trial.compile_ms, trial.warmup_ms)
        rows.append([trial.label, *map(milliseconds, times)])
        if len(trial.parts_ms) > 1:
            rows += [[f"  {name}", "", milliseconds(ms), "", ""] for name, ms in trial.parts_ms]
    return Table("Stages, ms", ["decode", "filter", "compile once", "warm up once"], rows)


def as_page(profile: Profile) -> Page:
    bars = [Bar(t.label, t.mean_ms, t.parts_ms, index) for index, t in enumerate(profile.trials)]
    if not profile.is_still:
        bars.insert(0, Bar("decode", profile.decode_ms))
    return Page(
        title=f"Profile of {profile.names[0]}",
        conditions=conditions(profile),
        tables=as_tables(profile),
        quantity="time per frame",
        position="frame",
        series=[(trial.label, trial.times) for trial in profile.trials],
        bars=bars,
        galleries=[_gallery(profile, group) for group in profile.groups],
        tradeoff=_tradeoff(profile),
    )


def _tradeoff(profile: Profile) -> Tradeoff | None:
    points = [
        (trial.label, trial.times.histogram.percentile(50), (trial.quality or {}).get("psnr"))
        for trial in profile.trials
    ]
    if all(psnr is None for *_, psnr in points):
        return None
    unfiltered = [
        ("unfiltered" + _size_suffix(profile, group), group.unfiltered.scores()["psnr"])
        for group in profile.groups
    ]
    return Tradeoff(points, unfiltered, profile.budget_ms)


def _gallery(profile: Profile, group: SizeGroup) -> Gallery:
    assert group.shown is not None
    pictures = [("clean", group.shown.clean), ("before", group.shown.given)]
    # The thread count does not change a picture.
    pictures += {trial.chain: trial.shown for trial in group.trials}.items()
    title = f"frame {group.shown.index}{_size_suffix(profile, group)}"
    return Gallery(title, [(name, frame) for name, frame in pictures if frame])


def _size_suffix(profile: Profile, group: SizeGroup) -> str:
    return f" @ {group.format.width}x{group.format.height}" * (len(profile.groups) > 1)
