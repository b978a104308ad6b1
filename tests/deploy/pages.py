import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run_block(page, heading, environment, cwd):
    """Runs the first shell block under that heading, as it is printed."""
    section = (ROOT / "docs" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    script = re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1]
    ran = subprocess.run(["sh", "-ec", script], env=environment, cwd=cwd, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout
