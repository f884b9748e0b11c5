"""The fits that a study asks for, each with its model and its data read and checked."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bayesfish.common.console import log
from bayesfish.common.errors import InputError, unknown
from bayesfish.families import family
from bayesfish.families.model import Model
from bayesfish.families.parameters import Priors, choose_priors
from bayesfish.families.priors import Earlier, parse_prior, split_last
from bayesfish.inference.inputs import read_groups
from bayesfish.report.contents import AVERAGE, PUBLISHED
from bayesfish.study.attempts import attempt
from bayesfish.study.files import beside
from bayesfish.study.format import EarlierFit, Hypothesis, Modelled, Top
from bayesfish.study.mistakes import Mistakes, key
from bayesfish.tables.sheets import Reading
from bayesfish.tables.table import Table

_ONLY_HYPOTHESIS = "base"
_PRIOR = "priors: "  # how a model leads its complaints about a prior


class Link(NamedTuple):
    """The `source` of a `from:` prior, as the `name` of a fit and any `group` of it, with the prior's key."""

    source: str
    name: str
    group: str
    place: str


@dataclass(frozen=True)
class Job:
    """One `[fits.NAME]` or `[hypotheses.NAME]`, with what it inherits filled in.

    `tables` and `priors` are by group, which is None without `by`; `refused` has the other groups' reasons.
    `places` gives the key of each inherited setting. `ranking` names its ranking, if it is in one.
    """

    name: str
    place: str
    section: EarlierFit | Hypothesis
    model: Model
    places: Mapping[str, str]
    ranking: str | None = None
    tables: Mapping[str | None, Table] = field(default_factory=dict)
    priors: Mapping[str | None, Priors] = field(default_factory=dict)
    refused: Mapping[str, str] = field(default_factory=dict)

    @property
    def table(self) -> Table:
        """Its table, or its first group's."""
        return next(iter(self.tables.values()))

    @property
    def start(self) -> dict[str, Any]:
        return self.section.start if isinstance(self.section, Hypothesis) else {}

    @property
    def links(self) -> list[Link]:
        """Its `from:` priors."""
        return [
            Link(prior.source, *split_last(prior.source), self.places.get(_PRIOR + name, self.place))
            for name, given in self.model.priors.items()
            for spec in (given if isinstance(given, list) else [given])
            if str(spec).lstrip().startswith("from:") and isinstance(prior := parse_prior(spec), Earlier)
        ]

    @property
    def sources(self) -> list[str]:
        """The fits that it draws on: names in the study, or files."""
        return list(dict.fromkeys(link.name for link in self.links))


def plan_jobs(path: Path, top: Top, mistakes: Mistakes) -> dict[str, Job]:
    """Every fit that can be understood, in the study's order. The rest is noted in `mistakes`."""
    found = [_job(name, "fits", entries, Top(), mistakes) for name, entries in top.fits.items()]
    found += [
        _job(name, "hypotheses", entries, top, mistakes) for name, entries in hypotheses_of(top).items()
    ]
    jobs = _aligned({job.name: job for job in found if job})
    for name in top.hypotheses:
        if name in (AVERAGE, *top.fits):
            owner = "the weighted average" if name == AVERAGE else key("fits", name)
            mistakes.add(f"the name is taken by {owner}; choose another", key("hypotheses", name))
    jobs = {name: _with_data(job, path, mistakes) for name, job in jobs.items()}
    heirs = [job for job in jobs.values() if isinstance(job.section, Hypothesis)]
    used = {name for job in heirs for name in _parameter_names(job)}
    certain = len(heirs) == len(hypotheses_of(top)) and all(job.tables for job in heirs)
    for name in _flat(top.priors):
        if name not in used and (certain or _is_misspelling(name, used)):
            mistakes.add(unknown("parameter", name, sorted(used)), key("priors", name))
    return {name: _with_priors(job, mistakes) for name, job in jobs.items()}


def hypotheses_of(top: Top) -> dict[str, Any]:
    """The hypotheses' entries. A study that lists none has one, unless it only lists `fits`."""
    only_fits = top.fits and not top.model_fields_set & set(Modelled.model_fields) - {"description"}
    return top.hypotheses or ({} if only_fits else {_ONLY_HYPOTHESIS: {}})


def _job(name: str, kind: str, entries: Any, top: Top, mistakes: Mistakes) -> Job | None:
    place = key(kind, name) if kind == "fits" or top.hypotheses else ""
    own: Any = mistakes.section(EarlierFit if kind == "fits" else Hypothesis, entries, place)
    if own is None:
        return None
    if not name.strip():
        mistakes.add("it has no name; give it one", place)
    places = {each: key(place * (each in own.model_fields_set), each) for each in Modelled.model_fields}
    section = _inherited(own, top)
    if not section.family:
        mistakes.add('no family is given; add one, as in family = "biomass"', place * (kind == "fits"))
        return None
    try:
        build = family(section.family)
    except InputError as error:
        mistakes.add(str(error), places["family"])
        return None
    given = {}
    for table, lead, passed, stated in (
        ("options", "", top.options, own.options),
        ("priors", _PRIOR, _flat(top.priors), _flat(own.priors)),
    ):
        for each, value in (passed | stated).items():
            foreign = not lead and section.family != top.family and each not in build.model_fields
            overridden = each.partition("[")[0] in stated
            if value != "default" and (each in stated or not (foreign or overridden)):
                given[lead + each], places[lead + each] = value, key(place * (each in stated), table, each)

    def make(entries: dict[str, Any]) -> Model:
        if "priors" in entries:
            raise InputError("priors are not options; move them to a table of their own, [priors]")
        priors = {k.removeprefix(_PRIOR): v for k, v in entries.items() if k.startswith(_PRIOR)}
        return build(**{k: v for k, v in entries.items() if not k.startswith(_PRIOR)}, priors=priors)

    inherited = [each for each in given if not places[each].startswith(place)]
    for each in _displaced(make, given, inherited):
        log.info(f"{place} does not inherit {places[each]}, which conflicts with its own settings.")
        del given[each]
    model = mistakes.salvage(make, given, key(place, "options"), places)
    ranking = _ranking(name, section, place, mistakes) if isinstance(section, Hypothesis) else None
    return Job(name, place, section, model, places, ranking) if model else None


