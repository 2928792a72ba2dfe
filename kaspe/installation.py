"""Where the workflow's files are, in a package or a checkout, and where libraries may write."""

import atexit
import os
import tempfile
from pathlib import Path

PACKAGE = Path(__file__).parent


def snakefile() -> str:
    """The path of the Snakefile, for Snakemake's `module` statement.

    Example:
        >>> Path(kaspe.snakefile()).name
        'Snakefile'
    """
    bundled = PACKAGE / "bundled"
    return str((bundled if bundled.is_dir() else PACKAGE.parent) / "Snakefile")


def is_writable(folder: Path) -> bool:
    """Whether files can be made in it, once it has been made itself."""
    folder = folder.absolute()
    return os.access(next(filter(os.path.exists, (folder, *folder.parents))), os.W_OK)


def provide_user_cache() -> None:
    """Snakemake and numba stop if they cannot write to the user's cache folder.

    Its stand-in lies in the working folder if it can, since a cluster's nodes share that.
    """
    if is_writable(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")):
        return
    folder = Path(".snakemake", "cache").absolute()
    if not is_writable(folder):
        temporary = tempfile.TemporaryDirectory(prefix="kaspe-")
        atexit.register(temporary.cleanup)
        folder = Path(temporary.name)
    os.environ["XDG_CACHE_HOME"] = str(folder)
