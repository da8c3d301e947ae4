"""From what the user names as a potential to a ``Potential``: finding its files, and telling their style and elements.

A potential comes in one of two forms. Files of a known style get their pair_style and pair_coeff lines here. Anything
else is given as LAMMPS commands, which ``commands.py`` checks.
"""

import difflib
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from interface_gfbe._files import read_text
from interface_gfbe.atoms.model.commands import (
    HEAD_CHARACTERS,
    MAX_POTENTIAL_BYTES,
    CheckedCommands,
    is_command,
    read_commands,
)
from interface_gfbe.atoms.model.meam import HEAVIEST_ELEMENT, chosen_entries, library_entries
from interface_gfbe.atoms.model.potentials import INSTALL_LAMMPS, Potential
from interface_gfbe.errors import InputError

# The pair style of each file ending. A bare name is completed with these endings, in this order.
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
# The name under which a build keeps a potential that was given as commands.
COMMANDS_FILE = "potential.in"


@dataclass(frozen=True)
class TypedCommands:
    """LAMMPS commands that stand in place of a file's name. The files that they name count from ``folder``."""

    text: str
    folder: Path


Source = Path | TypedCommands


def _shipped_folder() -> Path | None:
    """Return the folder of the potentials that come with the lammps package, if there is one."""
    spec = find_spec("lammps")
    if spec is None or spec.origin is None:
        return None
    folder = Path(spec.origin).parent / "share/lammps/potentials"
    return folder if folder.is_dir() else None


def locate(name: str | Path, folder: Path | None = None) -> Source:
    """Return what one entry of a potential stands for.

    Args:
        name: A file; failing that, LAMMPS commands; failing that, the name of a potential that LAMMPS ships, with or
            without its ending.
        folder: Where a relative path starts. By default, the working folder.
    """
    folder = Path(folder or "")
    # Commands can be too long for a path, or hold characters that a path cannot.
    with suppress(OSError, ValueError, RuntimeError):
        path = folder / Path(name).expanduser()
        if path.exists():
            return path
    if isinstance(name, str) and is_command(name):
        return TypedCommands(name, folder)
    shipped = _shipped_folder()
    if shipped is None:
        raise InputError(
            f"The potential {name} is not a file, and LAMMPS, which ships some, is missing. {INSTALL_LAMMPS}"
        )
    known = {file.name.casefold(): file for file in sorted(shipped.iterdir())}
    for ending in ("", *STYLES):
        completed = f"{name}{ending}".casefold()
        if completed in known:
            return known[completed]
    similar = difflib.get_close_matches(str(name).casefold(), known, n=3, cutoff=0.5)
    if similar:
        remedy = f"Did you mean {' or '.join(known[key].name for key in similar)}?"
    else:
        remedy = f"Those are in {shipped}."
    raise InputError(f"The potential {name} is neither a file nor one that LAMMPS ships. {remedy}")


def _text_of(source: Source) -> str:
    if isinstance(source, TypedCommands):
        return source.text
    return read_text(source, "potential", MAX_POTENTIAL_BYTES)


def _setfl_elements(text: str) -> list[str] | None:
    """Return the elements of an embedded-atom file in the setfl format, or None if the text is not in it.

    Its fourth line holds the number of elements, and then their names.
    """
    lines = text.split("\n", 4)
    words = lines[3].split("#")[0].split() if len(lines) > 3 else []
    if len(words) > 1 and words[0] == str(len(words) - 1):
        return words[1:]
    return None


def _funcfl_element(text: str) -> str | None:
    """Return the element of an embedded-atom file in the funcfl format, or None if the text is not in it.

    Its second line begins with the atomic number and the mass, and its third gives the sizes of the tables.
    """
    import gemmi

    found = re.match(r".*\n\s*(\d{1,3})\s+[\d.]+\S*\s+\S+.*\n\s*\d+\s+\S+\s+\d+\s", text)
    if found and 1 <= int(found[1]) <= HEAVIEST_ELEMENT:
        return gemmi.Element(int(found[1])).name
    return None


