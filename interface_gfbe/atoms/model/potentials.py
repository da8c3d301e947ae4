"""Interatomic potentials: finding their files, telling their style and elements, and the commands that load them."""

import difflib
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from interface_gfbe._files import read_text
from interface_gfbe.atoms.model.commands import MAX_POTENTIAL_BYTES, is_command, read_commands
from interface_gfbe.atoms.model.meam import chosen_entries, library_entries
from interface_gfbe.errors import InputError

INSTALL = 'Install it with pip install ".[lammps]" in the checkout of interface_gfbe.'
# File endings, in the order in which a bare name is completed, and their pair styles.
STYLES = {
    ".eam.alloy": "eam/alloy",
    ".eam.fs": "eam/fs",
    ".eam": "eam",
    ".adp": "adp",
    ".tersoff": "tersoff",
    ".sw": "sw",
    ".vashishta": "vashishta",
    ".tersoff.zbl": "tersoff/zbl",
    ".tersoff.mod": "tersoff/mod",
    ".tersoff.modc": "tersoff/mod/c",
    ".meam.spline": "meam/spline",
    ".meam.sw.spline": "meam/sw/spline",
    ".meam": "meam",
    ".snap": "snap",
    ".snapcoeff": "snap",
    ".snapparam": "snap",
}
# The copy of a potential that was given as commands.
COMMANDS = "potential.in"


@dataclass(frozen=True)
class Potential:
    """The LAMMPS ``commands`` for some species, and the ``files`` that they read, under names that need no quoting.

    The commands follow the making of the atoms, whose types count the species, in a box with ``atom_style`` and
    with a type for each of ``elements``. They give each atom the potential's own type, and its charge.

    Attributes:
        elements: Of each type after the commands; "" for one that has none.
        charges: Of each species, if they are fixed.
        notes: What was assumed in reading it.
    """

    names: tuple[str, ...]
    style: str
    commands: tuple[str, ...]
    files: dict[str, str]
    elements: tuple[str, ...]
    atom_style: str = "atomic"
    charges: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()

    @property
    def marking(self) -> list[str]:
        """Those of the commands that set types and charges. Atoms that are made later need them again."""
        return [line for line in self.commands if line.startswith(("variable", "set"))]

    @property
    def needs_periodic_box(self) -> bool:
        """Whether a slab must repeat across its vacuum. LAMMPS has no slab correction for a tilted box."""
        return any(re.match("kspace_style (ewald|pppm)", line) for line in self.commands)

    @property
    def name(self) -> str:
        return " + ".join(self.names)

    def copy_to(self, folder: Path) -> None:
        for name, text in self.files.items():
            (folder / name).write_text(text, encoding="utf-8", newline="\n")


def can_run() -> bool:
    """Whether the program that evaluates these potentials is installed."""
    return find_spec("lammps") is not None


@dataclass(frozen=True)
class Typed:
    """Commands that stand in place of a file's name. The files that they name count from ``folder``."""

    text: str
    folder: Path


def _shipped() -> Path | None:
    spec = find_spec("lammps")
    folder = Path(spec.origin).parent / "share/lammps/potentials" if spec and spec.origin else None
    return folder if folder and folder.is_dir() else None


def locate(name: str | Path, folder: Path | None = None) -> Path | Typed:
    """A file, from ``folder`` if the path is relative; or else LAMMPS commands, or the shipped potential so named."""
    with suppress(OSError, ValueError, RuntimeError):
        if (path := Path(folder or "") / Path(name).expanduser()).exists():
            return path
    if isinstance(name, str) and is_command(name):
        return Typed(name, Path(folder or ""))
    if (shipped := _shipped()) is None:
        raise InputError(f"The potential {name} is not a file, and LAMMPS, which ships some, is missing. {INSTALL}")
    known = {file.name.casefold(): file for file in sorted(shipped.iterdir())}
    for ending in ("", *STYLES):
        if found := known.get(f"{name}{ending}".casefold()):
            return found
    near = difflib.get_close_matches(str(name).casefold(), known, n=3, cutoff=0.5)
    remedy = f"Did you mean {' or '.join(known[key].name for key in near)}?" if near else f"Those are in {shipped}."
    raise InputError(f"The potential {name} is neither a file nor one that LAMMPS ships. {remedy}")


def _setfl_elements(text: str) -> list[str] | None:
    words = [*text.split("\n", 4), "", "", ""][3].split("#")[0].split()
    return words[1:] if len(words) > 1 and words[0] == str(len(words) - 1) else None


