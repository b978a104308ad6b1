from django.urls import path

from apps.evals import api
from apps.evals.casefiles.api import routes as case_files

native = [
    path("evals/suites", api.SuitesView.as_view()),
    path("evals/suites/<int:suite_id>", api.SuiteView.as_view()),
    path("evals/suites/<int:suite_id>/cases", api.CasesView.as_view()),
    path("evals/suites/<int:suite_id>/cases/<int:case_id>", api.CaseView.as_view()),
    path("evals/runs", api.RunsView.as_view()),
    path("evals/runs/<int:run_id>", api.RunView.as_view()),
    *case_files,
]