def _embedded_atom_style(text: str) -> str | None:
    """Return the style of an embedded-atom file, or None if it is no such file.

    The styles that share the setfl header differ in how many functions of distance they tabulate, so counting the
    file's numbers tells them apart.
    """
    elements = _setfl_elements(text)
    if elements is None:
        return "eam" if _funcfl_element(text) else None
    count = len(elements)
    pairs = count * (count + 1) // 2
    try:
        sizes, body = text.split("\n", 5)[4:]
        density_points = int(sizes.split()[0])
        distance_points = int(sizes.split()[2])
        # Each element also has a line of four words, and its embedding function.
        functions = round((len(body.split()) - count * (density_points + 4)) / distance_points)
    except (ValueError, IndexError, ZeroDivisionError):
        return None
    # With one element the last two are the same format, and the later entry wins.
    styles = {count + 3 * pairs: "adp", count * count + pairs: "eam/fs", count + pairs: "eam/alloy"}
    return styles.get(functions)


def _style_of(path: Path, text: str) -> str:
    """Return a file's pair style. The ending .eam is used for every embedded-atom format, so there the text decides."""
    by_ending = next((style for ending, style in STYLES.items() if path.name.casefold().endswith(ending)), None)
    by_content = _embedded_atom_style(text) if by_ending in (None, "eam") else None
    style = by_content or by_ending
    if style is None:
        raise InputError(f"Cannot tell which kind of potential {path} is. Name its LAMMPS style with --pair-style.")
    return style


def _require_species(species: Sequence[str], covered: Sequence[str], name: str) -> None:
    """Refuse the potential ``name`` unless the elements that it covers include all the species."""
    missing = [element for element in species if element not in covered]
    if missing:
        raise InputError(
            f"The potential {name} has no {' or '.join(missing)}; it is for {', '.join(covered) or 'no element'}. "
            f"Name one that covers {', '.join(species)}, or give pair_style and pair_coeff lines that use its names."
        )


def _meam_coefficients(files: dict[str, str], names: Sequence[str], species: Sequence[str]) -> tuple[str, list[str]]:
    """Return the pair_coeff line of a MEAM potential, and notes on what was assumed.

    Args:
        files: The text of its library and of at most one parameter file, by the names of our copies.
        names: What the user called those files, in the same order.
        species: The cell's elements.
    """
    name = " + ".join(names)
    library = next((file for file, text in files.items() if library_entries(text)), None)
    if library is None or len(files) > 2:
        raise InputError(
            "A MEAM potential is a library file and at most one parameter file. Give --potential for each."
        )
    parameter_file = "NULL"
    parameter_name = ""
    for file, given_name in zip(files, names, strict=False):
        if file != library:
            parameter_file = file
            parameter_name = given_name
    element_of = library_entries(files[library])
    _require_species(species, list(dict.fromkeys(element_of.values())), name)
    chosen, notes = chosen_entries(element_of, files.get(parameter_file, ""), parameter_name, species)
    # If several chosen entries are for one element, the one that bears its symbol comes last and wins.
    symbols_last = sorted(chosen, key=lambda entry: entry == element_of[entry])
    entry_of = {element_of[entry]: entry for entry in symbols_last}
    _require_species(species, list(entry_of), name)
    entry_of_each_type = [entry_of[element] for element in species]
    return f"pair_coeff * * {library} {' '.join(chosen)} {parameter_file} {' '.join(entry_of_each_type)}", notes


