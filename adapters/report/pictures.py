"""The pictures that a simulation has written into its folder, made small enough for a page."""

import base64
import contextlib
import io
from pathlib import Path

from ..simulator import run_files

_RASTER_SUFFIXES = (".png", ".jpg", ".jpeg", ".gif", ".webp", ".bmp", ".tif", ".tiff", ".ppm")
_FORMATS = ("PNG", "JPEG", "GIF", "WEBP", "BMP", "TIFF", "PPM")  # whatever a file is called, no other reader sees it
_MOST_PICTURES = 6  # of one design
_LONGEST_SIDE = 900  # pixels, at which the figures of a legend can still be read
_QUALITY = 80
_MOST_PIXELS = 50_000_000  # of a file that is opened: 200 MB
_MOST_SVG_BYTES = 400_000  # a drawing cannot be made smaller

Picture = dict[str, str]


def pictures_of(study_folder: Path, id: int) -> list[Picture]:
    """
    Each has a `name`, and either a `source` for an image element or a `note` on why there is none.

    Files that were merely copied for the run are left out, and so are links that lead out of the study.
    """
    folder = run_files.run_folder(study_folder, id)
    paths: list[Path] = []
    with contextlib.suppress(OSError):  # a run may be removing its folder
        for control in sorted(folder.glob(f"*/{run_files.CONTROL}")) or [folder / run_files.CONTROL]:
            paths += sorted(run_files.of_this_design(control.parent, (*_RASTER_SUFFIXES, ".svg")))
    paths = [path for path in paths if run_files.is_inside(path, study_folder)]
    pictures = [{"name": path.relative_to(folder).as_posix(), **_encoded(path)} for path in _spread(paths)]
    if len(paths) > len(pictures):
        pictures.append({"name": f"runs/{id}", "note": f"has {len(paths) - len(pictures)} more pictures"})
    return pictures


def _spread(paths: list[Path]) -> list[Path]:
    """Of the frames of a film, the last tells most. So a series is cut to that before any other picture is left out."""
    if len(paths) > _MOST_PICTURES:
        paths = run_files.last_of_each_series(paths)
    return paths[:_MOST_PICTURES]


def _encoded(path: Path) -> Picture:
    from PIL import Image

    try:
        if path.suffix.lower() != ".svg":
            return _source("image/webp", _shrunk(path))
        if path.stat().st_size > _MOST_SVG_BYTES:
            return {"note": "is too large to show"}
        return _source("image/svg+xml", path.read_bytes())  # in an image element, its scripts and links do nothing
    except Image.DecompressionBombError:
        return {"note": "is too large to show"}
    except (OSError, ValueError, SyntaxError):  # Pillow raises the last for some damaged files
        return {"note": "cannot be read as a picture"}


def _shrunk(path: Path) -> bytes:
    from PIL import Image

    with Image.open(path, formats=_FORMATS) as image:
        if image.width * image.height > _MOST_PIXELS:
            raise Image.DecompressionBombError
        small = (
            image.point(lambda level: level / 256).convert("RGBA") if image.mode == "I;16" else image.convert("RGBA")
        )
    small.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
    packed = io.BytesIO()
    small.save(packed, "WEBP", quality=_QUALITY, method=2)
    return packed.getvalue()


def _source(kind: str, content: bytes) -> Picture:
    return {"source": f"data:{kind};base64,{base64.b64encode(content).decode()}"}
