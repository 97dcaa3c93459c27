"""The saving of each project of the best plan, and the plan that would be built without it.

The best plan is `robust`'s. For each of its projects, the same search runs again with that
project's purchases ruled out, over the cases that the best plan serves. These searches take their
rounds side by side.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from gtnep_hpc.methods.bounds import CLOSED_STATUSES
from gtnep_hpc.network.phrases import counted
from gtnep_hpc.network.projects import Project, projects_of
from gtnep_hpc.studies.answers import Alternative, AlternativesAnswer, RobustAnswer
from gtnep_hpc.studies.robust import RobustSearch, run_rounds, search_best_plan
from gtnep_hpc.studies.study import Study


def alternatives(study: Study) -> AlternativesAnswer:
    earlier = study.earlier(AlternativesAnswer)
    stored = earlier.alternatives if earlier else ()

    def publish_best(best: RobustAnswer) -> None:
        is_same_plan = earlier is not None and earlier.built == best.built
        kept = stored if is_same_plan else ()
        study.publish(AlternativesAnswer(**vars(best), alternatives=kept))

    best_search = search_best_plan(study, publish_best)
    best = best_search.answer()
    projects = projects_of(study.base, best.built or ())
    searches = {project: best_search.search_without(project.keys) for project in projects}
    stored_by_purchases = {frozenset(one.without): one for one in stored}
    for project, search in searches.items():
        purchases = frozenset(project.keys)
        if purchases in stored_by_purchases:
            search.resume(stored_by_purchases[purchases])

    def publish() -> None:
        study.publish(_answer(best, searches))

    publish()
    run_rounds(study, list(searches.values()), publish)
    return _answer(best, searches)


def _answer(best: RobustAnswer, searches: Mapping[Project, RobustSearch]) -> AlternativesAnswer:
    found = tuple(_alternative(best, project, search) for project, search in searches.items())
    answer = AlternativesAnswer(**vars(best), alternatives=found)
    if not found:
        return answer
    indispensable = sum(one.status == "infeasible" for one in found)
    unsettled = sum(one.status not in CLOSED_STATUSES for one in found)
    summary = (
        f"It has {counted(len(found), 'project')}, "
        f"{indispensable or 'none'} of them proven indispensable."
    )
    if unsettled:
        summary += f" The cheapest plan without it is not settled for {unsettled} of them."
    return replace(answer, message=f"{best.message} {summary}")


def _alternative(best: RobustAnswer, project: Project, search: RobustSearch) -> Alternative:
    found = search.answer()
    status = found.status
    if status == "infeasible":
        reason = search.why_infeasible()
        found = search.answer()  # looking for the reason may have found impossible cases
    elif status == "optimal":
        reason = ""
    else:
        reason = found.message
    saving = None
    if found.upper_bound is not None and best.upper_bound is not None:
        saving = found.upper_bound - best.upper_bound
    return Alternative(
        project=project.name,
        project_cost=project.cost,
        without=project.keys,
        status=status,
        lower_bound=found.lower_bound,
        upper_bound=found.upper_bound,
        gap=found.gap,
        built=found.built,
        saving=saving,
        reason=reason,
        critical=found.critical,
        cases=found.cases,
        rounds=found.rounds,
    )