def _coefficients(
    style: str, family: str, files: dict[str, str], names: Sequence[str], species: Sequence[str]
) -> list[str]:
    """Return the pair_coeff lines for files of any style but MEAM, and check their elements where the format tells.

    Args:
        style: The pair style, with any arguments.
        family: The style without its arguments and its accelerator's suffix.
        files: The text of each file, by the name of our copy.
        names: What the user called those files.
        species: The cell's elements.
    """
    name = " + ".join(names)
    first_text = next(iter(files.values()))
    if family == "eam":
        file_of = {_funcfl_element(text) or "": file for file, text in files.items()}
        _require_species(species, [element for element in file_of if element], name)
        return [f"pair_coeff {number} {number} {file_of[element]}" for number, element in enumerate(species, 1)]
    if family in ("eam/alloy", "eam/fs", "adp"):
        if len(files) > 1:
            raise InputError(f"LAMMPS cannot mix {style} files. Give one file that covers {', '.join(species)}.")
        _require_species(species, _setfl_elements(first_text) or [], name)
    elif family.startswith(("tersoff", "sw", "vashishta")):
        # Such a file has an entry for each triple of elements, so each element has one that names it three times.
        uncommented = re.sub("#.*", "", first_text)
        _require_species(species, re.findall(r"^\s*(\S+)\s+\1\s+\1\s", uncommented, re.MULTILINE), name)
    return [f"pair_coeff * * {' '.join(files)} {' '.join(species)}"]


def _overlay_notes(paths: Sequence[Path]) -> list[str]:
    """Return a note for each file of SNAP coefficients that lies beside commands which add another style to it."""
    notes = []
    for path in paths:
        if path.suffix != ".snapcoeff":
            continue
        script = path.with_suffix(".snap")
        if script.is_file() and re.search(r"(?m)^\s*pair_style\s+hybrid", _text_of(script)):
            notes.append(
                f"{script.name} adds another style to {path.name}, which was left out. Give {script.name} as the "
                "potential."
            )
    return notes


def _checked_style(style: str) -> str:
    """Return a pair style that the user typed, once it is known to be plain words."""
    style = style.strip(" ")
    if not re.fullmatch(r"[a-z][\w/]*( [\w/.+-]+)*", style, re.ASCII):
        raise InputError(
            f"{style!r} is no pair style. Give one as LAMMPS spells it, such as eam/alloy. Whole pair_style and "
            "pair_coeff lines go in place of the potential's file."
        )
    return style


def _from_files(
    paths: Sequence[Path], texts: list[str], species: Sequence[str], style: str | None, names: Sequence[str]
) -> Potential:
    """Return the potential of files that all have one style. The arguments are those of ``load_potential``."""
    names = tuple(names or (path.name for path in paths))
    if style is None:
        styles = {_style_of(path, text) for path, text in zip(paths, texts, strict=True)}
        if len(styles) > 1:
            raise InputError(
                f"The files {' + '.join(names)} are of different styles ({', '.join(sorted(styles))}). Give one "
                "potential."
            )
        style = styles.pop()
    style = _checked_style(style)
    family = re.sub(r"/(opt|omp|gpu|kk|intel)$", "", style.split()[0])
    if family == "snap":
        # LAMMPS wants the coefficients first, and the parameters second.
        texts = sorted(texts, key=lambda text: "rcutfac" in text)
    files = {f"potential{number}.{family.replace('/', '.')}": text for number, text in enumerate(texts, 1)}
    if family == "meam":
        line, notes = _meam_coefficients(files, names, species)
        coefficients = [line]
    else:
        notes = _overlay_notes(paths)
        coefficients = _coefficients(style, family, files, names, species)
    commands = (f"pair_style {style}", *coefficients)
    return Potential(names, style, commands, files, elements=tuple(species), notes=tuple(notes))


def _find_named_file(word: str, given: Sequence[Path], folders: Sequence[Path]) -> Path | None:
    """Return the file that a word of a command names: one ``given`` beside the commands, or one in a folder."""
    for path in given:
        if path.name == Path(word).name:
            return path
    # A bare word is far likelier a keyword than the name of a file that happens to lie about.
    if "." not in word and "/" not in word:
        return None
    for folder in folders:
        with suppress(OSError, ValueError, RuntimeError):
            path = folder / Path(word).expanduser()
            if path.is_file():
                return path
    return None


