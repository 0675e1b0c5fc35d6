"""Prints what a container needs for `python ARGUMENTS`. The user's own modules are read, and never run."""

import sys

# The working folder goes, or a module of the user's could stand in for one of these.
sys.path[:] = [folder for folder in sys.path if folder]

import ast
import glob
import importlib.machinery
import importlib.util
import json
import os
import site
from typing import Iterator, List, Optional, Set, Tuple

# A larger virtualenv gives only what is imported.
MAX_VIRTUALENV_BYTES = 256 << 20
LIBRARY = os.path.dirname(os.__file__)
USER_SITE = site.getusersitepackages()
SITES = [it for it in sys.path if os.path.basename(it) in ("site-packages", "dist-packages")]
paths: Set[str] = set()
followed: Set[str] = set()


def files_in(path: str) -> Iterator[str]:
    if os.path.isfile(path):
        yield path
    for folder, _, names in os.walk(path):
        yield from filter(os.path.isfile, (os.path.join(folder, name) for name in names))


def site_of(path: str) -> Optional[str]:
    return next((it for it in SITES if path.startswith(it + os.sep)), None)


def follow_source(source: bytes, package: str, home: str) -> None:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                follow(alias.name, home)
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".")[: package.count(".") + 2 - node.level] if node.level else []
            for alias in node.names:
                follow(".".join(filter(None, parents + [node.module or "", alias.name])), home)


def follow_file(path: str, package: str, home: str) -> None:
    paths.add(path)
    if path.endswith(".py") and path not in followed:
        followed.add(path)
        with open(path, "rb") as file:
            follow_source(file.read(), package, home)


def follow(name: str, home: str) -> None:
    """Takes in the module `name`, for a program whose own modules are in `home`."""
    if not name or name in followed:
        return
    followed.add(name)
    top = name.split(".")[0]
    spec = importlib.machinery.PathFinder.find_spec(top, [home] + sys.path)
    if spec is None and top not in sys.modules:
        # An editable install has a finder of its own.
        spec = importlib.util.find_spec(top)
    if spec is None:
        return
    for place in list(spec.submodule_search_locations or filter(None, [spec.origin])):
        if site_of(place):
            paths.add(place)
            load(name)
        elif place.startswith(LIBRARY + os.sep) or not os.path.exists(place):
            continue
        elif spec.origin and os.path.isdir(place):
            # A package of the user's comes with its data.
            paths.add(place)
            for file in files_in(place):
                if file.endswith(".py"):
                    follow_file(file, os.path.relpath(os.path.dirname(file), os.path.dirname(place)).replace(os.sep, "."), home)
        elif os.path.isdir(place):
            # Any folder can be a namespace, so only what is named comes.
            for part in name.split(".")[1:]:
                place = os.path.join(place, part)
                for file in glob.glob(glob.escape(place) + ".*") + glob.glob(glob.escape(place) + "/*.py"):
                    package = os.path.relpath(os.path.dirname(file), home).replace(os.sep, ".")
                    follow_file(file, package, home)
        else:
            follow_file(place, "", home)


def load(name: str) -> None:
    """Imports an installed module, which shows what else that needs."""
    try:
        importlib.import_module(name)
    except BaseException:
        if "." in name:
            load(name.rpartition(".")[0])


def add_loaded_packages() -> None:
    for module in list(sys.modules.values()):
        file = str(getattr(module, "__dict__", {}).get("__file__"))
        folder = site_of(file)
        if folder:
            paths.add(os.path.join(folder, os.path.relpath(file, folder).split(os.sep)[0]))
    for folder in {site_of(path) for path in paths} & set(SITES):
        for pattern in ("*.pth", "*.dist-info/METADATA", "*.dist-info/entry_points.txt"):
            paths.update(glob.glob(os.path.join(glob.escape(str(folder)), pattern)))


def add_virtualenv() -> None:
    paths.add(os.path.join(sys.prefix, "pyvenv.cfg"))
    own = [it for it in SITES if it.startswith(sys.prefix + os.sep)]
    parts = [os.path.join(it, name) for it in own for name in os.listdir(it) if name != "pip"]
    is_small = sum(os.path.getsize(file) for part in parts for file in files_in(part)) <= MAX_VIRTUALENV_BYTES
    paths.update(part for part in parts if is_small or part.endswith(".pth"))


def entry_point(arguments: List[str]) -> Tuple[str, str]:
    """`-c`, `-m` or neither, and the code, module or script."""
    words = iter(arguments)
    for word in words:
        if not word.startswith("-"):
            return "", word
        for at, letter in enumerate("" if word.startswith("--") else word[1:], start=2):
            if letter in "cmWX":
                value = word[at:] or next(words, "")
                if letter in "cm":
                    return "-" + letter, value
                break
    return "-c", ""


def main() -> None:
    flag, value = entry_point(sys.argv[1:])
    if flag == "-c":
        follow_source(value.encode(), "", os.getcwd())
    elif flag == "-m":
        follow(value + ".__main__", os.getcwd())
    elif os.path.isdir(value):
        follow_file(os.path.abspath(os.path.join(value, "__main__.py")), "", os.path.abspath(value))
    elif os.path.isfile(value):
        with open(value, "rb") as script:
            follow_source(script.read(), "", os.path.dirname(os.path.abspath(value)))
    is_virtual = os.path.isfile(os.path.join(sys.prefix, "pyvenv.cfg"))
    if is_virtual:
        add_virtualenv()
    add_loaded_packages()
    environment = ["PYTHONPATH=" + os.environ["PYTHONPATH"]] if "PYTHONPATH" in os.environ else []
    if USER_SITE in {site_of(path) for path in paths}:
        environment.append("PYTHONUSERBASE=" + site.getuserbase())
    interpreter = os.path.realpath(sys.executable)
    needs = {
        "started_as": sys.executable if is_virtual else interpreter,
        "interpreter": interpreter,
        "standard_library": LIBRARY,
        "paths": sorted(filter(os.path.exists, paths)),
        "search_path": sys.path,
        "environment": environment,
    }
    print("\n" + json.dumps(needs), file=sys.__stdout__)


main()
