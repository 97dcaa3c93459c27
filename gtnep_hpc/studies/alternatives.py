"""What does each project of the best plan save, and what would be built without it?

The best plan is `robust`'s. For each of its projects, the same search runs again with that
project's purchases ruled out, over the cases that the best plan serves. These searches take their
rounds side by side.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from gtnep_hpc.network.phrases import counted
from gtnep_hpc.network.projects import Project, projects_of
from gtnep_hpc.studies.answers import Alternative, AlternativesAnswer, RobustAnswer
from gtnep_hpc.studies.robust import RobustSearch, best_plan, run_rounds
from gtnep_hpc.studies.study import Study, shown_tasks


def alternatives(study: Study) -> AlternativesAnswer:
    earlier = study.earlier(AlternativesAnswer)
    known = earlier.alternatives if earlier else ()

    def publish_best(best: RobustAnswer) -> None:
        kept = known if earlier and earlier.built == best.built else ()
        study.publish(AlternativesAnswer(**vars(best), alternatives=kept))

    first = best_plan(study, publish_best)
    best = first.answer()
    searches = {
        project: first.search_without(project.keys)
        for project in projects_of(study.base, best.built or ())
    }
    by_purchases = {frozenset(one.without): one for one in known}
    for project, search in searches.items():
        if stored := by_purchases.get(frozenset(project.keys)):
            search.resume(stored)
    study.publish(_answer(best, searches))
    run_rounds(study, list(searches.values()), lambda: study.publish(_answer(best, searches)))
    return study.finished(_answer(best, searches), shown_tasks(best))


def _answer(best: RobustAnswer, searches: Mapping[Project, RobustSearch]) -> AlternativesAnswer:
    found = tuple(_alternative(best, project, search) for project, search in searches.items())
    answer = AlternativesAnswer(**vars(best), alternatives=found)
    if not found:
        return answer
    indispensable = sum(one.status == "infeasible" for one in found)
    summary = f"It has {counted(len(found), 'project')}, {indispensable or 'none'} of them proven "
    summary += "indispensable."
    if unsettled := sum(one.status not in ("optimal", "infeasible") for one in found):
        summary += f" The cheapest plan without it is not settled for {unsettled} of them."
    return replace(answer, message=f"{best.message} {summary}")


def _alternative(best: RobustAnswer, project: Project, search: RobustSearch) -> Alternative:
    status = search.answer().status
    reason = search.why_infeasible() if status == "infeasible" else ""
    found = search.answer()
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
        reason=reason or ("" if status == "optimal" else found.message),
        critical=found.critical,
        cases=found.cases,
        rounds=found.rounds,
    )