def _renumbering_commands(types: Sequence[int]) -> list[str]:
    """Return the commands that give the atoms of our type 1, 2, ... the potential's ``types``, if those differ."""
    if list(types) == list(range(1, len(types) + 1)):
        return []
    formula = "+".join(f"{theirs}*(type=={ours})" for ours, theirs in enumerate(types, 1))
    return [f"variable own_type atom {formula}", "set group all type v_own_type"]


def _fixed_charges(
    checked: CheckedCommands, species: Sequence[str], types: Sequence[int], name: str
) -> tuple[float, ...] | None:
    """Return the charge of each species, or None if the potential has no charges or lets them vary."""
    charges_vary = any(line.startswith("fix") or " comb" in line for line in checked.lines)
    if not checked.is_charged or charges_vary:
        return None
    for element, number in zip(species, types, strict=True):
        if number not in checked.charges:
            raise InputError(f"The potential {name} needs charges. Add a line such as: set type {element} charge 1.2")
    return tuple(checked.charges[number] for number in types)


def _from_commands(
    scripts: Sequence[tuple[Source, str]], given: Sequence[Path], species: Sequence[str], names: Sequence[str]
) -> Potential:
    """Return the potential that LAMMPS commands define.

    Args:
        scripts: Each source of commands, with its text.
        given: Other files that were named beside them.
        species: The cell's elements.
        names: What the sources were called, if they are copies.
    """
    folders = [source.folder if isinstance(source, TypedCommands) else source.parent for source, _ in scripts]
    folders.append(Path())
    shipped = _shipped_folder()
    if shipped is not None:
        folders.append(shipped)
    all_text = "\n".join(text for _, text in scripts)
    checked = read_commands(all_text, species, lambda word: _find_named_file(word, given, folders))

    if not names:
        typed_name = f"pair_style {checked.style.split()[0]}"
        names = list(dict.fromkeys(source.name if isinstance(source, Path) else typed_name for source, _ in scripts))
    name = " + ".join(names)
    for path in given:
        if path not in checked.files.values():
            raise InputError(f"The commands of the potential {name} do not read {path.name}. Leave that file out.")
    _require_species(species, [element for element in checked.elements if element], name)
    types = [checked.elements.index(element) + 1 for element in species]
    charges = _fixed_charges(checked, species, types, name)
    return Potential(
        names=tuple(names),
        style=checked.style,
        commands=(*_renumbering_commands(types), *checked.charge_commands, *checked.lines),
        files={COMMANDS_FILE: checked.text} | {file: _text_of(path) for file, path in checked.files.items()},
        elements=checked.elements,
        atom_style="charge" if checked.is_charged else "atomic",
        charges=charges,
    )


def load_potential(
    sources: Sequence[Source], species: Sequence[str], style: str | None = None, names: Sequence[str] = ()
) -> Potential:
    """Return the potential of some files or LAMMPS commands, checked to cover the species where its format tells.

    Args:
        sources: What ``locate`` found for each entry that the user gave.
        species: The cell's elements, in the order of its atom types.
        style: The pair style, with any arguments. By default, what the files tell.
        names: What the files were called, if these are copies of them.
    """
    texts = [_text_of(source) for source in sources]
    # A table's title may begin as a command does, so files count as commands only beside a pair_ line.
    has_pair_line = any(re.search(r"(?m)^[ \t]*pair_(style|coeff)\s", text[:HEAD_CHARACTERS]) for text in texts)
    scripts = []
    paths = []
    for source, text in zip(sources, texts, strict=True):
        if isinstance(source, TypedCommands) or (has_pair_line and is_command(text)):
            scripts.append((source, text))
        else:
            paths.append(source)
    if not scripts:
        return _from_files(paths, texts, species, style, names)
    potential = _from_commands(scripts, paths, species, names)
    if style not in (None, potential.style):
        raise InputError(f"The commands of {potential.name} name their own style. Leave --pair-style out.")
    return potential
