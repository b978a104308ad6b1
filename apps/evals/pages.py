"""The admin's pages for starting, watching and comparing runs."""

from collections import defaultdict
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.template.loader import render_to_string
from django.urls import reverse
from unfold.widgets import UnfoldAdminSelectWidget, UnfoldAdminTextInputWidget

from apps.core import jsonio
from apps.core.errors import GatewayError
from apps.core.money import usd
from apps.evals import blocker, runs, suites
from apps.evals.models import Result, Run, Suite
from apps.prompts.models import Prompt

_WORST_FIRST = ["error", "failed", "pending", "passed"]


class StartForm(forms.Form):
    prompt = forms.ModelChoiceField(
        Prompt.objects.select_related("tenant"), label="Version", widget=UnfoldAdminSelectWidget
    )
    suite = forms.ModelChoiceField(
        Suite.objects.select_related("tenant"),
        required=False,
        empty_label="Every suite that it must pass",
        widget=UnfoldAdminSelectWidget,
    )
    model = forms.CharField(
        required=False,
        widget=UnfoldAdminTextInputWidget,
        help_text="A provider/model or tier to compare. Empty: the version's own route, as promotion needs.",
    )

    def narrow(self, key: str) -> None:
        fields: dict[str, Any] = self.fields
        fields["prompt"].queryset = fields["prompt"].queryset.filter(key=key)
        fields["suite"].queryset = fields["suite"].queryset.filter(capability=key)


def _page(request: HttpRequest, template: str, permission: str, **context: Any) -> HttpResponse:
    _require(request, permission)
    return render(request, f"admin/evals/{template}.html", admin.site.each_context(request) | context)


def _require(request: HttpRequest, permission: str) -> None:
    if not request.user.has_perm(f"evals.{permission}"):
        raise PermissionDenied


def start(request: HttpRequest) -> HttpResponse:
    _require(request, "add_run")
    form = StartForm(request.POST if request.method == "POST" else None, initial=request.GET.dict())
    if (key := request.GET.get("key", "")) and key.isprintable():
        form.narrow(key)
    if form.is_valid():
        prompt, suite, model = (form.cleaned_data[name] for name in ("prompt", "suite", "model"))
        try:
            with transaction.atomic():
                started = [
                    runs.start(each, prompt, model=model, actor=request.user.get_username())
                    for each in ([suite] if suite else suites.required_for(prompt))
                ]
        except GatewayError as error:
            form.add_error(None, error.detail)
        else:
            if any(run.is_finished for run in started):
                messages.info(request, "What has been run in the last day is not run, or paid for, again.")
            if len(started) == 1:
                return redirect("admin:evals_run_change", started[0].pk)
            if started:
                return redirect(reverse("admin:evals_run_changelist") + f"?prompt__id__exact={prompt.pk}")
            form.add_error(None, f"No suite applies to {prompt}. Add one under Eval suites.")
    return _page(request, "start", "add_run", title="Run evals", form=form)


def show(request: HttpRequest, run: Run) -> HttpResponse:
    results = sorted(run.results.all(), key=lambda result: _WORST_FIRST.index(result.status))
    matrix = run.classification or {}
    rows = [
        row | {"cells": list(zip(matrix["labels"], row["given"], strict=True))}
        for row in matrix.get("rows", ())
    ]
    others = run.suite.runs.exclude(pk=run.pk).select_related("prompt__tenant")[:20]
    return _page(
        request,
        "run",
        "view_run",
        title=f"Eval run {run.pk}",
        run=run,
        results=results,
        matrix=rows,
        others=others,
    )


def compare(request: HttpRequest) -> HttpResponse:
    ids = [int(text) for text in request.GET.getlist("run") if text.isdecimal() and len(text) < 10]
    chosen = list(Run.objects.filter(pk__in=ids).order_by("id"))
    by_case: dict[int, dict[int, Result]] = defaultdict(dict)
    for result in Result.objects.filter(run__in=chosen):
        by_case[result.case_id][result.run_id] = result
    rows = [_row([results.get(run.pk) for run in chosen]) for results in by_case.values()]
    rows.sort(key=lambda row: (not row["verdicts_differ"], not row["answers_differ"]))
    columns = [
        _column(run, [found[run.pk] for found in by_case.values() if run.pk in found]) for run in chosen
    ]
    return _page(request, "compare", "view_run", title="Compare runs", columns=columns, rows=rows)


def _row(results: list[Result | None]) -> dict[str, Any]:
    return {
        "case": next(filter(None, results)),
        "results": results,
        "verdicts_differ": len({result and result.status for result in results}) > 1,
        "answers_differ": len({result and jsonio.digest(result.output) for result in results}) > 1,
    }


def _column(run: Run, results: list[Result]) -> dict[str, Any]:
    return {
        "run": run,
        "cost_usd": usd(sum(result.cost_nano for result in results)),
        "latency_ms": sum(result.latency_ms for result in results) // (len(results) or 1),
    }


def remedy(prompt: Prompt) -> tuple[str, str] | None:
    if not suites.required_for(prompt):
        return "Add an eval suite", reverse("admin:evals_suite_add", query={"capability": prompt.key})
    if blocker.missing(prompt, "canary"):
        return "Run evals", reverse("admin:evals_run_add", query={"prompt": prompt.pk, "key": prompt.key})
    return None


def panel(prompt: Prompt) -> str:
    required = [(suite, blocker.deciding_run(suite, prompt)) for suite in suites.required_for(prompt)]
    latest = prompt.eval_runs.select_related("suite__tenant")[:10]
    return render_to_string(
        "admin/evals/panel.html", {"prompt": prompt, "required": required, "runs": latest}
    )
