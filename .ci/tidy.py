"""Make the given notebooks ready to store: small figures, shown at their true size, and folded answers."""

import sys
from base64 import b64decode, b64encode
from io import BytesIO
from typing import Any

from fastcore.nbio import read_nb, write_nb
from PIL import Image


def tidy_figure(output: Any) -> None:
    image = Image.open(BytesIO(b64decode("".join(output["data"]["image/png"]))))
    # Figures are drawn at twice their size, for sharp screens.
    output["metadata"] = {"image/png": {"width": image.width // 2}}
    if image.mode != "P":  # a palette takes about a third of the room
        white = Image.new("RGBA", image.size, "white")
        flat = Image.alpha_composite(white, image.convert("RGBA")).convert("RGB")
        png = BytesIO()
        flat.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(png, "PNG", optimize=True)
        output["data"]["image/png"] = b64encode(png.getvalue()).decode()


if __name__ == "__main__":
    for path in sys.argv[1:]:
        notebook = read_nb(path)
        for cell in notebook.cells:
            if "#| code-fold: true" in cell.source:  # Quarto reads the directive, and JupyterLab this
                cell["metadata"]["jupyter"] = {"source_hidden": True}
            for output in cell.get("outputs", []):
                if "image/png" in output.get("data", {}):
                    tidy_figure(output)
        write_nb(notebook, path)
