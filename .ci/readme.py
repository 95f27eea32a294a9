"""Write README.md from the stored cells of nbs/index.ipynb."""

import re
from pathlib import Path

import nbformat


def readme(root: Path) -> dict[str, bytes]:
    """The content of each file, by its path from the project's root."""
    parts = ["<!-- Made from nbs/index.ipynb by `make export`. -->"]
    for cell in nbformat.read(root / "nbs" / "index.ipynb", as_version=4).cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source)
        elif not cell.source.startswith("#| echo: false"):
            parts.append(f"```python\n{cell.source}\n```")
        for data in (output.get("data", {"text/plain": output.get("text")}) for output in cell.get("outputs", [])):
            parts.append(data.get("text/markdown") or f"```text\n{data['text/plain'].rstrip()}\n```")
    text = re.sub(r"\]\((?!https?:|nbs/|#)", "](nbs/", "\n\n".join(parts)).replace("](nbs/../", "](")
    return {"README.md": f"{text}\n".encode()}


if __name__ == "__main__":
    for name, content in readme(root := Path(__file__).parents[1]).items():
        (root / name).write_bytes(content)
