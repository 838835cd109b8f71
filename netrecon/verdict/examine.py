"""Decide for every pair whether the data determine it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netrecon.equations.rows import Rows
from netrecon.model.arrays import Floats, Mask
from netrecon.solve.capacities import absorbed, free_capacity_keys
from netrecon.solve.nonnegative import MOST_UNCERTAIN
from netrecon.solve.pricing import priced_tiles
from netrecon.solve.problem import FINEST, TOLERANCE, Estimate, Problem
from netrecon.solve.sparse import polished
from netrecon.verdict.certificate import Certificate, certify
from netrecon.verdict.finding import INTERVAL, Finding
from netrecon.verdict.freedom import Freedom, freedom_of, normalised
from netrecon.verdict.ranges import ranges
from netrecon.verdict.symmetric import examine_symmetric


def examine(problem: Problem, estimate: Estimate, views: Sequence[Rows] = ()) -> Finding:
    """`views` are other equations from the same data, on which a determined edge must come out the same."""
    space = problem.space
    if not problem.rows.rank:
        return Finding.unknown(estimate)
    if space.unconstrained:
        return examine_symmetric(problem, estimate, views)
    if space.kind.offset and 0 < (still := _standing_still(problem)).mean() <= 0.5:
        # A node that never moves acts like the ambient level, so its links cannot be told from leaks.
        return _examine_without(problem, estimate, still, still | still[:, None], views)
    narrow = _freedom(problem, estimate)
    if narrow is None:
        return Finding.unknown(estimate)
    weakest, faint = _weakest_and_faint(problem, narrow)
    if faint.any():
        estimate = _refitted(problem, narrow.estimate.only(~faint), estimate)
        narrow = _freedom(problem, estimate)
    if narrow is None:
        return Finding.unknown(estimate)
    certificate = _certified(problem, estimate.on(narrow.estimate.keys), weakest)
    if certificate.bound is None:
        return _examine_around(problem, estimate, certificate, views)
    wide: Freedom | None = narrow
    if len(certificate.working.keys) > len(narrow.estimate.keys):
        wide = freedom_of(problem, certificate.working)
    if wide is None:
        return Finding.unknown(estimate)
    finding = _judged(problem, estimate, narrow, wide, views)
    bound = certificate.bound
    if bound >= finding.weakest(problem.slowest):
        bound = min(bound, _largest_lone_weight(problem, wide))
    return _without_absent(problem, finding, bound)


def _freedom(problem: Problem, estimate: Estimate) -> Freedom | None:
    return freedom_of(problem, estimate.joined(problem.space.diagonal_keys(), free_capacity_keys(estimate)))


def _refitted(problem: Problem, kept: Estimate, before: Estimate) -> Estimate:
    """A linear class is refitted by the next look at its freedom; capacities need steps of their own."""
    if not problem.space.kind.capacities:
        return kept
    return polished(problem, polished(problem, absorbed(before.on(kept.keys))), FINEST)


def _weakest_and_faint(problem: Problem, narrow: Freedom) -> tuple[float, Mask]:
    """The weakest clear edge, and the edges that are neither clear nor could be as strong."""
    edges, sizes, doubt = narrow.estimate.edges, np.abs(narrow.estimate.values), problem.sure * narrow.errors
    firm = (np.abs(narrow.slopes) <= doubt[:, None]).all(1)
    clear = edges & (sizes > doubt) & firm
    weakest = float(sizes[clear].min()) if clear.any() else problem.typical(narrow.estimate)
    return weakest, edges & firm & ~clear & (sizes + doubt < weakest)


def _certified(problem: Problem, estimate: Estimate, weakest: float) -> Certificate:
    space = problem.space
    if space.kind.signed:
        return Certificate(estimate.joined(space.all_pairs()), 0.0, np.zeros(0, int))
    return certify(problem, estimate, weakest, min(max(600, space.nodes), MOST_UNCERTAIN))


def _judged(problem: Problem, estimate: Estimate, narrow: Freedom, wide: Freedom, views: Sequence[Rows]) -> Finding:
    """Status from the wide fit, in which every doubtful pair is free; values from a fit to the chosen edges alone."""
    space, sure, keys = problem.space, problem.sure, wide.estimate.keys
    pairs, bounded = space.is_pair(keys), space.is_bounded(keys)
    spans = ranges(wide, sure)
    errors = np.maximum(wide.errors, _disagreement(problem, wide, views) / INTERVAL)
    least, most = wide.estimate.values + spans.down - spans.drift, wide.estimate.values + spans.up + spans.drift
    # The errors alone let a shut pair move a few times their size, and an open one moves by its scale. Halfway
    # between the two, in decades, neither is mistaken for the other.
    moving = most - least > np.sqrt(sure * errors * wide.scales)
    clear = (least > sure * errors) | (most < -sure * errors) & ~bounded

    centre = replace(wide.estimate, values=wide.estimate.values + spans.centre)
    chosen = np.isin(keys, estimate.keys[estimate.values != 0]) | clear | moving & (spans.centre != 0)
    chosen &= ~(bounded & (spans.centre != 0) & (centre.values <= sure * errors))
    if space.kind.capacities:
        fitted, final = estimate.on(narrow.estimate.keys), narrow
    else:
        final = _final_fit(problem, centre, chosen | ~pairs, narrow, changed=bool(spans.centre.any()))
        fitted = final.estimate
    values = fitted.on(keys).values
    values[bounded] = np.maximum(values[bounded], 0)
    known = np.isin(keys, fitted.keys)
    draws = np.zeros((len(keys), final.draws.shape[1]))
    draws[known] = final.draws

    determined = ~moving & np.where(
        pairs, clear & (values != 0), sure * errors < wide.scales + problem.rows.pace * ~space.is_capacity(keys)
    )
    determined &= ~_like_a_delay(problem, replace(estimate, keys=keys, values=values))
    # Conductances are scaled by the mean capacity of their part, so they are known only as far as all of those are.
    vague = np.isin(estimate.parts, estimate.parts[space.ends(keys[space.is_capacity(keys) & ~determined])[0]])
    determined &= ~vague[np.stack(space.ends(keys))].any(0)
    # The chosen edges' own interval holds only if the choice is right, so it is joined with the wide fit's.
    half, reach = np.zeros(len(keys)), np.where(determined, INTERVAL, sure) * errors
    half[known] = INTERVAL * final.errors
    low, high = np.minimum(least - reach, values - half), np.maximum(most + reach, values + half)
    low[bounded] = np.maximum(low[bounded], 0)

    alternative = None
    if (moving & (spans.elsewhere != spans.centre)).any():
        other = np.where(moving | (values != 0), wide.estimate.values + spans.elsewhere, 0)
        alternative = replace(wide.estimate, values=np.where(bounded, np.maximum(other, 0), other))
        alternative = absorbed(alternative) if space.kind.capacities else alternative
    result = replace(estimate, keys=keys, values=values)
    return Finding(
        result,
        low,
        high,
        determined,
        moving,
        None,
        alternative,
        replace(wide, slopes=spans.slopes, errors=errors + spans.drift / sure),
        draws,
    )


def _like_a_delay(problem: Problem, estimate: Estimate) -> Mask:
    """Edges that a late sensor could fake: by a delay τ at node k, its neighbours seem linked by τ X_ik X_kj."""
    faked = np.zeros(len(estimate.keys), bool)
    if problem.delay:
        links = np.abs(estimate.matrix.toarray())
        np.fill_diagonal(links, 0)
        first, second = estimate.space.ends(estimate.keys[estimate.edges])
        # A logger that repeats a value for a few rows makes it late by up to two steps on average.
        faked[estimate.edges] = links[first, second] < 2 * problem.delay * (links[first] * links.T[second]).max(1)
    return faked


def _final_fit(problem: Problem, centre: Estimate, chosen: Mask, narrow: Freedom, *, changed: bool) -> Freedom:
    final, estimate = narrow, centre.only(chosen)
    for _ in range(5):
        if changed or not np.array_equal(estimate.keys, final.estimate.keys):
            final = freedom_of(problem, estimate) or final
        estimate, changed = final.estimate, False
        negative = problem.space.is_bounded(estimate.keys) & (estimate.values < 0)
        if not negative.any():
            break
        estimate = estimate.only(~negative)
    return final


def _disagreement(problem: Problem, wide: Freedom, views: Sequence[Rows]) -> Floats:
    """How far each unknown lands from its value in another view, where that is further than noise explains."""
    gaps = np.zeros(len(wide.scales))
    start = wide.estimate
    if problem.space.kind.capacities:
        start = absorbed(start).on(start.keys)
    for rows in views:
        other = freedom_of(replace(problem, rows=rows), start) if rows.rank else None
        if other is None:
            continue
        gap = np.abs(normalised(start, (other.estimate.values - start.values)[:, None])[:, 0])
        allowed = problem.sure * np.hypot(other.errors, wide.errors) + np.abs(other.slopes).sum(1)
        gaps = np.maximum(gaps, gap * (gap > allowed))
    return gaps


def _largest_lone_weight(problem: Problem, wide: Freedom) -> float:
    """The most that any one pair outside the working set could weigh, with all those inside free to make up for it."""
    design, estimate = wide.design, wide.estimate
    residual = wide.system.leftover(design.target - design.columns(estimate.keys) @ estimate.values)
    probes = 64 if problem.space.nodes <= 500 else 16
    tiles = priced_tiles(design, wide.system, residual, estimate.keys, probes)
    return max(float((weights + problem.sure * errors).max()) for _, weights, errors in tiles)


def _without_absent(problem: Problem, finding: Finding, bound: float) -> Finding:
    """Unlist the pairs that the estimate leaves out and that must be weaker than every established edge."""
    reach = np.maximum(finding.high, -finding.low)
    absent = (
        finding.pairs & ~finding.moving & (finding.estimate.values == 0) & (reach < finding.weakest(problem.slowest))
    )
    return replace(finding.only(~absent), resolution=float(reach[absent].max(initial=max(bound, 0))))


def _examine_around(problem: Problem, estimate: Estimate, failed: Certificate, views: Sequence[Rows]) -> Finding:
    """Where a minority of the nodes defeats the certificate, give up their equations and the pairs among them."""
    space = problem.space
    doubtful = np.concatenate([failed.resisting, np.setdiff1d(failed.working.keys, estimate.keys)])
    counts = np.bincount(np.concatenate(space.ends(doubtful)), minlength=space.nodes)
    gone = np.isinf(problem.levels) | np.zeros(space.nodes, bool)
    counts[gone] = 0
    lost = gone | (counts > counts.max() / 4)
    if space.kind.capacities or lost.mean() > 0.5 or not counts.any():
        return Finding.unknown(estimate)
    return _examine_without(problem, estimate, lost, np.outer(lost, lost), views)


def _examine_without(problem: Problem, estimate: Estimate, lost: Mask, barred: Mask, views: Sequence[Rows]) -> Finding:
    """What can be determined without the equations of some nodes, whatever the weights of some pairs."""
    space = replace(problem.space, allowed=problem.space.allowed_pairs() & ~barred)
    rest = replace(problem, space=space, levels=np.where(lost, np.inf, problem.levels))
    found = examine(rest, replace(estimate.only(~barred[space.ends(estimate.keys)]), space=space), views)
    found = found.only(found.determined & found.pairs)
    merged = estimate.joined(found.estimate.keys)
    merged.values[np.isin(merged.keys, found.estimate.keys)] = found.estimate.values
    finding = Finding.unknown(merged)
    known = np.isin(finding.estimate.keys, found.estimate.keys)
    finding.low[known], finding.high[known] = found.low, found.high
    return replace(finding, determined=known)


def _standing_still(problem: Problem) -> Mask:
    """Nodes whose states are no more than twice their noise, and that are not given up already."""
    rows = problem.rows
    noise = rows.kept.state_noise.trace() * (rows.noise.measurement * problem.levels) ** 2
    still: Mask = ((rows.kept.states**2).sum(0) <= TOLERANCE**2 * noise) & np.isfinite(noise)
    return still
