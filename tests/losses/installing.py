"""Install tiny plugin packages with pip, into a folder of their own and with no network."""

import os
import subprocess
import sys
import textwrap
import zipfile
from pathlib import Path

HEADER = "import numpy as np\nimport streamgc\nfrom streamgc.losses import Huber, Squared\n"


def wheel(folder, package, source, entry_points=None):
    """Write a wheel of one module, which by default is its one `streamgc` entry point."""
    module = package.replace("-", "_")
    entries = entry_points or {module: module}
    info = f"{module}-1.0.dist-info"
    files = {
        f"{module}.py": source,
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": "[streamgc]\n"
        + "".join(f"{name} = {target}\n" for name, target in entries.items()),
    }
    files[f"{info}/RECORD"] = "".join(f"{name},,\n" for name in [*files, f"{info}/RECORD"])
    path = Path(folder) / f"{module}-1.0-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def install(folder, wheels):
    """Return a new folder in which the wheels are installed."""
    site = Path(folder) / "site"
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "install", "--quiet"]
    options = ["--no-index", "--no-deps", "--no-compile", "--target", site]
    subprocess.run([*pip, *options, *wheels], check=True, capture_output=True)
    return site


def install_sources(folder, sources):
    """Install `{package: source}`, each after the usual imports."""
    return install(
        folder, [wheel(folder, name, HEADER + textwrap.dedent(s)) for name, s in sources.items()]
    )


def run(site, *arguments, cwd=None, **environment):
    """Run Python where it sees the packages in `site`."""
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        env={**os.environ, "PYTHONPATH": path, **environment},
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=300,
    )


def streamgc(site, *arguments, **options):
    """Run the installed command where it sees the packages in `site`."""
    return run(site, Path(sys.executable).with_name("streamgc"), *arguments, **options)
