from apps.core import jobs
from apps.privacy import erasures, retention

jobs.task(erasures.JOB, give_up=erasures.give_up)(erasures.perform)
jobs.task(erasures.SECOND_LOOK)(erasures.look_again)
jobs.task("privacy.retention", every=3600)(retention.sweep)
