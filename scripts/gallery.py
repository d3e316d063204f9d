"""Draw the manual's gallery again, by running the examples: python scripts/gallery.py [NAME ...]"""

import re
import subprocess
import sys
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
WIDTH = 900


def main() -> None:
    page = (ROOT / "docs" / "gallery.md").read_text()
    pictures = [ROOT / "docs" / name for name in re.findall(r"\((\S+\.png)\)", page)]
    for name in sys.argv[1:] or re.findall(r"(?m)^`(\w+)` [a-z]", page):
        folder = ROOT / "build" / "gallery" / name
        subprocess.run(["rm", "-rf", folder], check=True)
        folder.mkdir(parents=True)
        subprocess.run(
            f"parhelm example {name} && bash {name}.sh", shell=True, cwd=folder, check=True
        )
        for picture in (picture for picture in pictures if (folder / picture.name).exists()):
            drawn = Image.open(folder / picture.name).convert("RGB")
            drawn.thumbnail((WIDTH, WIDTH * 4 // 3), Image.LANCZOS)
            picture.parent.mkdir(exist_ok=True)
            drawn.quantize(256).save(picture, optimize=True)


if __name__ == "__main__":
    main()
