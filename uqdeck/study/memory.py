"""What a study takes from earlier runs, and the journal that it leaves for later ones."""

import os
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from uqdeck.deck import Setting
from uqdeck.deferred import dataclass
from uqdeck.errors import DeckError, UqdeckError
from uqdeck.interfaces.evaluation import VALUE, Answers, Request, Signature
from uqdeck.interfaces.evaluator import Evaluator
from uqdeck.interfaces.fingerprint import differences, fingerprint, short_name
from uqdeck.interfaces.journal import Journal, is_journal, read_bytes, read_journal
from uqdeck.interfaces.journal_format import Block, Contents, Form, parse_journal
from uqdeck.interfaces.replay import Replay, fits
from uqdeck.interfaces.table import TableFormat, parse_table
from uqdeck.text import counted, either

IF_CHANGED = ("stop", "reuse", "rerun")
_DAKOTA_DEFAULT = "dakota.rst"
_SHOWN_CHANGES = 8

Evaluators = Mapping[tuple[Setting, Signature], Evaluator]


@dataclass(frozen=True)
class Recall:
    """What the user asked for. `read` and `write` are Dakota's restart files; an empty name is the default one."""

    resume: bool = False
    if_changed: str = "stop"
    read: str | None = None
    write: str | None = None
    stop: int | None = None

    def with_deck(self, environment: Setting) -> "Recall":
        """The command line wins."""
        reading = environment["read_restart"]
        return replace(
            self,
            read=reading.value if self.read is None else self.read,
            write=environment["write_restart"].value if self.write is None else self.write,
            stop=reading["stop_restart"].value if self.stop is None else self.stop,
        )


