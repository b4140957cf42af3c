"""Run the vignettes, and build the site from them, the README and these pages."""

import base64
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jupytext
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "build" / "docs"
NEEDS_R = "5_does_it_match_r"
# Where it can, the kernel opens no port.
KERNEL = Config({"KernelManager": {"transport": "ipc" if os.name == "posix" else "tcp"}})


def r_is_missing() -> bool:
    probe = "import polars, r_compat; r_compat.to_r(polars.DataFrame({'x': [1]}))"
    return subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode != 0


def render(vignette: Path, *, run: bool) -> None:
    notebook, folder = jupytext.read(vignette), PAGES / "vignettes"
    if run:
        NotebookClient(notebook, kernel_name="python3", timeout=600, config=KERNEL).execute()
    parts = [] if run else ["!!! note\n    R was not found, so this page shows no output."]
    for cell in notebook.cells:
        parts.append(cell.source if cell.cell_type == "markdown" else fenced(cell.source, "python"))
        for output in cell.get("outputs", []):
            if picture := output.get("data", {}).get("image/png"):
                name = f"{vignette.stem}_{len(parts)}.png"
                (folder / name).write_bytes(base64.b64decode(picture))
                parts.append(f"![The plot that the code above draws]({name})")
            elif output.get("name") == "stdout":
                parts.append(fenced(output.text, "{.text .output}"))
            elif "Warning" in output.get("text", ""):
                sys.exit(f"{vignette.name} gave a warning:\n{output.text}")
    (folder / f"{vignette.stem}.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def fenced(text: str, language: str) -> str:
    return f"```{language}\n{text.rstrip()}\n```"


def copy_pages() -> None:
    """Links are written for the repository, where pages lie in docs/ and vignettes are code."""
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES, ignore=shutil.ignore_patterns("*.py", "__*"))
    shutil.copy(ROOT / "README.md", PAGES / "index.md")
    shutil.copy(ROOT / "CHANGELOG.md", PAGES)
    shutil.copytree(ROOT / "vignettes", PAGES / "vignettes", ignore=shutil.ignore_patterns("*.py"))
    for page in PAGES.glob("*.md"):
        text = page.read_text(encoding="utf-8").replace("](docs/", "](")
        text = re.sub(r"\]\((?:\.\./)?(vignettes/\w+)\.py\)", r"](\1.md)", text)
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    copy_pages()
    # A file that a vignette writes then lies beside its page.
    os.chdir(PAGES / "vignettes")
    for path in sorted((ROOT / "vignettes").glob("*.py")):
        print(f"Running {path.name}", flush=True)
        render(path, run=not (path.stem == NEEDS_R and r_is_missing()))
    build = ["zensical", "build", "--strict", "--config-file", ROOT / "mkdocs.yml"]
    subprocess.run([sys.executable, "-m", *build], check=True, cwd=ROOT)
    print("Open site/index.html")
