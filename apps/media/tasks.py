from apps.core import jobs
from apps.media import files


@jobs.task("media.sweep", every=600)
def sweep() -> None:
    files.delete_expired()