def _funcfl_element(text: str) -> str | None:
    import gemmi

    found = re.match(r".*\n\s*(\d{1,3})\s+[\d.]+\S*\s+\S+.*\n\s*\d+\s+\S+\s+\d+\s", text)
    return gemmi.Element(int(found[1])).name if found and 0 < int(found[1]) < 119 else None


def _tabulated_style(text: str) -> str | None:
    """The style of an embedded-atom file, which the number of its values gives away."""
    if (elements := _setfl_elements(text)) is None:
        return "eam" if _funcfl_element(text) else None
    try:
        sizes, body = text.split("\n", 5)[4:]
        n, densities, distances = len(elements), int(sizes.split()[0]), int(sizes.split()[2])
        tables, pairs = round((len(body.split()) - n * (densities + 4)) / distances), n * (n + 1) // 2
    except (ValueError, IndexError, ZeroDivisionError):
        return None
    return {n + 3 * pairs: "adp", n * n + pairs: "eam/fs", n + pairs: "eam/alloy"}.get(tables)


def _style_of(path: Path, text: str) -> str:
    named = next((style for ending, style in STYLES.items() if path.name.casefold().endswith(ending)), None)
    style = (_tabulated_style(text) if named in (None, "eam") else None) or named
    if style is None:
        raise InputError(f"Cannot tell which kind of potential {path} is. Name its LAMMPS style with --pair-style.")
    return style


def _require(species: Sequence[str], elements: Sequence[str], name: str) -> None:
    if missing := [element for element in species if element not in elements]:
        raise InputError(
            f"The potential {name} has no {' or '.join(missing)}; it is for {', '.join(elements) or 'no element'}. "
            f"Name one that covers {', '.join(species)}, or give pair_style and pair_coeff lines that use its names."
        )


def _meam(files: dict[str, str], names: Sequence[str], species: Sequence[str], name: str) -> tuple[str, list[str]]:
    """The pair_coeff line, and notes."""
    library = next((file for file, text in files.items() if library_entries(text)), None)
    if library is None or len(files) > 2:
        raise InputError(
            "A MEAM potential is a library file and at most one parameter file. Give --potential for each."
        )
    entries = library_entries(files[library])
    parameters, called = next((pair for pair in zip(files, names, strict=False) if pair[0] != library), ("NULL", ""))
    _require(species, list(dict.fromkeys(entries.values())), name)
    chosen, notes = chosen_entries(entries, files.get(parameters, ""), called, species)
    labels = {entries[label]: label for label in sorted(chosen, key=lambda label: label == entries[label])}
    _require(species, list(labels), name)
    return (
        f"pair_coeff * * {library} {' '.join(chosen)} {parameters} {' '.join(map(labels.__getitem__, species))}",
        notes,
    )


def _overlays(paths: Sequence[Path]) -> list[str]:
    """A note for SNAP coefficients that lie beside commands which add another style to them."""
    return [
        f"{whole.name} adds another style to {path.name}, which was left out. Give {whole.name} as the potential."
        for path in paths
        if path.suffix == ".snapcoeff" and (whole := path.with_suffix(".snap")).is_file()
        if re.search(r"(?m)^\s*pair_style\s+hybrid", _text(whole))
    ]


def _text(source: Path | Typed) -> str:
    return source.text if isinstance(source, Typed) else read_text(source, "potential", MAX_POTENTIAL_BYTES)


