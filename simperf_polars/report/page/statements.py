"""The report's opening: a few short statements, worst news first. Each only puts rows of the assessment into words."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, Literal

import polars as pl

from simperf_polars.analysis.assess import lowest_sound_rate
from simperf_polars.errors import counted
from simperf_polars.report.markup import in_words
from simperf_polars.report.page.figures import Figures, Quantity, in_sds
from simperf_polars.report.page.scope import Scope, some_levels

MOST_STATEMENTS, MOST_WORDS = 5, 25
_NOTABLE_FAILURES, _GRAVE_FAILURES = 0.01, 0.1
_GAP = 3  # faults that are this many times the size of a method's others are told alone
_NEARLY = 0.9  # a method that is the best this often, beside the one that is so most often, leads with it
_FAULTS = {"bias": "{were} biased", "coverage": "covered too seldom", "rel_error": "gave SEs that were too small"}

Kind = Literal["failures", "fault", "cautious", "sound", "best", "unjudged", "range"]
_Record = Mapping[str, Any]
_Wording = tuple[tuple[str, ...], ...]  # the arguments of `_fitting`


@dataclass(frozen=True, eq=False)
class Statement:
    kind: Kind
    text: str
    rows: Sequence[int]  # of the assessment, that it makes its claim about
    quantity: Quantity | None = None  # whose map shows it


def statements(figures: Figures) -> list[Statement]:
    """Room is kept for what held up and for what could not be judged, so that bad news is never the whole story."""
    writer = _Writer(figures)
    failures, sound, unjudged = writer.failures(), writer.sound(), writer.unjudged()
    grave = failures if writer.failed_share >= _GRAVE_FAILURES else []
    faults = writer.off_target("fault", MOST_STATEMENTS - len(grave + sound + unjudged))
    cautious, best, unseen = writer.off_target("cautious", 1), writer.best(), writer.unseen()
    ranges = writer.range() if "mean" in writer.leading or not (faults or cautious or sound or best) else []
    kept = [*grave, *faults, *sound, *unjudged, *cautious, *failures, *unseen, *ranges, *best]
    kept = list(dict.fromkeys(kept))[:MOST_STATEMENTS]
    in_order = dict.fromkeys([*grave, *faults, *failures, *cautious, *sound, *unseen, *best, *ranges, *unjudged])
    return [statement for statement in in_order if statement in kept]


def _fitting(*choices: Iterable[str] | str) -> str:
    """The fullest wording that is short enough. Each part has its choices, fullest first; the last give way first."""
    parts = [[choice] if isinstance(choice, str) else list(choice) for choice in choices]
    wordings = [f"{''.join(wording)}." for wording in product(*parts)]
    return next((text for text in wordings if len(text.split()) <= MOST_WORDS), min(wordings, key=len))


class _Writer:
    def __init__(self, figures: Figures) -> None:
        self._figures, self._scope, self._quantities = figures, Scope(figures), figures.quantities
        self._every = figures.rows
        self._held_up = " showed no clear fault" if figures.assessment.is_small else " held up"
        self.leading = [quantity.id for quantity in self._quantities if quantity.leads]
        self._rows = self._of(self.leading)
        self._failures = self._of(["missing_rate"]).sort("value", descending=True, nulls_last=True, maintain_order=True)
        self.failed_share: float = self._failures["value"][0] or 0

    def _of(self, ids: Sequence[str]) -> pl.DataFrame:
        return self._every.filter(pl.col("quantity").is_in([i for i, q in enumerate(self._quantities) if q.id in ids]))

    def _figure(self, row: _Record) -> list[str]:
        value, mcse = (self._figures.write(row["rounding"], row[name]) for name in ("value", "mcse"))
        return [value] if row["mcse"] is None else [f"{value} (MCSE {mcse})", value]

    def _where(self, chosen: Iterable[int], among: Iterable[int], *, by_levels: bool = True) -> list[str]:
        chosen, among, scope = set(chosen), set(among), self._scope
        count = scope.how_many(len(chosen), len(among))
        if by_levels and (exact := scope.exactly(chosen, among)):
            return [exact, count]
        within = scope.within(chosen, among) if by_levels else ""
        return [f"{count}, all{within}", count] if within else [count]

    def failures(self) -> list[Statement]:
        if self.failed_share < _NOTABLE_FAILURES:
            return []
        notable = self._failures.filter(pl.col("value") >= max(self.failed_share / 4, _NOTABLE_FAILURES))
        theirs = self._failures.filter(pl.col("method").is_in(notable["method"].implode()))
        most = "up to " if theirs["value"].n_unique() > 1 else ""
        where = self._where(notable["scenario"], theirs["scenario"]) if most else []
        text = _fitting(
            self._scope.who(notable["method"]),
            f" lost {most}{self.failed_share:.1%} of the fits, which failed or were left out",
            [*(f", mostly{words}" for words in where if words.startswith(" where")), ""],
        )
        return [Statement("failures", text, notable["row"].to_list(), self._quantities[notable["quantity"][0]])]

    def off_target(self, status: Literal["fault", "cautious"], room: int) -> list[Statement]:
        """One for each set of methods whose worst figures are of the same measure, in the same scenarios."""
        found = self._rows.filter(~pl.col("by_chance"), status=status).with_columns(sds=in_sds())
        alike: dict[tuple[Any, ...], list[pl.DataFrame]] = {}
        for own in found.sort("sds", descending=True, maintain_order=True).partition_by("method"):
            worst, is_all = self._worst(own)
            alike.setdefault((worst["quantity"][0], frozenset(worst["scenario"])), []).append(
                worst.with_columns(is_all=is_all)
            )
        groups = [pl.concat(parts) for parts in alike.values()]
        told = groups if len(groups) <= room else groups[: room - 1]
        said = [self._one_measure(status, rows) for rows in told]
        if rest := [method for rows in groups[len(told) :] for method in rows["method"]]:
            said.append(self._in_brief(status, found.filter(pl.col("method").is_in(rest)), also=bool(told)))
        return said

    def _worst(self, own: pl.DataFrame) -> tuple[pl.DataFrame, bool]:
        """Of a method's figures, those of the measure to name, and whether they are all that it has of that one.

        Bias comes before the coverage that it spoils, unless it is much smaller. The SEs come last.
        """
        names = {i: self._quantities[i].facts.name for i in own["quantity"]}
        own = own.filter(pl.col("quantity").is_in([i for i in names if names[i] != "rel_error"] or list(names)))
        large = own.filter(pl.col("sds") >= pl.max("sds") / 2)["quantity"]
        quantity = min(large, key=lambda i: (names[i] != "bias", i))
        rows = own.filter(quantity=quantity).sort("size", descending=True, maintain_order=True)
        gaps = (i for i, (a, b) in enumerate(pairwise(rows["size"]), 1) if a >= _GAP * b)
        count = next(gaps, rows.height)
        among = self._rows.filter(quantity=quantity, method=rows["method"][0])["scenario"]
        if count < rows.height and self._scope.exactly(set(rows["scenario"][:count]), set(among)):
            return rows.head(count), False
        return rows, True

    def _one_measure(self, status: Literal["fault", "cautious"], rows: pl.DataFrame) -> Statement:
        quantity, methods = self._quantities[rows["quantity"][0]], rows["method"].unique()
        theirs = self._rows.filter(pl.col("method").is_in(methods.implode()), quantity=rows["quantity"][0])
        theirs = theirs.filter(pl.col("status") != "unjudged")
        others = theirs.filter(
            ~pl.col("scenario").is_in(rows["scenario"].implode()), pl.col("status").is_in(["sound", status])
        )
        where = self._where(rows["scenario"], theirs["scenario"], by_levels=_stands_out(rows, others))
        if not rows["is_all"].all():
            where = [f", mainly{words}" for words in where]
        verb = _FAULTS.get(quantity.facts.name, "missed the target")
        if quantity.at_null:
            verb = "rejected too often"
        verb = ("{were} conservative" if status == "cautious" else verb).format(were=_were(len(methods)))
        pause = "; " if ":" in where[0] else ": "  # a level may have a colon of its own
        extremes = [*(pause + words for words in self._extremes(quantity, rows)), ""]
        text = _fitting(self._scope.who(methods), f" {verb}", where, extremes)
        return Statement(status, text, rows["row"].to_list(), quantity)

    def _extremes(self, quantity: Quantity, rows: pl.DataFrame) -> list[str]:
        """The worst figure, or the worst on each side. Estimands may differ in scale, so they are of one."""
        rows = rows.sort("size", descending=True, maintain_order=True)
        worst, name = rows.row(0, named=True), quantity.in_a_sentence
        rows = rows if quantity.is_unitless or self._figures.is_curve else rows.filter(estimand=worst["estimand"])
        if rows["side"].n_unique() > 1:
            ends = [self._figure(rows.sort("value").row(i, named=True))[-1] for i in (0, -1)]
            return [f"{name} from {ends[0]} to {ends[1]}"]
        verb = "was" if rows.height == 1 else "fell to" if worst["side"] < 0 <= worst["value"] else "reached"
        return [f"{name} {verb} {figure}" for figure in self._figure(worst)]

    def _in_brief(self, status: Literal["fault", "cautious"], rows: pl.DataFrame, *, also: bool) -> Statement:
        were = _were(rows["method"].n_unique())
        verb = f" {'also ' * also}had faults" if status == "fault" else f" {were} conservative"
        count = self._scope.how_many(rows["scenario"].n_unique(), self._figures.scenarios.count)
        text = _fitting(
            self._scope.who(rows["method"]),
            verb,
            self._on(rows, "or"),
            [f",{count} between them" if count and were == "were" else count, ""],
        )
        return Statement(status, text, rows["row"].to_list(), self._quantities[rows["quantity"][0]])

    def sound(self) -> list[Statement]:
        """Of the methods with no figure off its target, on the measures that have one."""
        judged = pl.col("status") != "unjudged"
        rows = every = self._rows.filter(judged.any().over("quantity"))
        is_clear = (~judged | (pl.col("status") == "sound") | pl.col("by_chance")).all() & judged.any()
        rows = rows.filter(is_clear.over("method"))
        if rows.is_empty():
            return self._sound_in_part(every)
        claimed = rows.filter(status="sound")
        counts = rows.group_by("method").agg(pl.n_unique("scenario"))["scenario"]
        total = self._figures.scenarios.count
        if (rows["status"] == "unjudged").any() or (counts < total).any():
            where = [f", wherever {'it' if len(counts) == 1 else 'they'} could be judged"]
        else:
            where = [self._scope.how_many(total, total), ""]
        strays = rows.filter(judged).height - claimed.height
        text = _fitting(
            self._scope.who(rows["method"]),
            self._held_up,
            self._on(rows.filter(judged)),
            where,
            f", but for {counted(strays, 'lapse')} that chance could give" if strays else "",
        )
        return [Statement("sound", text, claimed["row"].to_list())]

    def _sound_in_part(self, rows: pl.DataFrame) -> list[Statement]:
        """Where no method is sound throughout: the scenarios in which they all are, if a few levels pick them out."""
        clear = rows.filter((pl.col("status") == "sound").all().over("scenario"))
        where = self._scope.exactly(set(clear["scenario"]), set(rows["scenario"])) if clear.height else ""
        text = _fitting(self._scope.who(clear["method"]), self._held_up, self._on(clear), where)
        return [Statement("sound", text, clear["row"].to_list())] if where else []

    def _on(self, rows: pl.DataFrame, conjunction: str = "and") -> list[str]:
        quantities = [self._quantities[i] for i in rows["quantity"].unique().sort()]
        names = list(dict.fromkeys("type I error" if q.at_null else q.in_a_sentence for q in quantities))
        return [f" on {in_words(names, conjunction)}", f" on {counted(len(names), 'measure')}"]

    def unseen(self) -> list[Statement]:
        """What a small study could have missed."""
        rows = self._of(["coverage"]).filter(status="sound")
        if rows.is_empty() or not self._figures.assessment.is_small:
            return []
        lowest = lowest_sound_rate(*rows.select(pl.max("target"), pl.max("nsim")).row(0))
        text = f"With so few replications, coverage could be as low as {lowest:.0%} and not stand out."
        return [Statement("unjudged", text, [], self._quantities[rows["quantity"][0]])]

    def unjudged(self) -> list[Statement]:
        roles = self._figures.settings.roles
        if "true" not in roles and {"estimate", "p_value"} & roles.keys():
            what = "bias, coverage and the size of a test" if "estimate" in roles else "the size of the test"
            return [Statement("unjudged", f"No true value was given, so {what} could not be judged.", [])]
        unjudged, has_target = pl.col("status") == "unjudged", (pl.col("status") != "unjudged").any().over("quantity")
        rows = self._rows.filter(unjudged & has_target)
        if rows.is_empty():
            return []
        estimands, every = self._figures.estimands, self._rows.join(rows, on=["quantity", "estimand"], how="semi")
        if estimands.count > 1 and every.height == rows.height:
            subject = [f"The estimates of {some_levels(estimands, rows['estimand'].unique().sort().to_list())}"]
            where = [""]
        else:
            subject, where = self._scope.who(rows["method"]), self._where(rows["scenario"], self._rows["scenario"])
        text = _fitting(subject, " could not be judged", self._on(rows, "or"), where)
        return [Statement("unjudged", text, rows["row"].to_list(), self._quantities[rows["quantity"][0]])]

    def best(self) -> list[Statement]:
        """On the measures that have no target, or one that no method reaches. Spread alone ranks nothing."""
        unreached = ~(pl.col("status") == "sound").any().over("quantity")
        alike: dict[_Wording, list[tuple[Quantity, pl.DataFrame]]] = {}
        for contest in self._rows.filter(unreached & pl.col("best").is_not_null()).partition_by("quantity"):
            quantity = self._quantities[contest["quantity"][0]]
            if not (quantity.at_null or quantity.facts.only_spread or quantity.id == "missing_rate"):
                wording, rows = self._outcome(contest)
                alike.setdefault(wording, []).append((quantity, rows))
        said = []
        for wording, found in alike.items():
            names = in_words([quantity.in_a_sentence for quantity, _ in found])
            claimed = pl.concat(rows for _, rows in found)["row"].to_list()
            said += [Statement("best", _fitting(f"On {names}, ", *wording), claimed, found[0][0])] if wording else []
        return said

    def _outcome(self, contest: pl.DataFrame) -> tuple[_Wording, pl.DataFrame]:
        """The words, which are empty unless a method is clearly behind, and the rows that they call the best."""
        tally = contest.group_by("method").agg(pl.sum("best", "beaten"))
        leads = pl.col("best") >= _NEARLY * pl.max("best")  # chance makes each of several equals lose now and then
        leads &= pl.col("beaten") == pl.col("beaten").filter(leads).min()
        leaders, losers = tally.filter(leads), tally.filter(~leads, pl.col("beaten") > 0)
        total, wins = contest["scenario"].n_unique(), leaders["best"].sort()[0]
        if leaders.height == tally.height and leaders["beaten"][0]:
            return (("no method was always the best: each was clearly behind somewhere",),), contest.clear()
        if losers.is_empty() or not wins:
            return (), contest.clear()
        won = contest.filter("best", pl.col("method").is_in(leaders["method"].implode()))
        who, how_many = tuple(self._scope.who(leaders["method"])), self._scope.how_many
        if leaders.height == 1 and (losers["beaten"] == total).sum() == tally.height - 1:
            return (who, (f" was clearly the best{how_many(wins, total)}",)), won
        losers = losers.filter(pl.col("beaten") == pl.max("beaten"))
        last, losses = tuple(self._scope.who(losers["method"])), losers["beaten"][0]
        behind = f" {_were(losers.height)} clearly behind"
        if 2 * leaders.height > tally.height:
            return (last, (behind + how_many(losses, total),)), contest.clear()
        where = [how_many(wins, total)]
        if leaders.height == 1 and wins + leaders["beaten"][0] == total:
            where[:0] = filter(None, [self._scope.exactly(set(won["scenario"]), set(contest["scenario"]))])
        lead = f" {_were(leaders.height)} best or joint best"
        where = [words.replace(" in ", " in at least ") if leaders["best"].n_unique() > 1 else words for words in where]
        often = f" in {losses:,} of {total:,}" if total > 1 else ""
        return (who, (lead,), tuple(where), (f"; {last[0]}{behind}{often}", "")), won

    def range(self) -> list[Statement]:
        """Of the first measure with figures, for one estimand. The mean comes first where there is one."""
        rows = self._rows.filter(pl.col("value").is_finite()).join(self._failures, on="row", how="anti")
        if rows.is_empty() and self.failed_share >= _NOTABLE_FAILURES:
            return []
        if rows.is_empty():
            return [Statement("unjudged", "Nothing here has a figure to judge, and few fits failed, if any.", [])]
        numbers = rows["quantity"].unique().sort()
        first = min(numbers, key=lambda i: (self._quantities[i].id != "mean", self._quantities[i].facts.only_spread))
        quantity, rows, estimands = self._quantities[first], rows.filter(quantity=first), self._figures.estimands
        subject = f"The {quantity.in_a_sentence}"
        if estimands.count > 1 and not (quantity.is_unitless or self._figures.is_curve):
            rows = rows.filter(pl.col("estimand") == pl.min("estimand"))
            subject += f" for {some_levels(estimands, [rows['estimand'][0]])}"
        low, high = (rows.sort("value").row(i, named=True) for i in (0, -1))
        if low["value"] == high["value"]:
            text = _fitting(f"{subject} was ", self._figure(low))
        else:
            text = _fitting(f"{subject} ranged from ", self._figure(low), " to ", self._figure(high))
        return [Statement("range", text, rows["row"].to_list(), quantity)]


def _were(count: int) -> str:
    return "was" if count == 1 else "were"


def _stands_out(rows: pl.DataFrame, others: pl.DataFrame) -> bool:
    """Whether the worst is clearly beyond the other scenarios. If not, chance chose the levels, so they go unnamed."""
    margin = (2**0.5 * pl.col("mcse") * pl.col("size") / pl.col("distance")).fill_nan(
        0
    )  # about 2 MCSEs of a difference
    least, most = rows.select((pl.col("size") - margin).max()), others.select((pl.col("size") + margin).max())
    return most.item() is None or least.item() is None or bool(least.item() > most.item())
