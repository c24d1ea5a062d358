"""Put a built site into its folder. Only files that an earlier build wrote there are replaced or removed.

Each build leaves a list of its files in the folder. Whatever is not on that list is the user's, such as the
`.git` and `CNAME` of a site that they host.
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path

from ipr.files.writing import atomic_write

LIST = ".ipr-site.json"


def check(folder: Path) -> None:
    """Refuse a folder that seems to be in use for something else. Hidden files, such as `.git`, do not count."""
    if not folder.exists():
        return
    if not folder.is_dir():
        sys.exit(f"{folder} is a file. Give a folder for the site.")
    in_use = any(not path.name.startswith(".") for path in folder.iterdir())
    if in_use and not (folder / LIST).is_file() and not _is_an_unlisted_build(folder):
        sys.exit(f"{folder} holds files that are not the site's. Give an empty folder.")


def replace(folder: Path, html: Path) -> None:
    """Copy the files of `html` into `folder`, and remove those that only the earlier build had."""
    new = {path.relative_to(html).as_posix() for path in html.rglob("*") if path.is_file()}
    earlier = _listed(folder)
    replaceable = new if _is_an_unlisted_build(folder) else earlier
    for name in sorted(new):
        path = folder / name
        if path.is_dir() or not _is_inside(folder, name) or (path.exists() and name not in replaceable):
            sys.exit(
                f"{path} is not the site's, and the site needs that name. Move it, or give another folder."
            )

    _write_list(folder, earlier | new)  # first, so that a build that is interrupted can be run again
    for name in new:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(html / name, folder / name)
    for name in earlier - new:
        _remove(folder, name)
    _write_list(folder, new)


def _listed(folder: Path) -> set[str]:
    if not (folder / LIST).is_file():
        return set()
    try:
        names = json.loads((folder / LIST).read_bytes())
    except ValueError:
        names = None
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        sys.exit(
            f"{folder / LIST} is damaged, so the site's files cannot be told from yours. Give an empty folder."
        )
    return {name for name in names if _is_inside(folder, name)}


def _write_list(folder: Path, names: set[str]) -> None:
    atomic_write(folder / LIST, json.dumps(sorted(names), indent=0))


def _is_inside(folder: Path, name: str) -> bool:
    """Whether a name is a plain path below the folder, with no link or `..` that leads elsewhere."""
    return not Path(name).is_absolute() and (folder / name).resolve() == folder.resolve() / name


def _is_an_unlisted_build(folder: Path) -> bool:
    """Whether this is our site, from a release that kept no list. Its pages are replaced, and none is removed."""
    inventory = folder / "objects.inv"  # Sphinx writes one for any project, and names the project in it
    return (
        not (folder / LIST).exists()
        and inventory.is_file()
        and b"\n# Project: ipr\n" in inventory.read_bytes()
    )


def _remove(folder: Path, name: str) -> None:
    """Remove a file, and the folders that this leaves empty."""
    if not (folder / name).is_file():
        return
    (folder / name).unlink()
    with contextlib.suppress(OSError):  # a folder that still holds something
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()