def _displaced(
    make: Callable[[dict[str, Any]], Model], given: dict[str, Any], inherited: list[str]
) -> list[str]:
    """The one inherited setting, if any, that is sound but cannot stand beside a hypothesis's own."""

    def builds(names: Iterable[str]) -> bool:
        return isinstance(attempt(partial(make, {name: given[name] for name in names})), Model)

    if not inherited or builds(given) or not builds(inherited):
        return []
    found = [each for each in inherited if builds(name for name in given if name != each)]
    return found if len(found) == 1 else []


def _inherited[Section: Modelled](own: Section, top: Top) -> Section:
    without_data = "data" in own.model_fields_set and not own.data
    names = {"family"} if without_data else set(Modelled.model_fields) - {"description", "options", "priors"}
    taken = {name: getattr(top, name) for name in names - own.model_fields_set}
    merged = {name: getattr(top, name) | getattr(own, name) for name in names & {"columns", "units"}}
    return own.model_copy(update=taken | merged)


def _flat(priors: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, spec in priors.items():
        flat |= {f"{name}[{k}]": v for k, v in spec.items()} if isinstance(spec, dict) else {name: spec}
    return flat


def _ranking(name: str, section: Hypothesis, place: str, mistakes: Mistakes) -> str | None:
    obstacle = "`published` is never ranked" if name == PUBLISHED else "it has no data" * (not section.data)
    obstacle = obstacle or "it has rank = false" * (section.rank is False)
    if obstacle and (section.rank or section.ranking):
        mistakes.add(f"{obstacle}; leave this out", key(place, "rank" if section.rank else "ranking"))
    return None if obstacle else section.ranking


def _aligned(jobs: dict[str, Job]) -> dict[str, Job]:
    rivals: dict[tuple[str, type[Model]], dict[str, Model]] = {}
    for name, job in jobs.items():
        if job.ranking is not None:
            rivals.setdefault((job.ranking, type(job.model)), {})[name] = job.model
    models = {name: m for (_, kind), together in rivals.items() for name, m in kind.aligned(together).items()}
    return {name: replace(job, model=models.get(name, job.model)) for name, job in jobs.items()}


def _with_data(job: Job, study: Path, mistakes: Mistakes) -> Job:
    section, model = job.section, job.model
    with mistakes.at(job.places["data"] if section.data else job.place):
        reading = Reading(**{name: getattr(section, name) for name in Reading.model_fields})
        paths = [beside(study, name) for name in section.data]
        if section.by is None:
            return replace(job, tables={None: model.read(paths or None, reading)})
        tables, refused = read_groups(model, paths or None, section.by, reading)
        return replace(job, tables=dict(tables.items()), refused=refused)
    return job


def _parameter_names(job: Job) -> set[str]:
    names: set[str] = set()
    for table in job.tables.values() or [Table()]:
        try:
            names |= {name for each in job.model.parameters(table) for name in (each.name, *each.elements)}
        except (InputError, KeyError):  # it cannot say without its data
            continue
    return names


def _is_misspelling(name: str, known: set[str]) -> bool:
    """Whether `name` is a slip for one of `known`, which lacks the parameters that come with the data."""
    same_letters = any(set(name.lower()) == set(each.lower()) for each in known)
    return "[" not in name and (same_letters or bool(difflib.get_close_matches(name, known, cutoff=0.85)))


def _with_priors(job: Job, mistakes: Mistakes) -> Job:
    """`job` without the inherited priors of parameters that it lacks, and with the others checked."""
    names, own = _parameter_names(job), _flat(job.section.priors)
    given = {name: spec for name, spec in job.model.priors.items() if name in names or name in own}
    places = {name: job.places.get(_PRIOR + name, "") for name in given}
    if not job.tables:
        for name in own.keys() - names:
            if _is_misspelling(name, names):
                mistakes.add(unknown("parameter", name, sorted(names)), places.get(name, job.place))
        return job

    def checked(entries: dict[str, Any]) -> Job:
        priors, refused = {}, {}
        for group, table in job.tables.items():
            try:
                priors[group] = choose_priors(job.model.parameters(table), entries)
            except InputError as error:
                refused[str(group)] = str(error)
        if not priors:
            raise InputError(next(iter(refused.values())))
        tables, model = {group: job.tables[group] for group in priors}, job.model.but(priors=entries)
        return replace(job, model=model, tables=tables, priors=priors, refused={**job.refused, **refused})

    return mistakes.salvage(checked, given, job.place, places) or replace(job, tables={})