def _from_commands(
    scripts: Sequence[tuple[Path | Typed, str]], given: Sequence[Path], species: Sequence[str], names: Sequence[str]
) -> Potential:
    """``given`` are files that were named beside the commands."""
    folders = [source.folder if isinstance(source, Typed) else source.parent for source, _ in scripts]

    def find(word: str) -> Path | None:
        if named := [path for path in given if path.name == Path(word).name]:
            return named[0]
        # A bare word is far likelier a keyword than the name of a file that happens to lie about.
        for folder in (*folders, Path(), *filter(None, [_shipped()])) if re.search("[./]", word) else ():
            with suppress(OSError, ValueError, RuntimeError):
                if (path := folder / Path(word).expanduser()).is_file():
                    return path
        return None

    read = read_commands("\n".join(text for _, text in scripts), species, find)
    own = [source.name if isinstance(source, Path) else f"pair_style {read.style.split()[0]}" for source, _ in scripts]
    name = " + ".join(names := tuple(names or dict.fromkeys(own)))
    if unused := [path.name for path in given if path not in read.files.values()]:
        raise InputError(f"The commands of the potential {name} do not read {unused[0]}. Leave that file out.")
    _require(species, [element for element in read.elements if element], name)
    types = [read.elements.index(element) + 1 for element in species]
    is_fixed = read.is_charged and not any(line.startswith("fix") or " comb" in line for line in read.lines)
    if is_fixed and (bare := [element for element, i in zip(species, types, strict=True) if i not in read.charges]):
        raise InputError(f"The potential {name} needs charges. Add a line such as: set type {bare[0]} charge 1.2")
    retyping = []
    if types != list(range(1, len(types) + 1)):
        formula = "+".join(f"{theirs}*(type=={ours})" for ours, theirs in enumerate(types, 1))
        retyping = [f"variable own_type atom {formula}", "set group all type v_own_type"]
    return Potential(
        names,
        read.style,
        (*retyping, *read.settings, *read.lines),
        {COMMANDS: read.text} | {file: _text(path) for file, path in read.files.items()},
        read.elements,
        "charge" if read.is_charged else "atomic",
        tuple(read.charges[i] for i in types) if is_fixed else None,
    )


def load_potential(
    sources: Sequence[Path | Typed], species: Sequence[str], style: str | None = None, names: Sequence[str] = ()
) -> Potential:
    """From a potential's files, or from LAMMPS commands. Checks, where the format tells, that it covers the species.

    ``style`` may carry arguments. ``names`` are what the files were called, if they are copies.
    """
    texts = [_text(source) for source in sources]
    # A table's title may begin as a command does, so files count as commands only beside a pair_ line.
    has_pair_line = any(re.search(r"(?m)^[ \t]*pair_(style|coeff)\s", text[:100_000]) for text in texts)
    scripts = [
        (source, text)
        for source, text in zip(sources, texts, strict=True)
        if isinstance(source, Typed) or (has_pair_line and is_command(text))
    ]
    paths = [source for source in sources if isinstance(source, Path) and source not in dict(scripts)]
    if scripts:
        potential = _from_commands(scripts, paths, species, names)
        if style not in (None, potential.style):
            raise InputError(f"The commands of {potential.name} name their own style. Leave --pair-style out.")
        return potential
    if style is not None and not re.fullmatch(r"[a-z][\w/]*( [\w/.+-]+)*", style := style.strip(" "), re.ASCII):
        raise InputError(
            f"{style!r} is no pair style. Give one as LAMMPS spells it, such as eam/alloy. Whole pair_style and "
            "pair_coeff lines go in place of the potential's file."
        )
    names = tuple(names or (path.name for path in paths))
    name, notes = " + ".join(names), _overlays(paths)
    styles = {style} if style else {_style_of(path, text) for path, text in zip(paths, texts, strict=True)}
    if len(styles) > 1:
        raise InputError(f"The files {name} are of different styles ({', '.join(sorted(styles))}). Give one potential.")
    style = styles.pop()
    family = re.sub(r"/(opt|omp|gpu|kk|intel)$", "", style.split()[0])
    if family == "snap":
        texts.sort(key=lambda text: "rcutfac" in text)
    files = {f"potential{i}.{family.replace('/', '.')}": text for i, text in enumerate(texts, 1)}
    if family == "eam":
        owners = {_funcfl_element(text) or "": file for file, text in files.items()}
        _require(species, [element for element in owners if element], name)
        commands = [f"pair_coeff {i} {i} {owners[element]}" for i, element in enumerate(species, 1)]
    elif family == "meam":
        line, notes = _meam(files, names, species, name)
        commands = [line]
    else:
        if family in ("eam/alloy", "eam/fs", "adp"):
            if len(files) > 1:
                raise InputError(f"LAMMPS cannot mix {style} files. Give one file that covers {', '.join(species)}.")
            _require(species, _setfl_elements(texts[0]) or [], name)
        elif family.startswith(("tersoff", "sw", "vashishta")):
            _require(species, re.findall(r"^\s*(\S+)\s+\1\s+\1\s", re.sub("#.*", "", texts[0]), re.MULTILINE), name)
        commands = [f"pair_coeff * * {' '.join(files)} {' '.join(species)}"]
    return Potential(names, style, (f"pair_style {style}", *commands), files, tuple(species), notes=tuple(notes))