class Memory:
    """Making one only reads. `kept` is what the journal holds and goes on holding; `brought` is copied into it."""

    def __init__(self, recall: Recall, directory: Path, own_journal: Path) -> None:
        if recall.if_changed not in IF_CHANGED:
            raise UqdeckError(f"if_changed is '{recall.if_changed}'; it must be {either(IF_CHANGED)}")
        self.path = directory / recall.write if recall.write else own_journal
        self.notes: list[str] = []
        self.warnings: list[str] = []
        if self.path.is_char_device() or self.path.is_fifo():
            self.notes.append(f"{recall.write} is no file, so the journal is {own_journal.name}")
            self.path = own_journal
        self._recall, self._stamp = recall, _stamp(self.path)
        self._kept: Contents | None = None
        self._brought = Contents()
        self._table: tuple[str, bytes] | None = None
        self._source_is_journal = False
        self._origin: list[object] | None = None
        self._decisions: dict[str, str] = {}
        self._slots: dict[str, int] = {}
        if recall.resume and self.path.exists():
            self._kept = self._noting_damage(read_journal(self.path), self.path)
        self.source = self._find_source(directory)
        if self.source:
            self._read_source(self.source)
        elif recall.resume and self._kept is None:
            self.notes.append(f"there is no journal {self.path.name} to resume from, so the study starts afresh")
        self._runs = [*self._brought.runs, *(self._kept.runs if self._kept else ())]
        self.seed: int = self._runs[-1]["seed"] if self._runs else draw_seed()

    def _find_source(self, directory: Path) -> Path | None:
        name, stop = self._recall.read, self._recall.stop
        if name is None:
            if stop and not self._recall.resume:
                raise UqdeckError("stop_restart has no file to read; add --read_restart FILE or --resume")
            return self.path if stop and self._kept else None
        source = directory / name if name else self.path
        if name == _DAKOTA_DEFAULT and not source.exists() and not self._recall.write:
            self.notes.append(f"there is no {name}; the journal {self.path.name} takes its place")
            source = self.path
        if not source.exists() and source.resolve() == self.path.resolve():
            self.notes.append(f"there is no {source.name} to read yet, so the study starts afresh")
            return None
        return source

    def _read_source(self, source: Path) -> None:
        stop, is_own = self._recall.stop or 0, source.resolve() == self.path.resolve()
        data = read_bytes(source)
        self._source_is_journal = is_journal(data)
        # What has been copied in is not copied again, unless it is a table that has been edited since.
        self._origin = [self._recall.read, stop, None if self._source_is_journal else zlib.crc32(data)]
        if self._kept and any(run.get("origin") == self._origin for run in self._kept.runs):
            return
        if not self._source_is_journal:
            if is_own:
                raise UqdeckError(f"{source} is no journal, and cannot become one; name another file to write")
            self._table = source.name, data
            return
        contents = self._kept if is_own and self._kept else self._noting_damage(parse_journal(data), source)
        if 0 < stop < contents.size:
            self._brought = contents.keeping([block.serials <= stop for block in contents.blocks])
            self._kept = None if is_own else self._kept
        elif is_own:
            self._kept = contents
        else:
            self._brought = contents

    def _noting_damage(self, contents: Contents, path: Path) -> Contents:
        if contents.damaged_bytes:
            self.notes.append(
                f"{counted(contents.damaged_bytes, 'byte')} of {path.name} are torn or damaged, and were passed over"
            )
        return contents

    def prepare(self, evaluators: Evaluators, folders: Sequence[Path], is_output: Callable[[Path], bool]) -> None:
        """Give each evaluator the earlier evaluations that are its own."""
        if self._table:
            block = _table_block(*self._table, list(evaluators.values()), self._recall.stop, self.notes)
            self._brought = Contents(blocks=[block])
        blocks = [*(self._kept.blocks if self._kept else ()), *self._brought.blocks]
        strays = set(blocks)
        for run in self._runs:
            self._decisions |= run.get("decisions", {})
        recorded_slots = self._runs[-1].get("slots", {}) if self._runs and blocks else {}
        for (setting, signature), evaluator in evaluators.items():
            name = evaluator.name or ""
            self._slots[name] = evaluator.planned_slots = recorded_slots.get(name, evaluator.planned_slots)
            if setting["deactivate"]["restart_file"]:
                if self._runs:
                    self.warnings.append("an interface has 'deactivate restart_file', so its evaluations run again")
                continue
            evaluator.fingerprint = fingerprint(setting, folders, is_output, signature.fields)
            own = [b for b in blocks if b.form.interface == evaluator.name and fits(b.form.signature, signature)]
            strays -= set(own)
            if trusted := self._trusted(own, evaluator):
                evaluator.replay = Replay(trusted, signature)
        if strays:
            self.warnings.append(
                f"the journal has {counted(sum(len(block.ids) for block in strays), 'evaluation')} of another "
                "id_interface, or of other variables or responses, which cannot be reused"
            )

    def _trusted(self, blocks: Sequence[Block], evaluator: Evaluator) -> list[Block]:
        """A choice about a changed simulator is recorded, and holds until the simulator changes again."""
        trusted, changed = [], dict[tuple[str, str], int]()
        for block in blocks:
            choice, old = "reuse", block.form.fingerprint
            if old and (changes := differences(old, evaluator.fingerprint)):
                pair, choice = f"{short_name(old)} {short_name(evaluator.fingerprint)}", self._recall.if_changed
                choice = self._decisions[pair] = self._decisions.get(pair, choice) if choice == "stop" else choice
                more = [f"{len(changes) - _SHOWN_CHANGES} more"] if len(changes) > _SHOWN_CHANGES else []
                key = choice, " and ".join([", ".join(changes[:_SHOWN_CHANGES]), *more])
                changed[key] = changed.get(key, 0) + len(block.ids)
            if choice == "reuse":
                trusted.append(block)
        for (choice, what), count in changed.items():
            of = f" of '{evaluator.name}'" if evaluator.name else ""
            fact = f"{what} changed after the journal recorded {counted(count, 'evaluation')}{of}"
            if choice == "stop":
                raise UqdeckError(
                    f"{fact}. Nothing was run. Add one of these:\n"
                    "    --if-changed reuse   if the recorded answers still hold\n"
                    "    --if-changed rerun   to run those points again; the old records stay in the journal"
                )
            self.warnings.append(f"{fact}; they are {'reused all the same' if choice == 'reuse' else 'not reused'}")
        return trusted

    @contextmanager
    def recording(self, journal: Journal, run: Mapping[str, Any]) -> Iterator[None]:
        """Hold the journal's lock, and have it open."""
        from uqdeck.interfaces.journal_lock import locked

        with locked(self.path):
            if (self._kept or self._brought.blocks) and _stamp(self.path) != self._stamp:
                raise UqdeckError(f"another run wrote to the journal {self.path} just now; start again")
            try:
                journal.open(self._kept)
                journal.copy(self._brought)
                state = {"seed": self.seed, "slots": self._slots, "decisions": self._decisions, "origin": self._origin}
                journal.note_run({**run, **state})
                yield
            finally:
                journal.close()

    @property
    def journal_to_read(self) -> dict[str, Path]:
        """No output may take its name. One may take a table's, whose rows are in the journal by then."""
        is_other = self.source and self._source_is_journal and self.source.resolve() != self.path.resolve()
        return {"journal to read": self.source} if self.source and is_other else {}

    @property
    def sets_aside(self) -> bool:
        """Whether an older journal is about to be passed over, though nothing was said about it."""
        return self._stamp is not None and self._kept is None and self.source is None


def draw_seed() -> int:
    return int.from_bytes(os.urandom(4)) >> 1


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_size) if path.exists() else None


def _table_block(file: str, data: bytes, evaluators: Sequence[Evaluator], stop: int | None, notes: list[str]) -> Block:
    blocks, faults = [], []
    for evaluator in evaluators:
        signature = replace(evaluator.signature, metadata=())
        variables = [column.name for column in signature.columns]
        try:
            table = parse_table(data, file, TableFormat(), signature, [*variables, *signature.responses])
        except DeckError as fault:
            faults.append(fault)
            continue
        if not table.warnings:
            notes.append(str(table.count))
            points, values = (table.array(names)[: stop or None] for names in (variables, signature.responses))
            form = Form(evaluator.name, evaluator.signature, Request((VALUE,) * values.shape[1]), table=file)
            unknown = np.full((len(points), len(form.signature.metadata)), np.nan) if form.signature.metadata else None
            numbers = np.arange(1, len(points) + 1)
            blocks.append(Block(form, numbers, numbers, points, Answers(values, metadata=unknown)))
    if len(blocks) > 1:
        raise UqdeckError(f"the table {file} fits several interfaces; seed a journal from a deck with only one")
    if not blocks:
        raise UqdeckError(
            f"{file} is neither a journal nor a table whose header names an interface's variables and responses"
            + "".join(f"\n{fault}" for fault in faults[:1])
        )
    return blocks[0]
